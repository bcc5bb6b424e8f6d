"""The account of one file's rows: which were skipped, why, and whether that is too many."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Handling, Remark, RowBatch
from cachebench.support.arrays import Integers
from cachebench.support.errors import InputError
from cachebench.support.text import printable
from cachebench.support.units import format_count
from cachebench.trace import Skipped

_A_FEW, _BAD_SHARE = 5, 0.01
_HOPELESS_ROWS, _HOPELESS_SHARE = 100_000, 0.5


class Part(NamedTuple):
    """A file, and where it begins among the lines of those that are read together."""

    name: str
    first_line: int = 1


@dataclass
class _Entry:
    handling: Handling
    remedy: str
    first_line: int
    example: str
    count: int = 0


class SkippedRows:
    def __init__(self, part: Part, options: Options, is_wrapped: bool) -> None:
        self._bad_share = _HOPELESS_SHARE if is_wrapped else _BAD_SHARE
        self._name, self._lines_before, self._options = part.name, part.first_line - 1, options
        self._entries: dict[str, _Entry] = {}
        self._rows = 0

    def add(self, rows: RowBatch) -> None:
        """Count a batch whose remarks do not overlap. A hopeless file is refused at once."""
        self._rows += _distinct(rows.line)
        for remark in rows.remarks:
            if remark.rows.any():
                self._note(rows, remark)
        faults = self._having(Handling.BAD, Handling.ODD, Handling.LOST)
        if self._options.strict and faults:
            reason = min(faults, key=lambda reason: faults[reason].first_line)
            raise InputError(f"{self._show(reason)}\n--strict allows no such row.")
        if self._bad > max(_HOPELESS_ROWS, _HOPELESS_SHARE * self._rows):
            self.check()

    def check(self) -> None:
        """Refuse a file with more than a few bad rows, or with nothing else."""
        is_tolerable = self._options.lenient or self._bad <= max(
            _A_FEW, self._bad_share * self._rows
        )
        if not is_tolerable:
            way_out = "\nTo skip such rows all the same, pass --lenient."
            raise InputError(self._worst() + (way_out if self._bad < self._rows else ""))
        for reason, entry in self._having(Handling.LOST).items():
            most = min(max(_A_FEW, _BAD_SHARE * self._rows), self._rows / 2)
            if entry.count > most and not self._options.lenient:
                share = f"{entry.count:,} of {format_count(self._rows, 'row')}"
                raise InputError(
                    f"a column that was named cannot be read in {share}, such as "
                    f"{self._show(reason)}\nTo go on without those cells, pass --lenient."
                )

    def explain_emptiness(self) -> str | None:
        if self._bad:
            return f"{self._name}: {self._worst()}"
        if not self._entries:
            return None
        reasons = "; ".join(f"{rows.reason}: {rows.count:,}" for rows in self.skipped)
        return f"{self._name}: every row was skipped ({reasons}). --where chooses the rows to keep."

    @property
    def skipped(self) -> list[Skipped]:
        entries = self._having(Handling.BAD, Handling.UNWANTED, Handling.UNREPLAYED).items()
        return [Skipped(reason, e.count, self._name, e.first_line) for reason, e in entries]

    @property
    def warnings(self) -> list[str]:
        return [
            f"{self._name}: {'read' if entry.handling.is_read else 'skipped'} "
            f"{format_count(entry.count, 'row')}, first at line {entry.first_line:,}: {reason}."
            + (f" {entry.remedy}" if entry.handling != Handling.BAD else "")
            for reason, entry in self._entries.items()
            if entry.handling != Handling.UNWANTED
        ]

    @property
    def _bad(self) -> int:
        return sum(entry.count for entry in self._having(Handling.BAD).values())

    def _having(self, *handlings: Handling) -> dict[str, _Entry]:
        return {reason: e for reason, e in self._entries.items() if e.handling in handlings}

    def _note(self, rows: RowBatch, remark: Remark) -> None:
        lines = rows.line[remark.rows]
        if remark.reason not in self._entries:
            first = int(lines[0]) - self._lines_before
            example = rows.show(int(remark.rows.argmax()))
            self._entries[remark.reason] = _Entry(remark.handling, remark.remedy, first, example)
        self._entries[remark.reason].count += _distinct(lines)

    def _worst(self) -> str:
        faults = self._having(Handling.BAD)
        reason = max(faults, key=lambda reason: faults[reason].count)
        share = f"{self._bad:,} of {format_count(self._rows, 'row')}"
        return f"{share} cannot be read, such as {self._show(reason)}"

    def _show(self, reason: str) -> str:
        entry = self._entries[reason]
        example = printable(entry.example[:400], 200)
        return f"line {entry.first_line:,}: {reason}.\n  {example}\n{entry.remedy}"


def _distinct(lines: Integers) -> int:
    return int(np.count_nonzero(lines[1:] != lines[:-1])) + (len(lines) > 0)
