"""Finding a column by the name or number that the user gave, and choosing the attributes."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from cachebench.io.readers.fields.aliases import FETCH_SECONDS, doubt_about_fetch_times
from cachebench.io.readers.fields.evidence import peeked
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import plain
from cachebench.io.readers.rows.table import Names, Table
from cachebench.support.errors import InputError
from cachebench.support.text import printable

INPUT_FILE = "file"
"""The attribute that holds the name of each row's file, unless a lone log has such a column."""
LOGGED_SIZE = "logged_size"
"""The attribute that holds each request's own size, whatever its column is called."""

_LISTED = 24
_NODES = (
    "xedgelocation edgelocation edgecolocode edgecoloid edge edgeip pop propertiespop colo "
    "serverdatacenter fastlyserver jsonpayloadcacheid cachenode node shard"
)


def named_columns(table: Table, choice: str, flag: str) -> Names:
    parts = [choice] if choice in table.names else choice.split(",")
    return tuple(find_column(table, part.strip(), flag) for part in parts)


def find_column(table: Table, choice: str, flag: str) -> str:
    matches = _matches(table, choice)
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{flag} {choice}: several columns have that name. Give its number.")
    if re.fullmatch("[0-9]{1,9}", choice):
        raise InputError(f"{flag} {choice}: the columns are numbered from 1 to {len(table.names)}.")
    names = [*table.names, *table.derived]
    nearest = get_close_matches(choice, names, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else "Give one of these, or its number."
    raise InputError(f"{flag} {choice}: no such column among {listed(names)}. {hint}")


def has_column(table: Table, choice: str) -> bool:
    return bool(_matches(table, choice))


def node_column(table: Table, key: Names) -> Names:
    """The column, if any, that names the cache that answered. A converted trace's may be `file`."""
    named = [name for name in table.names if plain(name) in _NODES.split() and name not in key]
    named = [name for name in named if "[]" not in peeked(table, name)]
    return (*named, *[INPUT_FILE] * (table.attributes.get(INPUT_FILE) == INPUT_FILE))[:1]


def _matches(table: Table, choice: str) -> list[str]:
    columns = {name: name for name in (*table.names, *table.derived)}
    columns = {**table.attributes, **columns}
    if choice in columns:
        return [columns[choice]]
    if alike := [column for name, column in columns.items() if name.lower() == choice.lower()]:
        return alike
    if choice == "request_time":  # Apache's %D and %T have their unit after this name.
        return [name for name in columns if name in ("request_time_us", "request_time_s")][:1]
    is_number = re.fullmatch("[0-9]{1,9}", choice) and 1 <= int(choice) <= len(table.names)
    return [table.names[int(choice) - 1]] if is_number else []


def choose_attributes(table: Table, options: Options, used: Collection[str]) -> dict[str, str]:
    """The column behind each attribute. `used` are the columns that a trace holds anyway.

    One that is wanted keeps the name that it was asked for by. That may also be a role's, such as
    `upstream` or `response`, or name nothing.
    """
    kept = {}
    if options.keeps_all:
        unwanted = {*used, *table.bookkeeping, *table.attributes.values()}
        unwanted |= {FETCH_SECONDS} if doubt_about_fetch_times(table) else set()
        kept = {name: name for name in (*table.names, *table.derived) if name not in unwanted}
        kept |= table.attributes
    elif options.keep and options.keep.lower() != "none":
        parts = [options.keep] if options.keep in table.names else options.keep.split(",")
        stored_as = {column: name for name, column in table.attributes.items()}
        for part in map(str.strip, parts):
            if part != INPUT_FILE or _matches(table, part):
                column = table.attributes.get(part) or find_column(table, part, "--keep")
                kept[stored_as.get(column, column)] = column
    wanted = {name: _wanted_column(table, name) for name in (*options.wanted, *table.always_kept)}
    kept |= {name: column for name, column in wanted.items() if column}
    means_the_input = options.has_several_files or kept.get(INPUT_FILE) in used
    if means_the_input and INPUT_FILE in options.wanted and INPUT_FILE not in table.attributes:
        kept.pop(INPUT_FILE, None)
    return kept


def _wanted_column(table: Table, name: str) -> str | None:
    if name == "upstream" and _matches(table, FETCH_SECONDS):
        return FETCH_SECONDS
    matches = _matches(table, name)
    return table.attributes.get(name) or (matches[0] if matches else table.fields.get(name))


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(printable(name, 40) for name in names[:_LISTED])
    return shown + (f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else "")
