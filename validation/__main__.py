"""Redraw the pictures and tables of docs/evidence/paper.md. Exit 1 if a limit is passed."""

import sys
from itertools import chain
from pathlib import Path

from cachebench.report.plots.style import encode
from validation import deviations
from validation.figures import FIGURES
from validation.page import as_table, with_table

ROOT = Path(__file__).parent.parent
PAGE, PICTURES = ROOT / "docs/evidence/paper.md", ROOT / "docs/evidence/paper"
PAPER = ROOT.parent / "shared" / "paper"

tables = {
    "Against closed forms": deviations.from_closed_forms(),
    "Replays against formulas": deviations.of_simulations(),
}
if PAPER.is_dir():
    tables["Against the paper's numbers"] = chain(
        deviations.from_paper_curves(PAPER), deviations.from_paper_points(PAPER)
    )
else:
    print("../shared/paper is absent, so the table of the paper's numbers is left as it is.\n")

page, passes = PAGE.read_text(encoding="utf-8"), True
for heading, pending in tables.items():
    print(heading, flush=True)
    rows = list(pending)
    print(as_table(rows), flush=True)
    page = with_table(page, heading, as_table(rows))
    passes &= all(row.passes for row in rows)

PICTURES.mkdir(exist_ok=True)
for name, draw in FIGURES.items():
    (PICTURES / f"{name}.png").write_bytes(encode(draw(), "png"))
PAGE.write_text(page, encoding="utf-8")
print(f"Wrote {PAGE.relative_to(ROOT)} and {len(FIGURES)} pictures.")
sys.exit(0 if passes else 1)
