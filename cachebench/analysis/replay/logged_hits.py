"""The check against reality: a replay's hit ratio beside the one that the server itself logged."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachebench.analysis.replay.extent import position_of
from cachebench.simulator.policy import Cause, Outcome
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.spilling import pieces
from cachebench.trace import Trace, kept_share, logged_requests
from cachebench.trace.events import Codes, Operation, Status

_FAR_APART = 0.02  # A little more than the servers' models are off by.

_HIT = int(Status.HIT)
_WARM_SHARE = 0.0025  # The share of hits from before the log that may be left in a score.
_FILL_SECONDS, _LEAST_FILLED = 1.0, 0.05
_WARMUPS = (5, 10, 15, 20, 30, 40, 50)  # In percent.
_MOST = 2 / 3  # Of the requests on which the two differ, a cause must account for this share.
# Each cause, with what the requests on which the two differ have in common.
_TOO_FEW_HITS = {
    Cause.FIRST: "the server's key joins what this replay tells apart, or it held items for longer "
    "before the log began: {} hit in the log on a key's first request",
    Cause.EVICTED: "the server has more memory than this capacity, or its items take less room: "
    "{} hit in the log after this replay had evicted them",
    Cause.EXPIRED: "items live longer than these settings say: {} hit in the log after they had "
    "expired in this replay",
    Cause.INVALIDATED: "some of the logged writes and deletes do not remove their items: {} hit in "
    "the log after one",
    Cause.UNCACHEABLE: "the server stores responses that these settings do not: {} hit in the log "
    "and are uncacheable in this replay",
    Cause.NOT_ADMITTED: "the server stores items that these settings turn away: {} hit in the log "
    "before this replay had admitted them",
    Cause.BROKEN_CHAIN: "the server finds a block without those before it: {} hit in the log so",
}
_WAS_WARM = "the cache was already warm when the log began: {} hit on a key's first request"
_TOO_MANY_HITS = {
    Status.MISS: "the server did not have items that this replay holds, as with less memory, a "
    "finer key or several servers: {} are logged as plain misses",
    Status.EXPIRED: "items expire sooner than these settings say: {} are logged as expired",
    Status.UNCACHEABLE: "the server passes requests by that this replay stores: {} are logged as "
    "passed by",
}
_OVERLAP = (
    "requests overlap with fetches, whose times are not logged: {} missed within a second of "
    "another miss for the same key"
)
_TOO_MANY_COUNTED = (
    "something that the recording does not show took memory or keys, such as a client's buffer, a "
    "refused write or a flush, or the application does not store every key that it misses"
)
_TOO_FEW_COUNTED = (
    "the server counts hits for commands that the model does not know, or its keys take less room"
)


@dataclass(frozen=True)
class WarmStart:
    """The log has hits on the first requests of keys, so the cache held them before it began."""

    share: float
    """Of the scored requests."""
    warmup: int
    """The percentage of the log after which few are left, or else the longest that is sensible."""
    is_enough: bool

    @property
    def advice(self) -> str:
        remedy = "nearly all of them" if self.is_enough else "some, and a longer log more"
        return (
            f"The log starts with a warm cache: {self.share:.1%} of the requests hit on keys that "
            f"a replay has not seen yet. --warmup {self.warmup}% leaves out {remedy}."
        )


@dataclass(frozen=True)
class HitRatios:
    """Hit ratios over the same scored requests."""

    logged: float
    predicted: float
    likely_cause: str | None
    """Given only if they are far apart, and the requests on which they differ show one."""
    warm_start: WarmStart | None
    is_far: bool = False
    seeded: float = 0.0
    """The share that hit on their key's first request in the replay too, which started warm."""
    what_ifs: tuple[str, ...] = ()
    """The flags that are known to make the replay differ from the server that wrote the log."""

    @property
    def gap(self) -> float:
        return abs(self.predicted - self.logged)

    @property
    def change(self) -> str:
        return f"{100 * (self.predicted - self.logged):+.1f} points"

    @property
    def disagreement(self) -> str | None:
        """Nothing in a log says which settings it was written under."""
        if self.what_ifs or not self.is_far:
            return None
        cause = "the replay lacks something, and the log does not show what"
        if self.likely_cause:
            cause = f"the likely cause is that {self.likely_cause}"
        return (
            f"If the server had other settings than these, they would change its hit ratio by "
            f"{self.change}. If it had these, {cause}."
        )


@dataclass(frozen=True, eq=False)
class LoggedHits:
    """What a log says of the requests from `first_scored` on."""

    trace: Trace
    status: Codes
    first_scored: int

    @cached_property
    def _from_before(self) -> Integers:
        return _hits_from_before(self.trace)

    def compare(self, outcome: Outcome) -> HitRatios:
        """Lines without a status passed no cache, and are part of neither ratio."""
        trace, first = self.trace, self.first_scored
        status, hits = self.status[first:], outcome.hits[first:]
        lost, gained = np.zeros(len(Cause), np.int64), np.zeros(len(Status), np.int64)
        logged_misses = known = 0
        for piece in pieces(len(hits)):
            really_hit = status[piece] == _HIT
            really_missed = ~really_hit & (status[piece] != Status.UNKNOWN)
            logged_misses += int(np.count_nonzero(really_missed))
            known += int(np.count_nonzero(status[piece]))
            gained += np.bincount(status[piece][hits[piece] & really_missed], None, len(Status))
            is_lost = really_hit & ~hits[piece]
            if outcome.causes is None:
                lost[Cause.EVICTED] += np.count_nonzero(is_lost)
            else:
                lost += np.bincount(outcome.causes[first:][piece][is_lost], None, len(Cause))
        # As in a score, a sample's misses are scaled up, and set against the whole log's requests.
        scored = kept_share(trace) * (logged_requests(trace) - position_of(trace, np.array(first)))
        surplus = int(gained.sum() - lost.sum())
        logged, predicted = (
            max(1 - misses / (float(scored) * known / len(hits)), 0.0)
            for misses in (logged_misses, logged_misses - surplus)
        )
        is_seeded = outcome.hits[self._from_before]
        seeded = int(np.count_nonzero(self._from_before[is_seeded] >= first)) / len(hits)
        warm = _warm_start(trace, first, self._from_before[~is_seeded])
        if is_seeded.any() and warm is not None and not warm.is_enough:
            warm = None  # The replay started with all that could have been there.
        is_noise = abs(surplus) <= 2 * math.sqrt(gained.sum() + lost.sum())
        is_far = abs(predicted - logged) > _FAR_APART and not is_noise
        cause = self._cause(outcome, lost, gained) if is_far else None
        return HitRatios(logged, predicted, cause, warm, is_far, seeded)

    def _cause(self, outcome: Outcome, lost: Integers, gained: Integers) -> str | None:
        if gained.sum() < lost.sum():
            count, cause = lost.max(), Cause(int(lost.argmax()))
            text = _WAS_WARM if cause == Cause.FIRST and self._thin_out() else _TOO_FEW_HITS[cause]
        else:
            count, text = gained.max(), _TOO_MANY_HITS[Status(int(gained.argmax()))]
            if (overlapping := self._overlapping(outcome)) >= _MOST * gained.sum():
                count, text = overlapping, _OVERLAP
        share = count / max(gained.sum(), lost.sum())
        return (
            text.format(f"{share:.0%} of the requests that make the gap")
            if share >= _MOST
            else None
        )

    def _thin_out(self) -> bool:
        """Hits from before the log do, and hits under a coarser key do not."""
        return bool(np.mean(self._from_before < self.trace.requests / 2) > _MOST)

    def _overlapping(self, outcome: Outcome) -> int:
        """The replay's hits that are logged as misses just after another logged miss."""
        trace = self.trace
        if trace.details.latency is not None or not trace.has_clock:
            return 0
        missed = np.flatnonzero((self.status == Status.MISS) | (self.status == Status.EXPIRED))
        missed = missed[np.argsort(trace.item[missed], kind="stable")]
        is_close = (np.diff(trace.item[missed]) == 0) & (np.diff(trace.spread_time[missed]) < 1)
        close = missed[1:][is_close]
        return int(np.count_nonzero(outcome.hits[close[close >= self.first_scored]]))


@dataclass(frozen=True, eq=False)
class CountedHits:
    """What a recorded server's own counters say of the requests from `first_scored` on."""

    trace: Trace
    hit_ratio: float
    first_scored: int

    def compare(self, outcome: Outcome) -> HitRatios:
        trace, first = self.trace, self.first_scored
        requests = logged_requests(trace) - int(position_of(trace, np.array(first)))
        requests += round(outcome.statistics.get("extra_requests", 0))
        misses = np.count_nonzero(~outcome.hits[first:]) / kept_share(trace)
        predicted, cause = max(1 - float(misses) / max(requests, 1), 0.0), None
        if abs(predicted - self.hit_ratio) > _FAR_APART:
            cause = _TOO_MANY_COUNTED if predicted > self.hit_ratio else _TOO_FEW_COUNTED
        return HitRatios(self.hit_ratio, predicted, cause, None, is_far=cause is not None)


def logged_hits_of(trace: Trace, first_scored: int) -> LoggedHits | CountedHits | None:
    """None if the log has no cache status, and no counters."""
    status = trace.details.status
    if status is None and trace.recording and (counters := trace.recording.counters):
        ratio = counters.hit_ratio(trace.time[first_scored], trace.time[-1])
        return None if ratio is None else CountedHits(trace, ratio, first_scored)
    if status is None or trace.logged_hit_ratio is None or not status[first_scored:].any():
        return None
    return LoggedHits(trace, status, first_scored)


def find_warm_start(trace: Trace, first_scored: int = 0) -> WarmStart | None:
    if trace.is_surveyed or (trace.details.status is None and trace.changes is None):
        return None
    return _warm_start(trace, first_scored, _hits_from_before(trace))


def _warm_start(trace: Trace, first_scored: int, unexplained: Integers) -> WarmStart | None:
    def share_from(start: int) -> float:
        return int(np.count_nonzero(unexplained >= start)) / (trace.requests - start)

    if share_from(first_scored) <= 2 * _WARM_SHARE:
        return None
    for percent in _WARMUPS:
        if is_enough := share_from(trace.requests * percent // 100) <= _WARM_SHARE:
            break
    percent = max(percent, math.ceil(100 * first_scored / trace.requests))
    return WarmStart(share_from(first_scored), percent, is_enough)


def _hits_from_before(trace: Trace) -> Integers:
    """The first requests that hit, though the log shows no write before them."""
    status, changes = trace.details.status, trace.changes
    first_request = np.empty(trace.items, np.int64)
    _find_first_requests(trace.item, first_request)
    written_before, filled = np.zeros((2, trace.items), np.bool_)
    if changes is not None:
        writes = changes.select(
            (changes.operation == Operation.WRITE) & (changes.item < trace.items)
        )
        first = first_request[writes.item]
        written_before[writes.item[writes.position <= first]] = True
        filled[writes.item[writes.time <= trace.time[first] + _FILL_SECONDS]] = True
    if status is not None:
        return np.compress((status[first_request] == _HIT) & ~written_before, first_request)
    # Without a status, as in Redis's log, a read hit if the client did not go on to set its key.
    # That holds where clients fill, and for keys that thin out: refused writes would not.
    unfilled = first_request[~filled]
    early = np.count_nonzero(unfilled < trace.requests / 2)
    shows_hits = (filled & ~written_before).mean() > _LEAST_FILLED and 3 * early > 2 * len(unfilled)
    return unfilled if shows_hits else unfilled[:0]


@kernel
def _find_first_requests(item: Items, first_request: Integers) -> None:
    items = 0
    for now in range(len(item)):
        if item[now] == items:
            first_request[items] = now
            items += 1
