import polars as pl

from tests.helpers import ROOT, shared
from validation import deviations
from validation.experiments import PARETO, Catalogue
from validation.figures import FIGURES
from validation.page import as_table, with_table


def test_the_curves_of_the_paper_are_reproduced(tmp_path):
    """One row in nine, for speed. `make paper` checks them all."""
    for name in ("miss_probability.csv", "hazard_distribution.csv"):
        table = pl.read_csv(shared(f"paper/{name}"), infer_schema=False)
        table.gather_every(9).write_csv(tmp_path / name)
    found = list(deviations.from_paper_curves(tmp_path))
    assert len(found) == 7
    assert [row for row in found if not row.passes] == []


def test_a_deviation_above_its_limit_is_written_as_a_failure_under_its_own_heading():
    row = deviations.compare("ratio", Catalogue(PARETO, 10), [0.5, 0.2], [0.5, 0.21], 0.005)
    page = "## One\n\n| old |\n\n## Two\n\nText.\n\n| old |\n| rows |\n\nEnd.\n"
    table = as_table([row])
    assert table.endswith("| ratio | Pareto 2, N = 10 | 2 | 0.0100 | 0.0050 | **fails** |\n")
    assert with_table(page, "Two", table) == page.replace("| old |\n| rows |\n", table)


def test_the_page_shows_every_figure():
    page = (ROOT / "docs" / "evidence" / "paper.md").read_text("utf-8")
    for name in FIGURES:
        assert f"(paper/{name}.png)" in page
        assert (ROOT / "docs" / "evidence" / "paper" / f"{name}.png").exists()
