"""Reads that a client sends only because of how an earlier read of their key went.

A GET follows EXISTS only on a hit. Django's `get_or_set` reads again after its fill, and a client
that takes a lock reads again before it. So other hits than the logged ones bring other requests.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.support.arrays import Flags, Floats, Items
from cachebench.support.deferred import pl
from cachebench.trace import Trace

_LONGEST_PAUSE = 2.0  # Seconds from an EXISTS to its GET.
_AT_ONCE = 0.1  # Seconds within which a client's next command comes.
_HABIT = 0.8  # The share of a pattern's reads or fills from which a client does so every time.
_FEW = 10


@dataclass(frozen=True, eq=False)
class Followers:
    """An entry for each request."""

    is_sure_hit: Flags
    """It follows a hit or a fill, and so stands for no use of its own."""
    is_guard: Flags
    """It is an EXISTS whose hit brings a GET."""
    is_read_back: Flags
    """A read follows its fill."""
    on_hit: Floats
    on_miss: Floats
    """The requests that are then sent, beyond those in the log."""

    def extra_requests(self, hits: Flags, first: int) -> float:
        return float(np.where(hits, self.on_hit, self.on_miss)[first:].sum())


def find_followers(trace: Trace, group: Items, is_probe: Flags) -> Followers | None:
    """`group` is each item's pattern. None if no client reads so."""
    latency = trace.details.latency if trace.source.fills else None
    if latency is None and not is_probe.any():
        return None
    order = np.argsort(trace.item, kind="stable")
    item, time, is_probe = trace.item[order], trace.time[order], is_probe[order]
    fetch = np.full(len(order), np.nan) if latency is None else latency[order]
    is_filled, pattern = ~np.isnan(fetch), group[item]
    pause = np.append(np.inf, np.where(np.diff(item) == 0, np.diff(time), np.inf))

    def share(part: Flags, whole: Flags) -> Floats:
        """In each request's pattern."""
        return np.asarray(
            (np.bincount(pattern, part) / np.bincount(pattern, whole).clip(1))[pattern]
        )

    is_found = is_probe & ~is_filled
    if (is_unfilled := trace.details.is_unfilled) is not None:
        is_found &= ~is_unfilled[order]
    is_fetched = _after_probes(is_found, ~is_probe, pause > _LONGEST_PAUSE)
    is_fetched &= share(is_fetched, ~is_probe) > _HABIT
    gets = is_probe * share(is_fetched, is_found)

    has_fills = np.bincount(pattern, is_filled)[pattern] >= _FEW
    is_repeat = ~is_filled & ~is_fetched & (pause < np.roll(fetch, 1) + _AT_ONCE)
    reads_back = has_fills & (share(is_repeat, is_filled) > _HABIT)
    is_repeat &= reads_back
    is_recheck = is_filled & (pause < _AT_ONCE) & ~np.roll(is_filled, 1)
    is_recheck &= has_fills & (share(is_recheck, is_filled) > _HABIT)
    if not (is_fetched | is_repeat | is_recheck).any():
        return None
    is_sure_hit = is_fetched | is_repeat
    on_hit = gets - (is_sure_hit | is_recheck)
    is_loaded = True if is_unfilled is None else ~is_unfilled[order]
    on_miss = (reads_back & ~is_recheck & is_loaded).astype(np.float64)
    place = np.argsort(order)
    return Followers(
        is_sure_hit[place], gets[place] > 0.5, reads_back[place], on_hit[place], on_miss[place]
    )


def _after_probes(is_found: Flags, is_read: Flags, begins: Flags) -> Flags:
    """Several clients may ask for one key at once, so reads are set against the open probes."""
    if not is_found.any():
        return is_found
    steps = pl.DataFrame({"run": np.cumsum(begins), "step": is_found * 1 - is_read})
    total = steps.select(pl.col("step").cum_sum().over("run"), "run")
    lowest = total.select(pl.col("step").cum_min().over("run").clip(None, 0))["step"].to_numpy()
    return np.asarray(is_read & (lowest == np.where(begins, 0, np.roll(lowest, 1))))
