"""How far to trust figures that are estimated from a sample of the keys.

A *margin* is the distance from an estimate within which the whole log's figure lies about 19 times
in 20. It has four sources: which keys were drawn, how much room they leave in the shrunken cache,
the heavy keys that were not drawn, and items that fit the real cache but not the shrunken one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.support.arrays import Flags, Floats
from cachebench.support.spilling import pieces
from cachebench.trace import Trace

NOTABLE_MARGIN = 0.03

_DEVIATIONS = 2
_LEAST_SHARE = 0.02  # Of the requests, that a change of capacity is taken to be able to sway.
_MOST_LEVERAGE = 0.9
_UNLUCKY = 3.7  # Of keys that a sample expects this many of, it draws none one time in 40.


@dataclass(frozen=True)
class Margins:
    miss_ratio: float
    byte_miss_ratio: float | None = None
    corrected_byte_miss_ratio: float | None = None
    """A better estimate than the sample's own, if the whole log's bytes are known."""


class Estimated(Protocol):
    """One policy's result at one capacity."""

    @property
    def capacity(self) -> ResolvedCapacity: ...

    @property
    def margins(self) -> Margins | None: ...


def estimate_margins(
    trace: Trace, hits: Flags, first_scored: int, requests: int, capacity: ResolvedCapacity
) -> Margins | None:
    """None unless `trace` is a sample. `requests` are the scored ones of the whole log."""
    if (sample := trace.sample) is None:
        return None
    asked, missed = np.zeros((2, trace.items))
    for piece in pieces(trace.requests - first_scored):
        items, hit = trace.item[first_scored:][piece], hits[first_scored:][piece]
        asked += np.bincount(items, minlength=trace.items)
        missed += np.bincount(items[~hit], minlength=trace.items)
    if not asked.any():
        return Margins(1.0, None if trace.size is None else 1.0)
    is_new = np.arange(trace.items) > trace.item[:first_scored].max(initial=-1)
    room = trace.size if capacity.in_bytes and trace.size is not None else np.ones(trace.items)
    kept, logged = sample.kept_bytes, sample.logged_bytes
    drawn = kept / sample.rate / logged if kept and logged else 1.0
    cache = _ShrunkenCache(sample.rate, capacity, room.astype(float), asked, missed, is_new, drawn)
    by_request = cache.request_margin(1 / sample.rate / requests)
    if trace.size is None:
        return Margins(by_request)
    size = trace.size.astype(np.float64)
    if kept and logged:
        estimate, margin = cache.byte_estimate(size * drawn / (size @ asked))
        return Margins(by_request, margin, estimate)
    # The keys that were not drawn may hold as many bytes as the heaviest that were.
    share = size * asked / (size @ asked)
    unknown = _DEVIATIONS * math.sqrt((1 - sample.rate) * (share @ share))
    adjusted = abs(asked.sum() / sample.rate / requests - 1)
    margin = math.hypot(cache.byte_estimate(size / (size @ asked))[1], unknown) + adjusted
    return Margins(by_request, min(margin, 1.0))


def margin_warnings(results: Iterable[Estimated], trace: Trace) -> list[str]:
    """Name the widest margin of each kind, if it is notable."""
    known = [(one.capacity, one.margins) for one in results if one.margins is not None]
    if trace.sample is None or not known:
        return []
    warnings = []
    for name in ("miss_ratio", "byte_miss_ratio"):
        margins = [(getattr(margins, name) or 0.0, capacity) for capacity, margins in known]
        widest, capacity = max(margins, key=lambda pair: pair[0])
        if widest > NOTABLE_MARGIN:
            warnings.append(
                f"from a sample of {100 * trace.sample.rate:.3g}% of the keys, the "
                f"{name.replace('_', ' ')} at {capacity} may be off by {100 * widest:.0f} points. "
                "Raise --sample, or leave it out."
            )
    return warnings


@dataclass(frozen=True, eq=False)
class _ShrunkenCache:
    """Each array has an entry for each key of the sample.

    A `weight` is what one of a key's requests counts for, as a share of the whole log.
    """

    rate: float
    capacity: ResolvedCapacity
    room: Floats
    asked: Floats
    missed: Floats
    is_new: Flags
    bytes_drawn: float
    """The requested bytes that the sample stands for, over the whole log's; 1 if unknown."""

    def request_margin(self, weight: float) -> float:
        """For the estimate that takes every request that the sample lacks for a hit."""
        asked, missed = self.asked * weight, self.missed * weight
        lacking, heavy = 1 - asked.sum(), _heavy_miss_ratio(asked, missed)
        estimate = min(missed.sum(), 1.0)
        ends = sorted([estimate, estimate + heavy * lacking])
        # The lacking requests may be spread over so many keys that a small cache misses them.
        held = self.capacity.replayed / max(self.room.mean(), 1)
        astray = lacking * max(heavy, math.exp(-lacking * held / _UNLUCKY) if lacking > 0 else 0)
        return self._margin(missed, np.full(len(asked), weight), estimate, ends, astray)

    def byte_estimate(self, weight: Floats) -> tuple[float, float]:
        """The byte miss ratio and its margin. The lacking bytes fare as the heaviest do."""
        asked, missed = self.asked * weight, self.missed * weight
        lacking, heavy = 1 - asked.sum(), _heavy_miss_ratio(asked, missed)
        estimate = float(np.clip(missed.sum() + heavy * lacking, 0, 1))
        # A key that sets that ratio cannot also vouch for it.
        leverage = np.minimum(asked**2 / (asked @ asked), _MOST_LEVERAGE)
        scatter, astray = (missed - heavy * asked) / (1 - leverage), lacking * max(heavy, 1 - heavy)
        return estimate, self._margin(scatter, weight, estimate, [estimate] * 2, astray)

    def _margin(
        self, scatter: Floats, weight: Floats, estimate: float, ends: list[float], astray: float
    ) -> float:
        """`scatter` is each key's part in the estimate's error, and `ends` a range of its value."""
        drawn = math.sqrt((1 - self.rate) * (scatter @ scatter))
        # The slope of a miss ratio against the log of the capacity, as real curves go: steepest
        # halfway between missing everything and missing only the first requests.
        avoidable, hit = ends[1] - float(weight @ self.is_new), 1 - ends[0]
        slope = math.sqrt(max(avoidable, _LEAST_SHARE) * max(hit, _LEAST_SHARE)) / 2
        squeezed = (self.room > self.capacity.replayed) & (self.room <= self.capacity.amount)
        bias = float((weight * (self.missed - self.is_new).clip(0)) @ squeezed)
        # The two go partly together: a surplus of keys brings more misses, and leaves less room.
        reach = slope * self._reach_error()
        chance = math.hypot(_DEVIATIONS * math.sqrt(drawn**2 + drawn * reach + reach**2), astray)
        return float(min(chance + bias, max(estimate, 1 - estimate)))

    def _reach_error(self) -> float:
        """The relative error in the capacity that the shrunken cache stands for."""
        replayed = self.capacity.replayed
        fitting = self.room[self.room <= self.capacity.amount]
        typical = fitting @ fitting / max(fitting.sum(), 1)
        rounding = abs(math.log(replayed / (self.capacity.amount * self.rate)))
        # Large items that were not drawn take room in the real cache alone.
        undrawn = max(-math.log(self.bytes_drawn), 0) if self.capacity.in_bytes else 0
        return math.hypot(math.sqrt((1 - self.rate) * typical / replayed), undrawn) + rounding


def _heavy_miss_ratio(asked: Floats, missed: Floats) -> float:
    """That of the keys with the most weight, whose luck decides what a sample lacks."""
    return float(missed @ asked / (asked @ asked))
