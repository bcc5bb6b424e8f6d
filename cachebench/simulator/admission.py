"""The filters of `--admit`. None depends on what the cache holds, so each is decided in advance.

AdaptSize: Berger, Sitaraman and Harchol-Balter, "AdaptSize: orchestrating the hot object memory
cache in a content delivery network", NSDI 2017.
"""

from dataclasses import replace

import numpy as np

from cachebench.simulator.events import DELETE, EventStream, stream_of
from cachebench.simulator.policy import Run
from cachebench.simulator.setup import Writes
from cachebench.support.arrays import Flags, Floats, frozen
from cachebench.support.spilling import long_array, pieces

# Tunings come sooner at first, so that a short trace has some too.
_FIRST_INTERVAL, _LAST_INTERVAL = 1000, 250_000
_DECAY = 0.3  # Of past counts, over the longest interval.
_FORGOTTEN = 0.1  # A count below this is dropped.
_BINS_AN_OCTAVE = 4
_BISECTIONS = 40
_AS_GOOD = 0.999
_DICE = 1  # Keeps the filter's random numbers apart from a policy's.


def admitted_events(stream: EventStream, run: Run) -> Flags:
    """For each event, whether its item may be stored if it is missing. Empty if all may."""
    admission, events = run.setup.admission, len(stream.items)
    if admission is None:
        return frozen([], np.bool_)
    sized = stream.versions if len(stream.versions) else stream.items
    # A write is a use of its key, even where it only invalidates.
    writes: Writes = "ignore" if run.setup.writes == "ignore" else "store"
    plain = stream_of(replace(run, setup=replace(run.setup, writes=writes)))
    admitted = long_array(events, np.bool_)
    random = np.random.default_rng([run.seed, _DICE])
    if admission.kind == "adaptsize":
        _adapt(plain, run.capacity, random, admitted)
        return frozen(admitted, np.bool_)
    first_use = np.full(stream.catalogue, events)
    for piece in pieces(events):
        items, numbers = stream.items[piece], np.arange(piece.start, piece.stop)
        if admission.kind == "max-size":
            admitted[piece] = stream.bytes[sized[piece]] <= admission.amount
        elif admission.kind == "probability":
            admitted[piece] = random.random(len(items)) < admission.amount
        else:
            uses = _uses(plain, piece)
            np.minimum.at(first_use, items[uses], numbers[uses])
            admitted[piece] = numbers > first_use[items]
    return frozen(admitted, np.bool_)


def best_size_scale(counts: Floats, sizes: Floats, capacity: int) -> float:
    """The c for which admitting with the chance exp(-size / c) gives LRU the most hits.

    In the paper's model an item of rate r is held with the odds (exp(r T) - 1) exp(-size / c),
    where T is such that the cache is full. A small c can take longer to reach that state than the
    log lasts, so no item is held more surely than its count of requests would get it admitted.
    Items of like count and size are taken together.
    """
    if sizes.sum() <= capacity:
        return np.inf
    bins = np.rint(np.log2([counts, sizes]) * _BINS_AN_OCTAVE)
    _, group, members = np.unique(bins[0] + 2**10 * bins[1], False, True, True)
    rate, size = (np.bincount(group, values) / members for values in (counts, sizes))
    scales = 2 ** np.arange(np.log2(size.min()) - 1, np.log2(size.max()) + 4, 0.5)[:, None]
    reachable = -np.expm1(-rate * np.exp(-size / scales))
    low, high = np.full_like(scales, -40.0), np.full_like(scales, 60.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        uses = rate * 2**middle
        held = (1 + np.tanh((uses + np.log(-np.expm1(-uses)) - size / scales) / 2)) / 2
        held = np.minimum(held, reachable)
        is_over = (held @ (members * size) > capacity)[:, None]
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    # The model is of the steady state, which a cache that admits more reaches sooner.
    hits = held @ (members * rate)
    return float(scales[hits >= _AS_GOOD * hits.max()].max())


def _adapt(
    stream: EventStream, capacity: int, random: "np.random.Generator", admitted: Flags
) -> None:
    counts, scale, start = np.zeros(stream.catalogue), np.inf, 0
    while start < len(admitted):
        interval = min(max(start // 2, _FIRST_INTERVAL), _LAST_INTERVAL)
        piece = slice(start, start + interval)
        items = stream.items[piece]
        admitted[piece] = random.random(len(items)) < np.exp(-stream.bytes[items] / scale)
        counts *= _DECAY ** (interval / _LAST_INTERVAL)
        np.add.at(counts, items[_uses(stream, piece)], 1.0)
        known = np.flatnonzero((counts >= _FORGOTTEN) & (stream.bytes <= capacity))
        scale = best_size_scale(counts[known], stream.bytes[known].astype(float), capacity)
        start += interval


def _uses(stream: EventStream, piece: slice) -> Flags | slice:
    """Which events of `piece` are reads or writes."""
    return stream.operations[piece] < DELETE if len(stream.operations) else slice(None)
