"""The sizes of values and of their keys, from which a server works out the room that they take."""

import numpy as np

from cachebench.simulator.events import EventStream, all_keys
from cachebench.support.arrays import Integers
from cachebench.trace import Trace
from cachebench.trace.events import Operation


def name_lengths(trace: Trace, stream: EventStream) -> Integers:
    """The bytes of the key, for each version of each item."""
    return stream.for_versions(all_keys(trace).str.len_bytes().to_numpy().astype(np.int64))


def value_sizes(trace: Trace, stream: EventStream) -> Integers:
    """The bytes of each version of each item, or 1 if the log has no sizes.

    A key that the log shows only in HEADs, 304s or Redis GETs takes the size of another key.
    """
    sizes = stream.bytes.copy() if len(stream.bytes) else np.ones(stream.catalogue, np.int64)
    unknown = sizes == 1
    if unknown.all() or not unknown.any():
        return sizes
    if (changes := trace.changes) is not None:
        unknown[changes.item[changes.operation == Operation.WRITE]] = False
    if trace.source.fills and (latency := trace.details.latency) is not None:
        unknown[trace.item[~np.isnan(latency)]] = False
    if (response := trace.details.response) is not None:
        unknown[trace.item[(response > 200) & (response != 304)]] = False
    sizes[unknown] = np.random.default_rng(0).choice(sizes[~unknown], np.count_nonzero(unknown))
    return sizes
