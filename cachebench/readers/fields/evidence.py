"""Roles that a column takes only if both its name and its first values fit."""

import re
from collections.abc import Callable, Sequence

from cachebench.readers.fields import meanings
from cachebench.readers.rows.names import plain
from cachebench.readers.rows.sniffing import TIME_OF_DAY
from cachebench.readers.rows.table import Names, Table

IP_ADDRESS = re.compile(r"\d+(\.\d+){3}|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*")

_BLANKS = ("", "-", "null", "nan", "<NA>")
_DAY = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")


def _is_operation(word: str) -> bool:
    return meanings.operation_of(word) != meanings.UNKNOWN_OPERATION


def is_status(word: str) -> bool:
    """Whether this surely tells of a cache, as `1` or `true` does not."""
    is_truth = word.lower() in ("true", "false", "yes", "no", "found", "notfound", "not_found")
    return meanings.status_of(word) != meanings.UNKNOWN_WORD and not (is_truth or word.isdigit())


def _is_any_status(word: str) -> bool:
    return meanings.status_of(word) != meanings.UNKNOWN_WORD


def _is_response(word: str) -> bool:
    return meanings.response_of(word) > 0


def _is_amount(word: str) -> bool:
    return meanings.amount_of(word.lstrip("-").replace(",", ".")) >= 0


# The role, its usual names, a test of each value, and whether a column with no value yet will do.
_USUAL: tuple[tuple[str, str, Callable[[str], bool], bool], ...] = (
    ("operation", "op operation optype opname opcode command cmd", _is_operation, False),
    ("operation", "action type iotype rw verb event method", _is_operation, False),
    ("ttl", "ttl timetolive maxage expiresin", _is_amount, True),
    ("cost", "fetchcost", _is_amount, True),
    ("status", "cachestatus upstreamcachestatus xcache cacheresult", _is_any_status, True),
    ("status", "cachehit hit ishit cached", _is_any_status, False),
    ("status", "cache cachestate responsestate status result outcome handling", is_status, False),
    ("response", "response status statuscode responsecode responsestatus", _is_response, False),
    ("response", "httpstatus httpstatuscode code", _is_response, False),
    ("cache_control", "cachecontrol senthttpcachecontrol upstreamhttpcachecontrol", bool, True),
    ("depth", "chaindepth", _is_amount, True),
    ("tokens", "inputlength inputtokens prompttokens promptlength", _is_amount, True),
)


def guess_fields(table: Table, free: Sequence[str]) -> dict[str, str]:
    fields: dict[str, str] = {}
    spelled = {plain(name): name for name in reversed(free)} if table.peek else {}
    for role, names, fits, may_be_blank in _USUAL:
        for name in (spelled[usual] for usual in names.split() if usual in spelled):
            is_open = role not in fields and name not in fields.values()
            if is_open and holds(table, name, fits, may_be_blank):
                fields[role] = name
    return fields


def is_usual_for(role: str, name: str) -> bool:
    return any(role == usual and plain(name) in names.split() for usual, names, *_ in _USUAL)


def holds(
    table: Table,
    name: str,
    fits: Callable[[str], object],
    may_be_blank: bool = False,
    share: float = 0.9,
) -> bool:
    """Whether this `share` of the column's first values fit, blanks apart."""
    peeked = table.peek(name) if table.peek and name in table.names else ()
    values = [value[:200] for value in peeked if value not in _BLANKS]
    return sum(bool(fits(v)) for v in values) >= share * len(values) if values else may_be_blank


def is_listed(table: Table, key: Names) -> bool:
    """Whether a row's key is a list of keys."""
    return any(holds(table, n, lambda v: v == "[]") for n in key)


def date_and_time(table: Table, free: Sequence[str]) -> Names:
    """The columns of a date and a time of day, if the table holds them apart."""
    days = [name for name in free if plain(name) in ("date", "day")]
    times = [name for name in free if plain(name) in ("time", "timeofday")]
    if len(days) == len(times) == 1:
        are_apart = holds(table, days[0], _DAY.fullmatch)
        if are_apart and holds(table, times[0], TIME_OF_DAY.fullmatch):
            return days[0], times[0]
    return ()
