"""Signs that a trace, though readable, is not what its owner thinks."""

import math
import re
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

import numpy as np

from cachebench.io.readers.building.arranging import Arranged
from cachebench.io.readers.fields.roles import Roles
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import plain
from cachebench.support.arrays import Floats
from cachebench.support.errors import InputError
from cachebench.support.spilling import count_where, pieces, selected
from cachebench.support.text import printable
from cachebench.support.units import format_count, format_duration

_STRAY_SHARE = 0.01
_SHUFFLED_SHARE = 0.25
_STRETCH = 100
_LEAST_GAP = 86400
_LONGEST_LOG = 20 * 365 * 86400
_ENOUGH_REQUESTS, _PROBED_KEYS = 100, 1000
_MANY_PARTS = 0.2
_WHOLE_SIZES = ("objectsize", "objsize", "storedsize")
_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]{2}")


def refuse_row_numbers(events: Arranged, roles: Roles, name: str) -> None:
    """A column `id` that never repeats numbers the rows. It is no key, if another could be."""
    if roles.other_keys and len(events.keys) == len(events.time) > 2:
        raise InputError(
            f"{name}: {roles.key[0]} never repeats, so it seems to number the rows. Name the key "
            f"with --key-col: {printable(' or '.join(roles.other_keys), 200)}, or else "
            f"{roles.key[0]}."
        )


def check_named_columns(events: Arranged, roles: Roles, options: Options, name: str) -> list[str]:
    """A column that the user named may not be blank, unless only a part of the log was read."""
    filled = {*events.details.columns(), *(events.changes.columns() if events.changes else ())}
    filled |= {"operation"} if events.size is None else {"operation", "size"}
    columns = roles.describe()
    faults = [
        f"{name}: {flag} {printable(columns[role], 60)}: no request has a value in that column. "
        f"Choose another, or leave {flag} out."
        for role, flag in roles.named.items()
        if role in columns and role not in filled
    ]
    if faults and not (options.lenient or options.limit or options.sample):
        raise InputError(faults[0])
    return faults


def doubts_about(events: Arranged, origin: int, falls: int, roles: Roles) -> list[str]:
    """Warnings about the sorted `events`, whose time as it was logged fell `falls` times."""
    time, keys = events.time, events.keys
    doubts = _ranges(events, roles)
    if len(keys) == len(time) >= _ENOUGH_REQUESTS:
        doubts.append(
            f"no key is requested twice, so nothing can hit. If {', '.join(roles.key)} is not "
            "the key, pass --key-col, --drop-query, --format or --pattern."
        )
    if len(keys) == 1 and len(time) >= _ENOUGH_REQUESTS:
        doubts.append(
            f"every request is for one item. If {', '.join(roles.key)} is not the key, "
            "pass --key-col."
        )
    if roles.time and len(time) >= _ENOUGH_REQUESTS and time[0] == time[-1]:
        doubts.append(
            f"every request has the same time. If {', '.join(roles.time)} is not the time, "
            "pass --time-col with another column, or none."
        )
    probed = keys.gather(slice(_PROBED_KEYS)).cells().texts()
    if rounded := [key for key in probed if _ROUNDED.fullmatch(key)]:
        doubts.append(
            f"keys such as {rounded[0]} look like numbers that a spreadsheet rounded, which "
            "merges different keys. Read the log from before it was opened there."
        )
    is_shuffled = min(falls, len(time) - falls) > _SHUFFLED_SHARE * len(time)
    if is_shuffled and origin <= 0 and len(time) >= _ENOUGH_REQUESTS:
        doubts.append(
            f"{', '.join(roles.time)} falls as well as rises, and the requests were sorted by it. "
            "If it is no clock (a latency, say), pass --time-col with another column, or none."
        )
    return doubts + (_strays(time, origin) or _decades(time, origin) if roles.time else [])


def _ranges(events: Arranged, roles: Roles) -> list[str]:
    """Parts of files, where no whole response gives their size or they are much of the log."""
    response = events.details.response
    if response is None or any(plain(name) in _WHOLE_SIZES for name in roles.size):
        return []
    parts = selected(events.item, lambda piece: response[piece] == HTTPStatus.PARTIAL_CONTENT)
    if len(parts) == 0:
        return []
    is_whole = np.zeros(len(events.keys), np.bool_)
    for piece in pieces(len(response)):
        is_whole[events.item[piece][response[piece] == HTTPStatus.OK]] = True
    if count_where(parts, is_whole.take) == len(parts) < _MANY_PARTS * len(response):
        return []
    return [
        f"{format_count(len(parts), 'request')} asked for part of a URL (status 206). Its parts "
        "are one item, of the largest size logged. A cache that stores parts apart will miss more."
    ]


def doubts_about_chains(events: Arranged) -> list[str]:
    """An id that names a prefix always follows the same id, or always comes first."""
    depth, item = events.details.depth, events.item
    if depth is None:
        return []
    unseen, misplaced = -2, 0
    parent = np.full(len(events.keys), unseen, np.int32)
    for piece in pieces(len(item)):
        before = item.take(np.arange(piece.start, piece.stop) - 1)
        before[depth[piece] == 0] = -1
        is_new = parent[item[piece]] == unseen
        parent[item[piece][is_new][::-1]] = before[is_new][::-1]
        misplaced += int(np.count_nonzero(parent[item[piece]] != before))
    if not misplaced:
        return []
    return [
        f"in {misplaced:,} of {format_count(len(item), 'request')}, an id follows another id than "
        "it did at first. Such ids do not name prefixes, so --prefix counts too many hits. "
        "For that, log a hash of each block together with all the blocks before it."
    ]


def _decades(time: Floats, origin: int) -> list[str]:
    if origin <= 0 or time[-1] - time[0] < _LONGEST_LOG:
        return []
    return [
        f"the times run from {_moment(origin + time[0])} to {_moment(origin + time[-1])}. "
        "Check for stray timestamps, and that all are in one unit."
    ]


def _strays(time: Floats, origin: int) -> list[str]:
    """A few times at either end that lie absurdly far from all the others."""
    few = min(max(5, math.ceil(_STRAY_SHARE * len(time))), (len(time) - 1) // 3)
    first, last = time[few], time[-1 - few]
    reach = max(_STRETCH * (last - first), _LEAST_GAP)
    early, late = (
        time.searchsorted(first - reach),
        len(time) - time.searchsorted(last + reach, "right"),
    )
    if not early and not late:
        return []
    without = time[len(time) - late - 1] - time[early]
    return [
        f"stray timestamps on {format_count(int(early + late), 'request')}, such as "
        f"{_moment(origin + time[0 if early else -1])}, stretch the trace from "
        f"{format_duration(without)} to {format_duration(time[-1] - time[0])}. That distorts "
        "rates and timers: drop them with --where 'COLUMN!=VALUE'."
    ]


def _moment(seconds: float) -> str:
    if not 1e8 < seconds < 1e11:
        return f"{seconds:g} s"
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
