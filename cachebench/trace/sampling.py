"""A sample of the keys of a trace that has been read whole."""

from dataclasses import replace

import numpy as np

from cachebench.support.arrays import Integers
from cachebench.support.spilling import pieces
from cachebench.trace import Sample, Trace, kept_share, logged_requests
from cachebench.trace.events import Changes


def sample_keys(trace: Trace, one_in: int) -> tuple[Trace, Integers]:
    """The requests for one key in `one_in`, and the numbers that those items have in `trace`.

    The keys are taken at even steps in the order of their popularity. That errs far less than a
    draw by hash, which is all that a reader can do. `trace` must have `one_in` items or more.
    """
    kept = np.sort(np.argsort(-trace.counts, kind="stable")[one_in // 2 :: one_in])
    changes = trace.changes
    others = np.arange(0, 0 if changes is None else len(changes.other_keys), one_in)
    number = np.full(
        trace.items + (0 if changes is None else len(changes.other_keys)), -1, np.int32
    )
    number[np.append(kept, trace.items + others)] = np.arange(len(kept) + len(others))
    is_kept = number >= 0
    rows = np.concatenate(
        [
            piece.start + np.flatnonzero(is_kept[trace.item[piece]])
            for piece in pieces(trace.requests)
        ]
    )
    position = rows if trace.sample is None else trace.sample.position[rows]
    sample = Sample(kept_share(trace) / one_in, logged_requests(trace), position)
    if trace.size is not None and trace.sample is None:
        requested = trace.size * trace.counts.astype(np.float64)
        sample = replace(sample, logged_bytes=requested.sum(), kept_bytes=requested[kept].sum())
    return replace(
        trace,
        time=trace.time[rows],
        item=number[trace.item[rows]],
        keys=trace.keys.gather(kept),
        size=None if trace.size is None else trace.size[kept],
        sample=sample,
        details=trace.details.select(rows),
        changes=changes and _kept_changes(changes, number, others, rows),
    ), kept


def _kept_changes(
    changes: Changes, number: np.ndarray, others: Integers, rows: Integers
) -> Changes:
    kept = changes.select(np.flatnonzero(number[changes.item] >= 0))
    return replace(
        kept,
        position=np.searchsorted(rows, kept.position),
        item=number[kept.item],
        other_keys=changes.other_keys.gather(others),
        other_sizes=None if changes.other_sizes is None else changes.other_sizes[others],
    )
