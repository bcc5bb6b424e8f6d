"""JSON Lines: one object a line. Nested fields have dotted names, and a key may be a list."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.evidence import has_usual_role
from cachebench.io.readers.fields.servers import QUERY_NAMES
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import (
    Handling,
    Names,
    Remark,
    RowBatch,
    Table,
    refuse_several_lists,
    refuse_too_many_columns,
)
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.readers.scanning.json_strings import as_text
from cachebench.io.readers.scanning.json_text import MAX_DEPTH, Members, find_elements, find_members
from cachebench.support.arrays import Integers
from cachebench.support.errors import InputError

LINE = r'\{\s*"'
_NESTED_LISTS = re.compile(r'\s*\[\s*\[\s*[\["\d]')
_NEW_SHAPES, _KNOWN_SHAPES = 100, 1000
_MOST_TABLES, _MOST_NAMES = 10, 5000


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE) or _is_lists(stream)


def open_table(stream: ByteStream, options: Options) -> Table:
    if _is_lists(stream):
        raise InputError(
            "this is JSON, but of lists and not of objects. Pipe it in as a table: "
            "jq -r '.[] | @csv' FILE | cachebench ... -"
        )
    table = _Objects(stream, options).table()
    times = table.peek("timestamp")[-1:] if table.peek else ()
    clock = re.fullmatch(r"\d{1,9}(\.0*|(\.\d+))?", "".join(times))
    if "hash_ids" not in table.names or clock is None or options.time_unit:
        return table
    # Mooncake's traces count whole milliseconds from 0, which the numbers alone could not show.
    doubt = "times were read as seconds. If they are milliseconds, pass --time-unit ms."
    return replace(table, warnings=(doubt,)) if clock[2] else replace(table, time_unit="ms")


class _Objects:
    """Reads up to a block in which new fields appear, and then offers a table that has them."""

    def __init__(self, stream: ByteStream, options: Options) -> None:
        self._records = _sample_records(stream, options)
        self._names = dict.fromkeys(name for record in self._records for name in record)
        self._asked = {*options.named_columns, *options.wanted, *QUERY_NAMES}
        self._blocks, self._shapes, self._tables = stream.blocks(), [0], 0
        self._held: list[Block] = []

    def table(self) -> Table:
        refuse_too_many_columns(len(self._names), "the JSON")
        self._tables += 1
        names = tuple(self._names)
        return Table(
            "jsonl", names, self._read, peek=self._peek, is_sparse=True, widened=self._rest
        )

    def _rest(self) -> Table | None:
        return self.table() if self._held else None

    def _peek(self, name: str) -> list[str]:
        values = (record[name] for record in self._records if record.get(name) is not None)
        return ["[]" if isinstance(value, list) else str(value) for value in values]

    def _read(self, wanted: Names, key: Names) -> Iterator[RowBatch]:
        held, self._held = self._held, []
        for block in chain(held, self._blocks):
            line, text, members = _find(block, wanted)
            if self._learn(text, members.shape):
                self._held = [block]
                return
            yield _as_rows(RowBatch(line, members.values, block=block), members, key)

    def _learn(self, text: Cells, shape: Integers) -> bool:
        """Look at a line of each new shape, and say whether one has a field worth reading."""
        rows = np.flatnonzero(~np.isin(shape, self._shapes))
        shapes, first = np.unique(shape[rows], return_index=True)
        self._shapes = [*self._shapes, *shapes[:_NEW_SHAPES].tolist()][-_KNOWN_SHAPES:]
        count = len(self._names)
        for record in _parse(text[rows[first[:_NEW_SHAPES]]].texts()):
            new = [name for name in record if name not in self._names and self._is_wanted(name)]
            if new and len(self._names) < _MOST_NAMES:
                self._records.append(record)
                self._names |= dict.fromkeys(new)
        return len(self._names) > count

    def _is_wanted(self, name: str) -> bool:
        """A log whose names are data gains some in every block, and must not slow down for it."""
        return self._tables < _MOST_TABLES or name in self._asked or has_usual_role(name)


def _is_lists(stream: ByteStream) -> bool:
    return bool(_NESTED_LISTS.match("\n".join(line[:100] for line in stream.lines.values())))


def _sample_records(stream: ByteStream, options: Options) -> list[dict[str, Any]]:
    """The fields of the first lines, and of later ones that have a named field."""
    lines, block = list(stream.lines.values()), stream.first_block
    for name in options.named_columns:
        at = block.text.find(f'"{name.rpartition(".")[2]}"'.encode(errors="replace"))
        if at >= 0:
            lines.append(block.show(block.first_line + block.text.count(b"\n", 0, at)))
    _find(block, ())  # It refuses what nests too deeply to be sampled.
    records = _parse(lines)
    if not any(records):
        raise InputError("none of the first lines is a JSON object. Name the format with --format.")
    return records


def _parse(lines: Iterable[str]) -> list[dict[str, Any]]:
    records = []
    for line in lines:
        with suppress(ValueError, RecursionError):
            if isinstance(record := json.loads(line, parse_int=str, strict=False), dict):
                records.append(dict(_flatten(record, "")))
    return records


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield (prefix + name).encode(errors="backslashreplace").decode(), value


def _find(block: Block, wanted: Names) -> tuple[Integers, Cells, Members]:
    line, text = block.lines()
    members = find_members(text, wanted)
    if members.is_too_deep.any():
        raise InputError(
            f"line {line[members.is_too_deep][0]:,} nests JSON deeper than the limit of "
            f"{MAX_DEPTH} levels. Keep only the fields that you need, with jq -c."
        )
    return line, text, members


def _as_rows(rows: RowBatch, members: Members, key: Names) -> RowBatch:
    wanted = members.values
    rows = rows.remarking(Remark(members.is_broken, "not one whole JSON object"))
    lists = [name for name in key if name in wanted and rows.cells(name).starts_with("[").any()]
    refuse_several_lists(lists)
    for name in lists:
        elements, row = find_elements(rows.cells(name))
        is_empty = rows.cells(name).starts_with("[")
        is_empty[row] = False
        rows = rows.remarking(Remark(is_empty, f"{name} is an empty list", Handling.UNWANTED))
        rows = replace(rows.spread(name, elements, row), is_listed=True)
    has_escapes = rows.block is not None and b"\\" in rows.block.text
    return rows.having({name: as_text(rows.cells(name), has_escapes) for name in wanted})
