"""JSON Lines: one object a line. Nested fields have dotted names, and a key may be a list."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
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
from cachebench.io.readers.scanning.json_strings import as_text
from cachebench.io.readers.scanning.json_text import MAX_DEPTH, find_elements, find_members
from cachebench.support.errors import InputError

LINE = r'\{\s*"'
_NESTED_LISTS = re.compile(r'\s*\[\s*\[\s*[\["\d]')


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE) or _is_lists(stream)


def open_table(stream: ByteStream, options: Options) -> Table:
    if _is_lists(stream):
        raise InputError(
            "this is JSON, but of lists and not of objects. Pipe it in as a table: "
            "jq -r '.[] | @csv' FILE | cachebench ... -"
        )
    records = _sample_records(stream, options)
    fields = {name: value for record in records for name, value in record.items()}
    refuse_too_many_columns(len(fields), "the JSON")

    def peek(name: str) -> list[str]:
        values = (record[name] for record in records if record.get(name) is not None)
        return ["[]" if isinstance(value, list) else str(value) for value in values]

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        return (_read_block(block, wanted, key) for block in stream.blocks())

    table = Table("jsonl", tuple(fields), read, peek=peek, is_sparse=True)
    clock = re.fullmatch(r"\d{1,9}(\.0*|(\.\d+))?", str(fields.get("timestamp")))
    if "hash_ids" not in fields or clock is None or options.time_unit:
        return table
    # Mooncake's traces count whole milliseconds from 0, which the numbers alone could not show.
    doubt = "times were read as seconds. If they are milliseconds, pass --time-unit ms."
    return replace(table, warnings=(doubt,)) if clock[2] else replace(table, time_unit="ms")


def _is_lists(stream: ByteStream) -> bool:
    return bool(_NESTED_LISTS.match("\n".join(line[:100] for line in stream.lines.values())))


def _sample_records(stream: ByteStream, options: Options) -> list[dict[str, Any]]:
    """The fields of the first lines, and of later ones that have a query or a named field."""
    lines, block = list(stream.lines.values()), stream.first_block
    for name in (*options.named_columns, *QUERY_NAMES):
        at = block.text.find(f'"{name.rpartition(".")[2]}"'.encode(errors="replace"))
        if at >= 0:
            lines.append(block.show(block.first_line + block.text.count(b"\n", 0, at)))
    _read_block(block, (), ())  # It refuses what nests too deeply to be sampled.
    records = []
    for line in lines:
        with suppress(ValueError, RecursionError):
            if isinstance(record := json.loads(line, parse_int=str, strict=False), dict):
                records.append(dict(_flatten(record, "")))
    if not any(records):
        raise InputError("none of the first lines is a JSON object. Name the format with --format.")
    return records


def _flatten(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield (prefix + name).encode(errors="backslashreplace").decode(), value


def _read_block(block: Block, wanted: Names, key: Names) -> RowBatch:
    line, text = block.lines()
    members = find_members(text, wanted)
    if members.is_too_deep.any():
        raise InputError(
            f"line {line[members.is_too_deep][0]:,} nests JSON deeper than the limit of "
            f"{MAX_DEPTH} levels. Keep only the fields that you need, with jq -c."
        )
    broken = Remark(members.is_broken, "not one whole JSON object")
    rows = RowBatch(line, members.values, [broken], block)
    lists = [name for name in key if name in wanted and rows.cells(name).starts_with("[").any()]
    refuse_several_lists(lists)
    for name in lists:
        elements, row = find_elements(rows.cells(name))
        is_empty = rows.cells(name).starts_with("[")
        is_empty[row] = False
        rows = rows.remarking(Remark(is_empty, f"{name} is an empty list", Handling.UNWANTED))
        rows = replace(rows.spread(name, elements, row), is_listed=True)
    has_escapes = b"\\" in block.text
    return rows.having({name: as_text(rows.cells(name), has_escapes) for name in wanted})
