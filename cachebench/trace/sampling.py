"""A sample of the keys of a trace that has been read whole."""

from dataclasses import replace

import numpy as np

from cachebench.support.arrays import Integers
from cachebench.support.spilling import pieces
from cachebench.trace import Sample, Trace, kept_share, logged_requests
from cachebench.trace.splitting import select_requests


def sample_keys(trace: Trace, one_in: int) -> tuple[Trace, Integers]:
    """The requests for one key in `one_in`, and the numbers that those items have in `trace`.

    The keys are taken at even steps in the order of their popularity. That errs far less than a
    draw by hash, which is all that a reader can do. `trace` must have `one_in` items or more.
    """
    kept = np.sort(np.argsort(-trace.counts, kind="stable")[one_in // 2 :: one_in])
    changes = trace.changes
    is_kept = np.zeros(trace.items + (len(changes.other_keys) if changes else 0), np.bool_)
    is_kept[kept] = is_kept[trace.items :: one_in] = True
    parts = pieces(trace.requests)
    rows = np.concatenate([np.flatnonzero(is_kept[trace.item[at]]) + at.start for at in parts])
    position = rows if trace.sample is None else trace.sample.position[rows]
    sample = Sample(kept_share(trace) / one_in, logged_requests(trace), position)
    if trace.size is not None and trace.sample is None:
        requested = trace.size * trace.counts.astype(np.float64)
        sample = replace(sample, logged_bytes=requested.sum(), kept_bytes=requested[kept].sum())
    part = select_requests(trace, rows, is_kept[changes.item] if changes else None)
    return replace(part.trace, sample=sample), kept
