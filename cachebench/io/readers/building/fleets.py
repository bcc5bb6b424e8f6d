"""Noticing that a column, such as CloudFront's edge location, names several caches."""

from pathlib import PurePath

import numpy as np

from cachebench.io.readers.building.joins import AS_ONE_CACHE
from cachebench.io.readers.fields.columns import INPUT_FILE
from cachebench.io.readers.fields.screening import Screened
from cachebench.support.text import printable


class NodeWatch:
    def __init__(self) -> None:
        self.warning: str | None = None
        self._nodes = ["", "-"]

    def look(self, batch: Screened, column: str) -> None:
        if self.warning:
            return
        cells = batch.rows.cells(column)[batch.is_request]
        for _ in range(2):
            self._nodes += cells[np.flatnonzero(~cells.is_in(self._nodes))[:1]].texts()
        one, other, *_ = [*self._nodes[2:], "", ""]
        if column == INPUT_FILE and np.count_nonzero(np.diff(cells.is_in([one]))) <= 2:
            del self._nodes[2:]  # Rotated files follow one another.
        elif other:
            route = "file" if column == INPUT_FILE else f"column={printable(column, 60)}"
            if column == INPUT_FILE:
                one, other = PurePath(one).name, PurePath(other).name
            self.warning = (
                f"the column {printable(column, 60)} names several caches, such as "
                f"{printable(one, 40)} and {printable(other, 40)}, which were {AS_ONE_CACHE}. "
                f"To give each its own requests, pass --route {route}."
            )
