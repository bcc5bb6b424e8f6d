"""What a sweep asks of every trace, and what comes back."""

import json
from dataclasses import dataclass
from typing import Any

import polars as pl

from cachebench.analysis.replay.beliefs import MODEL_IS_UNUSED
from cachebench.support.version import __version__
from cachebench.support.workers import Stamps

Cell = tuple[str, str]
"""A capacity as asked for, and a policy's name."""

CELL = ("capacity_asked", "policy")
"""The columns that hold a row's cell."""


@dataclass(frozen=True)
class Study:
    """The options that all traces share. It holds only plain values, so that it can travel."""

    capacities: tuple[str, ...]
    policies: tuple[str, ...]
    replaying: dict[str, Any]
    """Further arguments of `replay`."""
    reading: dict[str, Any]
    """Arguments of `read_trace`."""
    shared_files: tuple[str, ...]
    """The model and the configuration, on which every row depends."""
    policy_files: dict[str, str]
    """The file of each custom policy, on which only its own rows depend."""
    server: str | None
    """The first server among the policies, which may rework the trace for all of them."""

    @property
    def cells(self) -> list[Cell]:
        return [(capacity, policy) for capacity in self.capacities for policy in self.policies]

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys([*self.shared_files, *self.policy_files.values()]))

    def settings(self, stamps: Stamps) -> dict[str, Any]:
        """All that decides a row besides its trace and its cell, as stored beside the rows."""
        settings = {
            "replay": self.replaying,
            "reading": self.reading,
            "files": {name: stamps[name] for name in self.shared_files},
            "server": self.server,
        }
        return dict(json.loads(json.dumps(settings, default=str)))


@dataclass(frozen=True, eq=False)
class Finished:
    """The results of one trace."""

    name: str
    rows: pl.DataFrame
    notes: dict[str, Any]
    """The `trace`, `model` and `warnings` of its replay's JSON object; the version of the
    `program`; and in `policy_files`, the stamp of each custom policy's file."""
    stamp: str | None = None
    """Its file's stamp from before it was read."""

    @property
    def cells(self) -> list[Cell]:
        return list(zip(*(self.rows[name] for name in CELL), strict=True))

    @property
    def is_of_this_version(self) -> bool:
        return self.notes.get("program") == __version__

    def only(self, cells: list[Cell]) -> "Finished":
        """With the rows that it has of `cells`, in that order."""
        place = {cell: row for row, cell in enumerate(self.cells)}
        rows = self.rows[[place[cell] for cell in cells if cell in place]]
        return Finished(self.name, rows, self.notes, self.stamp)

    def plus(self, later: "Finished") -> "Finished":
        """With the rows of other cells of the same trace."""
        both = self.notes["warnings"] + later.notes["warnings"]
        # A model is unused only if neither part used it.
        warnings = (text for text in both if MODEL_IS_UNUSED not in text or both.count(text) > 1)
        notes = later.notes | {
            "model": later.notes["model"] or self.notes["model"],
            "warnings": list(dict.fromkeys(warnings)),
            "policy_files": self.notes["policy_files"] | later.notes["policy_files"],
        }
        rows = pl.concat([self.rows, later.rows], how="diagonal_relaxed")
        return Finished(self.name, rows, notes, later.stamp)
