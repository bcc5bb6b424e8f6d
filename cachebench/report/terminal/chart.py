"""A small chart made of characters, with a logarithmic height."""

from collections.abc import Iterable

import numpy as np

from cachebench.support.arrays import Floats, Integers

COLUMNS = 64
_ROWS, _LABEL_WIDTH = 7, 9
_LEAST_RANGE = 10  # Top over bottom, so that noise does not fill the chart.


def format_rate(rate: float) -> str:
    return f"{rate:,.0f}" if 100 <= rate < 1e7 else f"{rate:.3g}"


def tick_label(value: float) -> str:
    return format_rate(float(f"{value:.2g}"))


def chart_lines(marks: Iterable[tuple[str, Integers, Floats]], shown: Floats) -> list[str]:
    """Each mark at its columns and heights, later ones on top. The range covers `shown`."""
    low, high = np.log([shown.min(), shown.max()])
    middle, reach = (low + high) / 2, max(high - low, np.log(_LEAST_RANGE)) / 2
    grid = np.full((_ROWS, COLUMNS), " ")
    for mark, columns, heights in marks:
        rows = np.rint((middle + reach - np.log(heights)) / (2 * reach) * (_ROWS - 1)).astype(int)
        inside = (rows >= 0) & (rows < _ROWS)
        grid[rows[inside], columns[inside]] = mark
    levels = np.exp(np.linspace(middle + reach, middle - reach, _ROWS))
    return [
        labelled(tick_label(level) if row % 3 == 0 else "", "".join(cells))
        for row, (level, cells) in enumerate(zip(levels, grid, strict=True))
    ]


def labelled(label: str, cells: str) -> str:
    return f"{label:>{_LABEL_WIDTH}} |{cells}"


def axis_line(first: str, name: str, last: str) -> str:
    return f"{'':>{_LABEL_WIDTH}}  {first}{name.center(COLUMNS - len(first) - len(last))}{last}"
