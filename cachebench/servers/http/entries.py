"""A web cache's own entries, of which one key can have several: variants and slices."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.servers.http.columns import is_repeated
from cachebench.servers.http.log import Log
from cachebench.servers.http.stored_sizes import sizes_by_request
from cachebench.servers.http.values import combinations
from cachebench.servers.sizes import value_sizes
from cachebench.simulator.events import READ, EventStream, stream_of
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.errors import InputError

_MOST_SLICES = 50_000_000


class Slices(NamedTuple):
    """For each request."""

    size: Integers
    """The bytes of one, or 0 for the whole object."""
    first: Integers
    counts: Integers


@dataclass(frozen=True, eq=False)
class Entries:
    stream: EventStream
    """Its items are entries. A further slice of a request is a read that is no request."""
    request: Integers | None
    """For each event, the request that it stems from, or else one for the same key.

    None if the events are the requests.
    """
    owners: Items
    """The trace's item of each entry."""
    sizes: Integers
    """The bytes of each version of each entry."""

    def by_event(self, by_request: NDArray[Any]) -> NDArray[Any]:
        return by_request if self.request is None else by_request[self.request]

    def numbers(self, by_request: Floats) -> Floats:
        """By event, for `number_at`."""
        numbers = by_request[:1] if is_repeated(by_request) else self.by_event(by_request)
        return frozen(numbers, np.float64)

    def owned(self, outcome: Outcome, run: Run) -> Outcome:
        """`outcome` in terms of the trace's items."""
        stream = self.stream
        for records in (outcome.stays, outcome.refetches):
            if records is not None:
                records["item"] = self.owners[records["item"]]
        if run.trace.size is None:
            return outcome
        versions = stream.versions if len(stream.versions) else stream.items
        return replace(outcome, fetched_bytes=self.sizes[stream.of_requests(versions)])


def timed_stream(run: Run, with_versions: bool) -> EventStream:
    """With the logged fetch times, unless `--latency` gives one."""
    timed = replace(run, setup=replace(run.setup, latency=run.setup.latency or None))
    return stream_of(timed, for_server=True, with_versions=with_versions and run.in_bytes)


def entries_of(run: Run, log: Log, variant: Items | None, slices: Slices | None = None) -> Entries:
    trace, is_plain = run.trace, slices is None and (variant is None or not variant.any())
    stream = timed_stream(run, with_versions=is_plain)
    request = None
    if len(stream.is_request):
        of_item, request = np.zeros(stream.catalogue, np.int64), np.arange(trace.requests)
        of_item[trace.item] = request
        request = np.where(stream.is_request, stream.for_events(request), of_item[stream.items])
    sizes = value_sizes(trace, stream)
    if is_plain:
        return Entries(stream, request, np.arange(stream.catalogue, dtype=np.int32), sizes)

    variant = np.zeros(trace.requests, np.int32) if variant is None else variant
    whole = sizes[trace.item]
    if trace.size is not None and (of_variant := sizes_by_request(log, variant)) is not None:
        whole = np.where(trace.size[trace.item] > 1, of_variant, whole)
    reads, piece, size = np.arange(trace.requests), np.zeros(trace.requests, np.int64), whole
    if slices is not None:
        reads, piece, size = _cut(slices, whole)
    entry, example = combinations(trace.item[reads], variant[reads], piece)
    owners, sizes = trace.item[reads[example]], np.ones(len(example), np.int64)
    np.maximum.at(sizes, entry, size)
    is_request = np.diff(reads, prepend=-1) > 0
    source = reads
    if len(stream.is_request):
        source = np.flatnonzero(stream.is_request)[reads]
        changed, of_entry = _for_each_entry(stream, owners)
        order = np.argsort(np.append(source, changed), kind="stable")
        source = np.append(source, changed)[order]
        entry = np.append(entry, of_entry)[order].astype(np.int32)
        is_request = np.pad(is_request, (0, len(changed)))[order]

    def taken(column: NDArray[Any]) -> NDArray[Any]:
        return frozen(column[source] if len(column) else column, column.dtype)

    own = stream._replace(
        items=frozen(entry, np.int32),
        times=taken(stream.times),
        operations=taken(stream.operations),
        is_request=frozen(is_request, np.bool_),
        lifetimes=taken(stream.lifetimes),
        latencies=taken(stream.latencies),
        bytes=frozen(sizes, np.int64),
        catalogue=len(owners),
    )
    return Entries(own, source if request is None else request[source], owners, sizes)


def reads_of(stream: EventStream) -> NDArray[np.bool_]:
    return np.asarray(stream.all_operations() == READ)


def _cut(slices: Slices, whole: Integers) -> tuple[Integers, Integers, Integers]:
    """For each slice that is read: its request, its number and its bytes."""
    if slices.counts.sum() > max(_MOST_SLICES, 4 * len(whole)):
        raise InputError(
            f"the requests span more than the limit of {_MOST_SLICES:,} slices. "
            "Replay fewer with --limit, or give a larger slice."
        )
    reads, place = _repeated(slices.counts)
    piece, length = slices.first[reads] + place, slices.size[reads]
    size = np.where(length > 0, (whole[reads] - piece * length).clip(1, length), whole[reads])
    return reads, piece, size


def _for_each_entry(stream: EventStream, owners: Items) -> tuple[Integers, Integers]:
    """Each write or delete once for every entry of its key, beside that entry."""
    changed = np.flatnonzero(~stream.is_request)
    order, items = np.argsort(owners, kind="stable"), stream.items[changed]
    first, last = np.searchsorted(owners[order], items), np.searchsorted(owners[order], items + 1)
    copies, place = _repeated(last - first)
    return changed[copies], order[first[copies] + place]


def _repeated(counts: Integers) -> tuple[Integers, Integers]:
    """Each place as often as it counts, beside each copy's number from 0."""
    places = np.repeat(np.arange(len(counts)), counts)
    return places, np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
