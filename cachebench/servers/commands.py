"""A trace as a server receives it: requests, writes and deletes in one sequence."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.simulator.buffers import look_ahead_in
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags, Floats, Integers, Items, frozen
from cachebench.support.compiled import kernel
from cachebench.trace import Trace
from cachebench.trace.events import Changes, Codes, Operation, Status

Seconds = NDArray[np.float32]

READ, WRITE = int(Operation.READ), int(Operation.WRITE)
DELETE, EXPIRE = int(Operation.DELETE), int(Operation.EXPIRE)
PASS = len(Operation)  # A request that goes to the origin without touching the cache.

_UNKNOWN, _HIT = int(Status.UNKNOWN), int(Status.HIT)
_LONGEST_FILL = 10.0  # Seconds from a miss to the write that answers it.
# Where no status is logged and other reads come between, a fill must follow its read within this
# many seconds, and within this share of the key's mean gap, which another write seldom does.
_PROMPT_FILL, _PROMPT_SHARE = 1.0, 0.05


class Commands(NamedTuple):
    time: Floats
    item: Items
    operation: Codes
    ttl: Seconds
    """Seconds for which the item may be kept, if this command stores it. NaN if not logged."""


@dataclass(frozen=True, eq=False)
class Intake:
    commands: Commands
    requests: Integers | None
    """Where each request stands among the commands; None if there is nothing else."""
    sizes: Integers
    """The bytes of each value, for the trace's items and then its other keys. 1 if not logged."""
    name_lengths: Integers


def intake_of(trace: Trace, setup: Setup) -> Intake:
    details, changes = trace.details, trace.changes
    operation = _or(details.operation, trace.requests, READ, np.uint8)
    ttl = _or(details.ttl, trace.requests, np.nan, np.float32)
    commands = _frozen(trace.spread_time, trace.item, operation, ttl)
    keys, sizes = [trace.keys], [_or(trace.size, trace.items, 1, np.int64)]
    requests = None
    if changes is not None:
        keys.append(changes.other_keys)
        sizes.append(_or(changes.other_sizes, len(changes.other_keys), 1, np.int64))
        commands, requests = _with_changes(trace, commands, changes)
    items = sum(map(len, keys))
    # A web log shows each response's own headers. Other logs show a TTL only where a key is set.
    if setup.ttl is not None:
        commands = commands._replace(ttl=frozen(np.full_like(commands.ttl, setup.ttl), np.float32))
    elif details.response is None and not np.isnan(commands.ttl).all():
        ttl = commands.ttl.copy()
        _carry_ttls(commands.item, commands.operation, ttl, np.full(items, np.nan, np.float32))
        commands = commands._replace(ttl=frozen(ttl, np.float32))
    if setup.writes == "invalidate":
        operation = np.where(commands.operation == WRITE, DELETE, commands.operation)
        commands = commands._replace(operation=frozen(operation, np.uint8))
    elif setup.writes == "ignore":
        reads = np.full(trace.requests, READ)
        ttl = commands.ttl if requests is None else commands.ttl[requests]
        commands, requests = _frozen(trace.spread_time, trace.item, reads, ttl), None
    lengths = np.concatenate([part.str.len_bytes().to_numpy() for part in keys]).astype(np.int64)
    return Intake(commands, requests, _guess_unknown(np.concatenate(sizes), trace), lengths)


def _or(column: NDArray[Any] | None, rows: int, default: float, dtype: type) -> NDArray[Any]:
    return np.full(rows, default, dtype) if column is None else column


def _frozen(time: Floats, item: Items, operation: Codes, ttl: Seconds) -> Commands:
    return Commands(
        frozen(time, np.float64),
        frozen(item, np.int32),
        frozen(operation, np.uint8),
        frozen(ttl, np.float32),
    )


def _with_changes(trace: Trace, requests: Commands, changes: Changes) -> tuple[Commands, Integers]:
    count = len(changes.item)
    ttl = _or(changes.ttl, count, np.nan, np.float32)
    columns: list[Any] = [np.empty(trace.requests + count, each.dtype) for each in requests]
    places = np.empty(trace.requests, np.int64)
    length = _merge(
        requests,
        frozen(_or(trace.details.status, trace.requests, _UNKNOWN, np.uint8), np.uint8),
        np.minimum(_PROMPT_SHARE * trace.duration / trace.counts, _PROMPT_FILL),
        _frozen(changes.time, changes.item, changes.operation, ttl),
        changes.position,
        Commands(*columns),
        places,
        np.full(trace.items + len(changes.other_keys), -1, np.int64),
        np.zeros(trace.requests, np.bool_),
    )
    return _frozen(*(column[:length] for column in columns)), places


@kernel
def _merge(
    requests: Commands,
    status: Codes,
    prompt: Floats,
    changes: Commands,
    position: Integers,
    merged: Commands,
    places: Integers,
    last_request: Integers,
    filled: Flags,
) -> int:
    """Leave out each fill, the write with which a client answers a miss, and give its read its TTL.

    A model fills on its own misses. Where it hits, the client would not have written.
    """
    length = change = 0
    clock = -np.inf
    for request in range(len(requests.item) + 1):
        while change < len(position) and position[change] == request:
            item, operation = changes.item[change], changes.operation[change]
            read = last_request[item]
            belongs = False
            if read >= 0 and requests.operation[read] == READ:
                delay = changes.time[change] - requests.time[read]
                if operation == WRITE and not filled[read]:
                    missed = status[read] != _HIT
                    if status[read] == _UNKNOWN:
                        missed = read == request - 1 or delay <= prompt[item]
                    belongs = filled[read] = missed and delay <= _LONGEST_FILL
                elif operation == EXPIRE and filled[read]:
                    belongs = delay <= _LONGEST_FILL
            if belongs:
                merged.ttl[places[read]] = changes.ttl[change]
            else:
                clock = merged.time[length] = max(clock, changes.time[change])
                merged.item[length], merged.operation[length] = item, operation
                merged.ttl[length] = changes.ttl[change]
                last_request[item] = -1
                length += 1
            change += 1
        if request < len(requests.item):
            look_ahead_in(requests.item, request, last_request)
            clock = merged.time[length] = max(clock, requests.time[request])
            merged.item[length] = requests.item[request]
            merged.operation[length] = requests.operation[request]
            merged.ttl[length] = requests.ttl[request]
            places[request], last_request[requests.item[request]] = length, request
            length += 1
    return length


@kernel
def _carry_ttls(item: Items, operation: Codes, ttl: Seconds, known: Seconds) -> None:
    """Give a command without a TTL the one that its key was last stored with, or else is next."""
    for now in range(len(item) - 1, -1, -1):
        if operation[now] <= WRITE and not np.isnan(ttl[now]):
            known[item[now]] = ttl[now]
    for now in range(len(item)):
        if operation[now] <= WRITE:
            if np.isnan(ttl[now]):
                ttl[now] = known[item[now]]
            known[item[now]] = ttl[now]


def _guess_unknown(sizes: Integers, trace: Trace) -> Integers:
    """A key that the log shows only in HEADs, 304s or Redis GETs takes the size of another key."""
    unknown = sizes == 1
    if unknown.all() or not unknown.any():
        return sizes
    if (changes := trace.changes) is not None:
        unknown[changes.item[changes.operation == WRITE]] = False
    if (response := trace.details.response) is not None:
        unknown[trace.item[(response > 200) & (response != 304)]] = False
    sizes[unknown] = np.random.default_rng(0).choice(sizes[~unknown], np.count_nonzero(unknown))
    return sizes
