"""Which columns hold the key, the time, the size, and whatever else a log says.

The further roles are `operation`, `ttl`, `cost`, `status` (a hit or a miss), `response` (an HTTP
code), `cache_control`, `depth` and `tokens`. A format may offer its `upstream` time as the cost.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, replace

from cachebench.io.readers.fields.aliases import FETCH_SECONDS, doubt_about_fetch_times
from cachebench.io.readers.fields.columns import (
    INPUT_FILE,
    LOGGED_SIZE,
    choose_attributes,
    find_column,
    listed,
    named_columns,
    node_column,
)
from cachebench.io.readers.fields.evidence import (
    DISK_ADDRESSES,
    date_and_time,
    disk_key,
    guess_fields,
    is_listed,
    is_usual_for,
    likelier_key,
    lone_clock,
    peeked,
    unread_columns,
)
from cachebench.io.readers.options import Filter, Options
from cachebench.io.readers.rows.names import KEYS, SIZES, TIMES, is_usual_key, plain
from cachebench.io.readers.rows.table import Names, RowBatch, Table
from cachebench.support.errors import InputError
from cachebench.trace.events import COUNTED_OPERATIONS, Operation

THE_KEY = ""
"""In a filter, it stands for the key, whatever columns that is made of."""

_HELD_AS_NUMBERS = ("ttl", "cost", "depth", "tokens")
_HELD_AS_WORDS = ("op", "cache_status", "response")


@dataclass(frozen=True)
class Roles:
    key: Names
    time: Names
    size: Names
    fields: Mapping[str, str]
    filters: tuple[Filter, ...]
    methods: Names
    """A column of HTTP methods that no filter looks at."""
    scores_writes: bool
    takes_any_operation: bool
    """The user chose the requests by a filter on the operation."""
    costs_only_misses: bool
    logged_operations: tuple[Operation, ...]
    other_keys: Names
    """The columns that were passed over for a key that is merely called `id`."""
    warnings: tuple[str, ...]
    attributes: Mapping[str, str]
    """The column behind each attribute that is kept."""
    named: Mapping[str, str]
    """The flag by which the user chose each of these roles."""
    guessed: Names
    """The further roles that were chosen by their columns' names."""
    node: Names
    """A column that names the cache that answered, unless the user has asked for it."""
    is_by_node: bool
    """Whether the user has asked for that column, or for each row's file."""

    @property
    def columns(self) -> Names:
        filtered = (keep.column for keep in self.filters if keep.column != THE_KEY)
        further = *self.fields.values(), *self.attributes.values(), *self.methods, *filtered
        further += self.node
        return (*self.key, *self.time, *self.size, *further)

    def describe(self) -> dict[str, str]:
        roles = {"key": self.key, "time": self.time, "size": self.size}
        return {role: ", ".join(names) for role, names in roles.items() if names} | dict(
            self.fields
        )


def choose_roles(table: Table, options: Options) -> Roles:
    """What the user named, else what the format fixes, else what the names suggest."""
    key = _named(table, options.key_col, "--key-col", table.key)
    time = _named(table, options.time_col, "--time-col", table.time)
    size = _named(table, options.size_col, "--size-col", table.size)
    taken = {*(key or ()), *(time or ()), *(size or ())}
    free = [name for name in table.names if name not in (*taken, *table.attributes.values())]
    if time is None:
        time = date_and_time(table, free) or _usual(free, TIMES, "time")
        time = time or lone_clock(table, free) or None
    if size is None:
        size = _usual(free, SIZES, "size")
    free = [name for name in free if name not in (*(time or ()), *size)]
    fields = _choose_fields(table, options, free)
    free = [name for name in free if name not in fields.values()]
    warnings: Names = ()
    other_keys: Names = ()
    if not key:
        key, other_keys, warnings = _guess_key(table, free)
    if "depth" not in fields and not is_listed(table, key):
        fields.pop("tokens", None)
    elif tokens := [name for name in size if is_usual_for("tokens", name)]:
        raise InputError(
            f"--size-col {tokens[0]} counts the tokens of a whole prompt, not the bytes of one "
            "block. Leave it out, and size the blocks with --block-tokens and --token-bytes."
        )
    filters = tuple(_resolve(table, keep, key) for keep in options.where)
    filtered = {keep.column for keep in filters}
    keeps = tuple(k for k in table.keeps if k.column not in {*filtered, fields.get("operation")})
    if time is None and set(free) - {*key, *filtered, *(keep.column for keep in keeps)}:
        raise InputError(
            f"no time column among {listed(table.names)}. "
            "Name one with --time-col, or pass --time-col none."
        )
    warnings += _doubts_about_unread(table, options, fields, {*free} - {*key, *filtered})
    is_chosen = "operation" in fields and bool(filtered & {fields["operation"], *table.caseless})
    logged = table.logged_operations if keeps == table.keeps else ()
    held = {*(names[0] for names in (key, time, size) if names and len(names) == 1), *(time or ())}
    held |= {n for role, n in fields.items() if role in _HELD_AS_NUMBERS or n in _HELD_AS_WORDS}
    attributes = choose_attributes(table, options, held)
    if LOGGED_SIZE in options.wanted and len(size) == 1:
        attributes.setdefault(LOGGED_SIZE, size[0])
    if FETCH_SECONDS in attributes.values() and (doubt := doubt_about_fetch_times(table)):
        warnings += (doubt,)
    named = {role: flag for role, (flag, choice) in choices_of(options).items() if choice}
    asked = {attributes.get(name, name).lower() for name in options.asked_attributes}
    node = node_column(table, key)
    is_by_node = bool(asked & {INPUT_FILE, *map(str.lower, node)})
    return Roles(
        *(key, time or (), size, fields, (*keeps, *filters)),
        methods=tuple({table.loose_methods or ""} - {"", *filtered, *fields.values()}),
        scores_writes=table.scores_writes or is_chosen or plain(key[-1]) in DISK_ADDRESSES,
        takes_any_operation=is_chosen or table.scores_writes,
        costs_only_misses="cost" in fields and fields["cost"] == table.fields.get("upstream"),
        logged_operations=COUNTED_OPERATIONS if "operation" in fields else logged,
        other_keys=other_keys,
        warnings=warnings,
        attributes=attributes,
        named=named,
        guessed=tuple(role for role in fields if role not in (*named, *table.fields)),
        node=() if is_by_node else node,
        is_by_node=is_by_node,
    )


def choices_of(options: Options) -> dict[str, tuple[str, str | None]]:
    """For each role that may be left empty: its flag, and what the user gave to that."""
    return {
        "size": ("--size-col", options.size_col),
        "operation": ("--op-col", options.op_col),
        "ttl": ("--ttl-col", options.ttl_col),
        "cost": ("--cost-col", options.cost_col),
        "status": ("--status-col", options.status_col),
    }


def _doubts_about_unread(
    table: Table, options: Options, fields: Mapping[str, str], free: set[str]
) -> tuple[str, ...]:
    flags = {role: flag for role, (flag, choice) in choices_of(options).items() if not choice}
    unread = unread_columns(table, sorted(free), flags.keys() - fields.keys())
    return tuple(
        f"the column {listed([name])} was not used, since values such as "
        f"{listed(peeked(table, name)[:1])} cannot be read. Choose another, or none, with "
        f"{flags[role]}."
        for role, name in unread.items()
    )


def _guess_key(table: Table, free: Sequence[str]) -> tuple[Names, Names, tuple[str, ...]]:
    """The key, the columns that may be it if it never repeats, and a warning of rivals."""
    # A field such as Zeek's `_path` tells of the log, not of the request.
    named = [name for name in free if not (name.startswith("_") and _is_constant(table, name))]
    key = _usual(named, KEYS, "key")
    if not key or plain(key[0]) in DISK_ADDRESSES:
        key = disk_key(free) or key or (tuple(free) if len(free) == 1 else ())
    if not key:
        raise InputError(f"no key column among {listed(table.names)}. Name one with --key-col.")
    others = tuple(name for name in free if name not in key)
    if likelier := likelier_key(table, key[0], others):
        raise InputError(
            f"either {listed([likelier])} or {listed(key)}, which holds only a few words, could "
            "be the key. Name one with --key-col."
        )
    rivals = [name for name in others if is_usual_key(name)][:1]
    warnings = (
        f"the key is the column {key[0]}, not {name}. --key-col chooses." for name in rivals
    )
    return key, others if plain(key[0]) == "id" else (), tuple(warnings)


def _is_constant(table: Table, name: str) -> bool:
    return table.peek is not None and len(set(table.peek(name))) == 1


def _choose_fields(table: Table, options: Options, free: Sequence[str]) -> dict[str, str]:
    named = {}
    for role, (flag, choice) in choices_of(options).items():
        if role == "cost" and choice == "upstream" and "upstream" in table.fields:
            named[role] = table.fields["upstream"]
        elif choice is not None and role != "size":
            named[role] = "" if choice.lower() == "none" else find_column(table, choice, flag)
    taken = {*named.values(), *table.fields.values(), *(keep.column for keep in table.keeps)}
    taken.add(table.loose_methods or "")
    fields = guess_fields(table, [name for name in free if name not in taken]) | dict(table.fields)
    fields.pop("upstream", None)
    if named.get("ttl") == "":
        fields.pop("cache_control", None)
    return {role: name for role, name in (fields | named).items() if name}


def read_roles(table: Table, roles: Roles) -> Generator[RowBatch, None, None]:
    """The table's rows, with every column that has a role."""
    needed = with_needs(table, roles.columns)
    stored = tuple(name for name in needed if name not in table.derived)
    for rows in table.read(stored, roles.key):
        for name in needed:
            if derived := table.derived.get(name):
                take = rows.cells if derived.takes_text else rows.columns.__getitem__
                column = derived.make(*map(take, derived.needs))
                rows = rows.having({name: column})
        if len(rows):
            yield rows


def _resolve(table: Table, keep: Filter, key: Names) -> Filter:
    if keep.column.lower() == "key" and "key" not in map(str.lower, table.names):
        return replace(keep, column=THE_KEY, takes_patterns=True)
    column = find_column(table, keep.column, "--where")
    values = tuple(map(str.lower, keep.values)) if column in table.caseless else keep.values
    is_key = column in key or column.lower() in ("key", "path", "target")
    return replace(keep, column=column, values=values, takes_patterns=is_key)


def with_needs(table: Table, names: Names) -> Names:
    """`names`, each after the columns that it is made from."""
    ordered: list[str] = []
    for name in names:
        if name in table.derived:
            ordered += with_needs(table, table.derived[name].needs)
        ordered.append(name)
    return tuple(dict.fromkeys(ordered))


def _named(table: Table, choice: str | None, flag: str, default: Names | None) -> Names | None:
    if choice is None:
        return default
    if choice.lower() == "none" and flag != "--key-col":
        return ()
    return named_columns(table, choice, flag)


def _usual(names: Sequence[str], groups: Sequence[str], role: str) -> Names:
    for group in groups:
        found = [name for name in names if plain(name.partition("#")[0]) in group.split()]
        if len(found) > 1:
            raise InputError(
                f"any of {listed(found)} could be the {role}. Name one with --{role}-col."
            )
        if found:
            return tuple(found)
    return ()
