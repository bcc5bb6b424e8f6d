"""libCacheSim's oracleGeneral: 24 bytes a request, with no header."""

from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from cachebench.support import progress
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl
from cachebench.support.errors import OutputError
from cachebench.support.text import printable
from cachebench.support.units import format_bytes
from cachebench.trace import Trace

SUFFIXES = (".oracleGeneral", ".oracleGeneral.zst")

RECORD = np.dtype([("time", "<u4"), ("key", "<u8"), ("size", "<u4"), ("next", "<i8")])
_LARGEST_U32 = 2**32 - 1
_CHUNK_REQUESTS = 2**20


def write(trace: Trace, file: BinaryIO) -> list[str]:
    """Write `trace`, and return what the format could not keep of it."""
    losses: list[str] = []
    ids, sizes, origin = _ids(trace, losses), _sizes(trace, losses), _origin(trace, losses)
    following = np.empty(trace.requests, np.int64)
    _number_next_requests(trace.item, np.full(trace.items, -1, np.int64), following)
    with progress.task("Writing oracleGeneral", trace.requests) as update:
        has_fractions = False
        for start in range(0, trace.requests, _CHUNK_REQUESTS):
            rows = slice(start, start + _CHUNK_REQUESTS)
            item, seconds = trace.item[rows], np.floor(trace.time[rows])
            has_fractions |= bool((seconds != trace.time[rows]).any())
            records = np.empty(len(item), RECORD)
            records["time"], records["next"] = seconds + origin, following[rows]
            records["key"], records["size"] = ids[item], sizes[item]
            file.write(records.tobytes())
            update(start)
    if has_fractions:
        losses.append(
            "oracleGeneral keeps whole seconds, so times were rounded down. The order of requests "
            "is kept, but fits and policies that use time will differ. Parquet keeps every digit."
        )
    return losses


def _ids(trace: Trace, losses: list[str]) -> NDArray[np.uint64]:
    """The keys themselves if all are plain 64-bit numbers. Never hashes, which could collide."""
    numbers = trace.keys.cast(pl.UInt64, strict=False)
    if numbers.cast(pl.String).eq_missing(trace.keys).all():
        return numbers.to_numpy()
    losses.append(
        "oracleGeneral keys are 64-bit numbers, so keys were numbered from 1 in order of their "
        "first request."
    )
    return np.arange(1, trace.items + 1, dtype=np.uint64)


def _sizes(trace: Trace, losses: list[str]) -> Integers:
    if trace.size is None:
        losses.append("The trace has no sizes, so each item was given 1 byte.")
        return np.ones(trace.items, np.int64)
    largest = int(trace.size.argmax())
    if trace.size[largest] > _LARGEST_U32:
        raise OutputError(
            f"oracleGeneral holds sizes below 4 GiB, but {printable(trace.keys[largest], 60)} has "
            f"{format_bytes(trace.size[largest])}. Write .parquet or .csv, or pass --size-col none."
        )
    return trace.size


def _origin(trace: Trace, losses: list[str]) -> int:
    """What to add to `trace.time`, so that whole seconds fit in 32 bits."""
    first, last = int(np.floor(trace.time[0])), int(trace.time[-1])
    if not trace.has_clock:
        losses.append("The trace has no clock, so each request's number was written as its time.")
    if first + trace.origin >= 0 and last + trace.origin <= _LARGEST_U32:
        return trace.origin
    if last - first > _LARGEST_U32:
        raise OutputError(
            "oracleGeneral's clock holds 136 years, and this trace is longer. Check --time-unit, "
            "or write .parquet or .csv."
        )
    losses.append("The times do not fit oracleGeneral's 32-bit clock, so they now start at 0.")
    return -first


@kernel
def _number_next_requests(item: Items, upcoming: Integers, following: Integers) -> None:
    """For each request, the number (from 1) of its item's next request, or -1 if there is none."""
    for now in range(len(item) - 1, -1, -1):
        following[now] = upcoming[item[now]]
        upcoming[item[now]] = now + 1
