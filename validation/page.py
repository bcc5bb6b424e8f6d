"""The tables of docs/evidence/paper.md, each under its own heading."""

import re
from collections.abc import Iterable

from validation.deviations import Deviation


def as_table(deviations: Iterable[Deviation]) -> str:
    lines = [
        "| Quantity | Traffic | Points | Largest deviation | Limit | |",
        "| --- | --- | ---: | ---: | ---: | --- |",
    ]
    for row in deviations:
        limit = "none" if row.limit is None else _number(row.limit)
        verdict = "" if row.limit is None else "ok" if row.passes else "**fails**"
        cells = (
            row.subject,
            row.catalogue,
            f"{row.points:,}",
            _number(row.largest),
            limit,
            verdict,
        )
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def with_table(page: str, heading: str, table: str) -> str:
    """`page`, with `table` in place of the first one after `heading`."""
    start = page.index(f"# {heading}\n")
    return page[:start] + re.sub(r"(?m)(^\|.*\n)+", lambda _: table, page[start:], count=1)


def _number(value: float) -> str:
    return f"{value:.1e}" if value < 0.0002 else f"{value:.4f}"
