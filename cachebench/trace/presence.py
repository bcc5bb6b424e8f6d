"""Which keys a server held when its recording began.

The survey names some or all of them. A key whose first read no fill follows was either held or is
never stored, and the surveys tell how many of each there are.
"""

import numpy as np

from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Operation, Status
from cachebench.trace.patterns import find_patterns, match_patterns
from cachebench.trace.recording import Recording

_LATE = 0.9  # A key that is read after this share of the log should still be there at its end.
_PERIODS = 8
_SAME_MISS = 1.0  # Seconds. Of reads this close, a lock may let only the last one fill.
_NOISE = 2.0  # Standard deviations, within which a sample cannot tell a share from the whole.


def find_present(trace: Trace, recording: Recording, filled: Integers) -> tuple[Flags, Flags]:
    """For each item, whether it was held at the start, and whether it was ever stored.

    `filled` are the requests that a fill follows.
    """
    changes, items = trace.changes, trace.items
    first = np.unique(trace.item, return_index=True)[1]
    is_written, is_changed_first = np.zeros((2, items), np.bool_)
    if changes is not None:
        stores = (changes.item < items) & (changes.operation != Operation.EXPIRE)
        own = changes.select(stores)
        is_written[own.item[own.operation == Operation.WRITE]] = True
        is_changed_first[own.item[own.position <= first[own.item]]] = True
    weight = _surveyed(trace.keys, recording.before, pl.col("weight"))
    was_there = weight > 0
    if trace.details.status is not None:
        is_present = was_there | ((trace.details.status[first] == Status.HIT) & ~is_changed_first)
        return is_present, is_present | is_written

    after = _surveyed(trace.keys, recording.after, pl.col("size").is_not_null() * 2 - 1)
    filled_at = np.full(items, np.inf)
    np.minimum.at(filled_at, trace.item[filled], trace.time[filled])
    may_be = ~is_changed_first & (filled_at - trace.time[first] > _SAME_MISS)
    group = match_patterns(trace.keys, find_patterns(trace.keys, trace.counts))
    fills = np.isin(group, group[trace.item[filled]])
    is_present = was_there | (may_be & np.where(is_written, fills, after > 0))
    if (recording.before["weight"] > 1).any():
        last = np.zeros(items)
        last[trace.item] = (trace.time - trace.time[0]) / max(trace.duration, 1e-9)
        for each in np.unique(group[may_be & ~is_present]):
            member = may_be & (group == each)
            doubtful = np.flatnonzero(member & ~is_present)
            found = weight[member]
            wanted = found.sum() + _NOISE * np.sqrt((found * (found - 1)).sum())
            late = after[member & ~is_written & (last > _LATE) & (after != 0)]
            if fills[doubtful[0]] and len(late):
                wanted = max(wanted, member.sum() - (late < 0).mean() * len(doubtful))
            # A key that is gone by the end was more likely there if it was last read long before.
            is_gone = (after[doubtful] < 0) & ~is_written[doubtful]
            doubt = np.where(is_gone, last[doubtful], -trace.counts[doubtful])
            more = max(round(wanted - (member & is_present).sum()), 0)
            is_present[doubtful[np.argsort(doubt, kind="stable")[:more]]] = True
        # A key may also have been there, and have gone before its first read.
        kind = group * 2 * _PERIODS + first_read_kinds(trace, filled)
        is_open = ~may_be & (weight == 0)
        missed = np.bincount(kind, ~may_be * (weight - 1).clip(0))
        chance = (missed / np.bincount(kind, is_open).clip(1))[kind]
        is_present |= is_open & (np.random.default_rng(0).random(items) < chance)
    return is_present, is_present | is_written


def first_read_kinds(trace: Trace, filled: Integers) -> Integers:
    """A number for each item, by when it is first read and whether that read is filled."""
    first = np.unique(trace.item, return_index=True)[1]
    return np.asarray(first * _PERIODS // trace.requests * 2 + np.isin(first, filled))


def _surveyed(keys: pl.Series, survey: pl.DataFrame, value: pl.Expr) -> Floats:
    """`value` for each key, or 0 if the survey lacks it."""
    values = survey.select("key", value=value.cast(pl.Float64))
    joined = keys.to_frame("key").join(values, "key", "left", maintain_order="left")
    return joined["value"].fill_null(0).to_numpy()
