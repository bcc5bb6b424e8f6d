"""Tables in text: CSV, TSV, and columns set apart by semicolons, bars or spaces."""

import re
from collections.abc import Iterator
from dataclasses import replace

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.delimited import Dialect, split_rows
from cachebench.io.readers.rows.names import unit_in
from cachebench.io.readers.rows.sniffing import (
    Layout,
    guess_key_and_size,
    guess_time,
    is_value,
    sniff,
    split_date_and_time,
)
from cachebench.io.readers.rows.table import Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.words import PLAIN, split_words
from cachebench.support.errors import InputError
from cachebench.support.text import printable

_CLOCK_NOTE = re.compile(r"(?i)#\s*time(?:stamp)?s?(?:[ _]units?| is| are)?[:= ]+(?:in )?(\w+)\W*$")


def recognises(stream: ByteStream, options: Options) -> bool:
    return sniff(stream, options) is not None


def open_table(stream: ByteStream, options: Options) -> Table:
    layout = layout_of(stream, options)
    table = replace(table_of(stream, layout), time=split_date_and_time(layout), peek=layout.column)
    table = replace(table, time_unit=_unit_in_comments(stream, layout))
    return table if layout.header_line else _guess_roles(stream, table, layout, options)


def _unit_in_comments(stream: ByteStream, layout: Layout) -> str | None:
    """The unit that a line such as `# time is in milliseconds` states above the rows."""
    above = (line for number, line in stream.lines.items() if number < layout.first_line)
    units = (unit_in(f"time {found[1]}") for line in above if (found := _CLOCK_NOTE.match(line)))
    return next(filter(None, units), None)


def layout_of(stream: ByteStream, options: Options) -> Layout:
    layout = sniff(stream, options) or sniff(
        stream, replace(options, format=options.format or "csv")
    )
    assert layout is not None, "with a format named, even one column is a table"
    return layout


def table_of(stream: ByteStream, layout: Layout) -> Table:
    """The table with no roles fixed. Formats that are a kind of table start from this."""
    names, header = layout.names, stream.lines.get(layout.header_line or 0, "").rstrip()

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        if layout.delimiter == " ":
            return _read_spaced(stream, layout, header)
        dialect = Dialect(layout.delimiter, len(names), header)
        positions = {name: names.index(name) for name in wanted}
        return split_rows(stream.blocks(layout.first_line), dialect, positions)

    name = {"\t": "tsv", " ": "table"}.get(layout.delimiter, "csv")
    return Table(
        name, names, read, first_line=layout.first_line, has_decimal_comma=layout.delimiter == ";"
    )


def _read_spaced(stream: ByteStream, layout: Layout, header: str) -> Iterator[RowBatch]:
    for block in stream.blocks(layout.first_line):
        line, text = block.lines()
        words, rest = split_words(text, len(layout.names), PLAIN)
        remedy = "The rest were ignored. Put a key that holds a space in quotes."
        remarks = [
            Remark(text.starts_with("# "), "a comment", Handling.UNWANTED),
            Remark(text.is_in([header.strip()]), "the header again", Handling.UNWANTED),
            Remark(~rest.is_empty, "more words than there are columns", Handling.ODD, remedy),
        ]
        yield RowBatch(line, dict(zip(layout.names, words, strict=True)), remarks, block)


def _guess_roles(stream: ByteStream, table: Table, layout: Layout, options: Options) -> Table:
    """Without a header, take only what leaves no real doubt, and say so."""
    if len(layout.names) == 1:
        return table
    time = table.time or guess_time(layout)
    if options.key_col:
        doubt = (
            f"line {layout.first_line:,} was read as a request. If it is a header, "
            "give --key-col a name from it."
        )
        is_data = any(is_value(cell) for row in layout.sample[:1] for cell in row)
        time = None if time and options.key_col in time else time
        return replace(table, time=time, warnings=() if is_data else (doubt,))
    if options.time_col:
        time = tuple(options.time_col.split(","))
    taken = (*(time or ()), *(options.size_col or "").split(","))
    free = tuple(name for name in layout.names if name not in taken)
    guess = guess_key_and_size(layout, free) if time else None
    if guess is None:
        example = printable(stream.lines.get(layout.first_line, "")[:400], 200)
        raise InputError(
            f"there is no header, and the content does not show which column is the key.\n"
            f"  {example}\nGive numbers from 1 to --key-col and --time-col, describe the line "
            "with --log-format, --config or --pattern, or pass --format lines if each line is "
            "one key."
        )
    key, size = guess
    warning = (
        f"there is no header, so column {key[0]} was taken as the key"
        f"{f' and column {size[0]} as the size' if size and not options.size_col else ''}. "
        "--key-col and --size-col choose."
    )
    return replace(table, key=key, time=time, size=size, warnings=(warning,))
