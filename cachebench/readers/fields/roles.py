"""Which columns hold the key, the time and the size."""

import re
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

from cachebench.readers.options import Filter, Options
from cachebench.readers.rows.names import KEYS, METHODS, SIZES, TIMES, is_usual_key, plain
from cachebench.readers.rows.table import Names, RowBatch, Table
from cachebench.support.errors import InputError
from cachebench.support.text import printable

_LISTED = 24


@dataclass(frozen=True)
class Roles:
    key: Names
    time: Names
    size: Names
    filters: tuple[Filter, ...]
    method: Names
    """A column of HTTP methods that no filter looks at."""
    warnings: tuple[str, ...]

    @property
    def columns(self) -> Names:
        filtered = (keep.column for keep in self.filters)
        return (*self.key, *self.time, *self.size, *self.method, *filtered)

    def describe(self) -> dict[str, str]:
        roles = {"key": self.key, "time": self.time, "size": self.size}
        return {role: ", ".join(names) for role, names in roles.items() if names}


def choose_roles(table: Table, options: Options) -> Roles:
    """What the user named, else what the format fixes, else what the names suggest."""
    key = _named(table, options.key_col, "--key-col", table.key)
    time = _named(table, options.time_col, "--time-col", table.time)
    size = _named(table, options.size_col, "--size-col", table.size)
    free = [
        name for name in table.names if name not in (*(key or ()), *(time or ()), *(size or ()))
    ]
    if time is None:
        time = _usual(free, TIMES, "time") or None
    if size is None:
        size = _usual(free, SIZES, "size")
    free = [name for name in free if name not in (*(time or ()), *size)]
    warnings: tuple[str, ...] = ()
    if not key:
        key = _usual(free, KEYS, "key") or (tuple(free) if len(free) == 1 else ())
        if not key:
            raise InputError(
                f"no key column among {_listed(table.names)}. Name one with --key-col."
            )
        if rivals := [name for name in free if name not in key and is_usual_key(name)]:
            warnings = (f"the key is the column {key[0]}, not {rivals[0]}. --key-col chooses.",)
    filters = tuple(_resolve(table, keep) for keep in options.where)
    unused = set(free) - {*key, *(keep.column for keep in filters)}
    if time is None and unused:
        raise InputError(
            f"no time column among {_listed(table.names)}. "
            "Name one with --time-col, or pass --time-col none."
        )
    if table.keep and all(keep.column != table.keep.column for keep in filters):
        filters = (table.keep, *filters)
    method = () if table.keep else tuple(sorted(n for n in unused if plain(n) in METHODS))
    return Roles(key, time or (), size, filters, method, warnings)


def read_roles(table: Table, roles: Roles) -> Generator[RowBatch, None, None]:
    """The table's rows, with every column that has a role."""
    needed = _with_needs(table, roles.columns)
    stored = tuple(name for name in needed if name not in table.derived)
    for rows in table.read(stored, roles.key):
        for name in needed:
            if derived := table.derived.get(name):
                column = derived.make(*map(rows.cells, derived.needs))
                rows = rows.having({name: column})
        if len(rows):
            yield rows


def _resolve(table: Table, keep: Filter) -> Filter:
    column = _find(table, keep.column, "--where")
    values = tuple(map(str.lower, keep.values)) if column in table.caseless else keep.values
    return replace(keep, column=column, values=values)


def _with_needs(table: Table, names: Names) -> Names:
    """`names`, each after the columns that it is made from."""
    ordered: list[str] = []
    for name in names:
        if name in table.derived:
            ordered += _with_needs(table, table.derived[name].needs)
        ordered.append(name)
    return tuple(dict.fromkeys(ordered))


def _named(table: Table, choice: str | None, flag: str, default: Names | None) -> Names | None:
    if choice is None:
        return default
    if choice.lower() == "none" and flag != "--key-col":
        return ()
    parts = [choice] if choice in table.names else choice.split(",")
    return tuple(_find(table, part.strip(), flag) for part in parts)


def _find(table: Table, choice: str, flag: str) -> str:
    names = [*table.names, *table.derived]
    matches = [name for name in names if name == choice] or [
        name for name in names if name.lower() == choice.lower()
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{flag} {choice}: several columns have that name. Give its number.")
    if re.fullmatch("[0-9]{1,9}", choice):
        if 1 <= int(choice) <= len(table.names):
            return table.names[int(choice) - 1]
        raise InputError(f"{flag} {choice}: the columns are numbered from 1 to {len(table.names)}.")
    nearest = get_close_matches(choice, names, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else "Give one of these, or its number."
    raise InputError(f"{flag} {choice}: no such column among {_listed(names)}. {hint}")


def _usual(names: Sequence[str], groups: Sequence[str], role: str) -> Names:
    for group in groups:
        found = [name for name in names if plain(name.partition("#")[0]) in group.split()]
        if len(found) > 1:
            raise InputError(
                f"any of {_listed(found)} could be the {role}. Name one with --{role}-col."
            )
        if found:
            return tuple(found)
    return ()


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(printable(name, 40) for name in names[:_LISTED])
    return shown + (f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else "")
