"""JSON Lines: one object a line. Nested fields have dotted names, and a key may be a list."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cachebench.readers.bytes.decoding import Block
from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.options import Options
from cachebench.readers.rows.table import (
    Handling,
    Names,
    Remark,
    RowBatch,
    Table,
    refuse_too_many_columns,
)
from cachebench.readers.scanning.json_strings import as_text
from cachebench.readers.scanning.json_text import MAX_DEPTH, find_elements, find_members
from cachebench.support.errors import InputError

_LINE = r'\{\s*"'
_DOCUMENT = re.compile(r'\s*(\[\s*\{\s*"|\[\s*\[\s*[\["\d]|\{\s*\n\s*")')


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(_LINE) or _is_document(stream)


def open_table(stream: ByteStream, options: Options) -> Table:
    if _is_document(stream):
        raise InputError(
            "this is JSON, but not one object a line. Pipe it in: jq -c '.[]' FILE | cachebench "
            "... - (or jq -c . if it is not one list)."
        )
    fields = _sample_fields(stream, options)

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        return (_read_block(block, wanted, key) for block in stream.blocks())

    table = Table("jsonl", tuple(fields), read)
    clock = re.fullmatch(r"\d{1,9}(\.0*|(\.\d+))?", str(fields.get("timestamp")))
    if "hash_ids" not in fields or clock is None or options.time_unit:
        return table
    # Mooncake's traces count whole milliseconds from 0, which the numbers alone could not show.
    doubt = "times were read as seconds. If they are milliseconds, pass --time-unit ms."
    return replace(table, warnings=(doubt,)) if clock[2] else replace(table, time_unit="ms")


def _is_document(stream: ByteStream) -> bool:
    return bool(_DOCUMENT.match("\n".join(line[:100] for line in stream.lines.values())))


def _sample_fields(stream: ByteStream, options: Options) -> dict[str, Any]:
    """The latest value of each field in the first lines, and of any named one a little later."""
    lines, block = list(stream.lines.values()), stream.first_block
    for name in options.named_columns:
        at = block.text.find(f'"{name.rpartition(".")[2]}"'.encode(errors="replace"))
        if at >= 0:
            lines.append(block.show(block.first_line + block.text.count(b"\n", 0, at)))
    _read_block(block, (), ())  # It refuses what nests too deeply to be sampled.
    fields: dict[str, Any] = {}
    for line in lines:
        with suppress(ValueError, RecursionError):
            if isinstance(record := json.loads(line, parse_int=str, strict=False), dict):
                fields.update(_flatten(record, ""))
    if not fields:
        raise InputError("none of the first lines is a JSON object. Name the format with --format.")
    refuse_too_many_columns(len(fields), "the JSON")
    return fields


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
    for name in key:
        if name in wanted and rows.cells(name).starts_with("[").any():
            elements, row = find_elements(rows.cells(name))
            is_empty = rows.cells(name).starts_with("[")
            is_empty[row] = False
            rows = rows.remarking(Remark(is_empty, f"{name} is an empty list", Handling.UNWANTED))
            rows = rows.spread(name, elements, row)
            break
    has_escapes = b"\\" in block.text
    return rows.having({name: as_text(rows.cells(name), has_escapes) for name in wanted})
