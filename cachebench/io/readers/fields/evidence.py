"""Roles that a column takes only if both its name and its first values fit."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from cachebench.io.readers.fields import meanings
from cachebench.io.readers.rows.names import is_usual, plain
from cachebench.io.readers.rows.sniffing import TIME_OF_DAY, are_dates, rises
from cachebench.io.readers.rows.table import Names, Table
from cachebench.trace.events import Operation

IP_ADDRESS = re.compile(r"\d+(\.\d+){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*")
MACHINE = re.compile(
    r"(?i)[\w-]*(edge|lb|node|web|cache|srv|server|ip|pod|proxy|worker|backend|origin|app|gw|vm)"
    r"[\w-]*\d[\w-]*\..*|.*\.(internal|local|localdomain|lan|svc)([.:].*)?"
)
"""A domain name that is more likely a machine's than a site's."""
DISK_ADDRESSES = ("lba", "lbn", "offset", "sector")

_DOMAIN = re.compile(r"(?i)(([\w*-]+\.)+[a-z][a-z-]*[a-z]\.?|localhost)(:\d+)?")
_FILE_NAME = re.compile(r".*\.(html?|php|js|css|png|jpe?g|gif|json|txt|conf|log|sock)")
_BLANKS = ("", "-", "null", "nan", "<NA>")
_VOLUMES = "lun asu volume volumeid device deviceid disk diskid disknumber"
_CLOCK_NAME = re.compile(r"(?!.*(expir|modif|ttl|deadline)).*(time|stamp|date|at|ts)")
_FEW_WORDS = 5
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")


def is_domain(value: str) -> bool:
    return bool(_DOMAIN.fullmatch(value)) and not _FILE_NAME.fullmatch(value)


def _is_operation(word: str) -> bool:
    return meanings.operation_of(word) != meanings.UNKNOWN_OPERATION


def _is_read(word: str) -> bool:
    return meanings.operation_of(word) == Operation.READ


def is_status(word: str) -> bool:
    """Whether this surely tells of a cache, as `1` or `true` does not."""
    is_truth = word.lower() in ("true", "false", "yes", "no", "found", "notfound", "not_found")
    return meanings.status_of(word) != meanings.UNKNOWN_WORD and not (is_truth or word.isdigit())


def _is_any_status(word: str) -> bool:
    return meanings.status_of(word) != meanings.UNKNOWN_WORD


def _is_response(word: str) -> bool:
    return meanings.response_of(word) > 0


def is_amount(word: str) -> bool:
    return bool(re.fullmatch(r"-?\d[\d\s.,'’eE+]*", word)) or meanings.amount_of(word) >= 0


class _Usual(NamedTuple):
    role: str
    names: str
    fits: Callable[[str], bool]
    is_telling: bool = False
    """Whether the name is such that half of the values suffice, or none at all so far."""


_USUAL = (
    _Usual("operation", "op operation optype opname opcode command cmd", _is_operation, True),
    _Usual("operation", "action type iotype rw verb event method", _is_operation),
    _Usual("ttl", "ttl timetolive maxage expiresin", is_amount, True),
    _Usual("cost", "fetchcost", is_amount, True),
    _Usual("status", "cachestatus upstreamcachestatus xcache cacheresult", _is_any_status, True),
    _Usual("status", "callstatus", _is_any_status, True),
    _Usual("status", "cachehit hit ishit cached", _is_any_status),
    _Usual("status", "cache cachestate responsestate status result outcome handling", is_status),
    _Usual("response", "response status statuscode responsecode responsestatus", _is_response),
    _Usual("response", "httpstatus httpstatuscode code", _is_response),
    _Usual("cache_control", "cachecontrol senthttpcachecontrol", bool, True),
    _Usual("depth", "chaindepth", is_amount, True),
    _Usual("tokens", "inputlength inputtokens prompttokens promptlength", is_amount, True),
)


def guess_fields(table: Table, free: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    spelled = {plain(name): name for name in reversed(free)} if table.peek else {}
    for usual in _USUAL:
        for name in (spelled[each] for each in usual.names.split() if each in spelled):
            is_open = usual.role not in fields and name not in fields.values()
            if is_open and _fills(table, name, usual):
                fields[usual.role] = name
    return fields


def unread_columns(
    table: Table, free: Sequence[str], open_roles: Collection[str]
) -> dict[str, str]:
    """For each of these roles, a column whose name is surely that role's, though not its values."""
    return {
        usual.role: name
        for usual in _USUAL
        for name in (free if usual.is_telling and usual.role in open_roles else ())
        if plain(name) in usual.names.split() and peeked(table, name)
    }


def _fills(table: Table, name: str, usual: _Usual) -> bool:
    if usual.is_telling:
        return holds(table, name, usual.fits, usual.role != "operation", share=0.5)
    if usual.role == "operation" and not holds(table, name, _is_read, share=1e-9):
        return False
    return holds(table, name, usual.fits)


def is_usual_for(role: str, name: str) -> bool:
    return any(role == usual and plain(name) in names.split() for usual, names, *_ in _USUAL)


def has_usual_role(name: str) -> bool:
    return is_usual(name) or any(plain(name) in usual.names.split() for usual in _USUAL)


def holds(
    table: Table,
    name: str,
    fits: Callable[[str], object],
    may_be_blank: bool = False,
    share: float = 0.9,
) -> bool:
    """Whether this `share` of the column's first values fit, blanks apart."""
    values = peeked(table, name)
    return sum(bool(fits(v)) for v in values) >= share * len(values) if values else may_be_blank


def peeked(table: Table, name: str) -> list[str]:
    """The column's first values that are not blank."""
    values = table.peek(name) if table.peek and name in table.names else ()
    return [value[:200] for value in values if value not in _BLANKS]


def is_listed(table: Table, key: Names) -> bool:
    """Whether a row's key is a list of keys."""
    return any(holds(table, n, lambda v: v == "[]") for n in key)


def date_and_time(table: Table, free: Sequence[str]) -> Names:
    """The columns of a date and a time of day, if the table holds them apart."""
    days = [name for name in free if plain(name) in ("date", "day", "logdate", "eventdate")]
    times = [name for name in free if plain(name) in ("time", "timeofday", "logtime", "eventtime")]
    if len(days) == len(times) == 1:
        are_apart = holds(table, days[0], _DAY.fullmatch)
        if are_apart and holds(table, times[0], TIME_OF_DAY.fullmatch):
            return days[0], times[0]
    return ()


def lone_clock(table: Table, free: Sequence[str]) -> Names:
    """The only column that is named like a time and holds dates, or numbers that rise."""
    named = {name: peeked(table, name) for name in free if _CLOCK_NAME.fullmatch(plain(name))}
    clocks = tuple(
        name
        for name, values in named.items()
        if are_dates(values) or (rises(values) and not plain(name).endswith(("at", "ts")))
    )
    return clocks if len(clocks) == 1 else ()


def disk_key(free: Sequence[str]) -> Names:
    """The columns of a volume and of a place on it."""
    volumes = [name for name in free if plain(name) in _VOLUMES.split()]
    places = [name for name in free if plain(name) in DISK_ADDRESSES]
    return (*volumes, *places) if len(volumes) == len(places) == 1 else ()


def likelier_key(table: Table, key: str, others: Names) -> str | None:
    """A column named like a key or a hash, where one such as `path` holds only a few words."""
    words = peeked(table, key)
    are_few = len(set(words)) <= min(_FEW_WORDS, len(words) / 5) and all(map(str.isalpha, words))
    if "key" in plain(key) or not are_few:
        return None
    named = (name for name in others if re.search("key|hash|digest", plain(name)))
    return next((name for name in named if len(set(peeked(table, name))) > len(set(words))), None)
