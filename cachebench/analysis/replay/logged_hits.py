"""The check against reality: a replay's hit ratio beside the one that the server itself logged."""

import math
from dataclasses import dataclass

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
_TOO_FEW_HITS = {
    Cause.FIRST: "the cache was already warm when the log began",
    Cause.EVICTED: "the server has more memory than this capacity, or its items take less room",
    Cause.EXPIRED: "items live longer than these settings say, perhaps by a TTL that is not logged",
    Cause.INVALIDATED: "some of the logged writes and deletes do not remove their items",
    Cause.UNCACHEABLE: "the server stores responses that these settings do not, such as 404s",
    Cause.NOT_ADMITTED: "the server stores items that these settings turn away",
    Cause.BROKEN_CHAIN: "the server finds a block without those before it",
}
_TOO_MANY_HITS = {
    Status.MISS: "the server has less memory than this capacity or shorter lifetimes, keeps "
    "several copies of a key (Vary), or is one of several behind this log",
    Status.EXPIRED: "items expire sooner than these settings say, perhaps by a TTL that is not "
    "logged",
    Status.UNCACHEABLE: "the server passes requests by that this policy stores",
    Status.UNKNOWN: "many requests have no cache status, and may never have reached the cache",
}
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
    """Given only if they are far apart."""
    warm_start: WarmStart | None

    @property
    def gap(self) -> float:
        return abs(self.predicted - self.logged)

    @property
    def disagreement(self) -> str | None:
        return self.likely_cause and (
            f"The prediction and the log are {100 * self.gap:.1f} points apart. If the server ran "
            f"with these settings, the likely cause is that {self.likely_cause}."
        )


@dataclass(frozen=True, eq=False)
class LoggedHits:
    """What a log says of the requests from `first_scored` on."""

    trace: Trace
    status: Codes
    first_scored: int
    warm_start: WarmStart | None

    def compare(self, outcome: Outcome) -> HitRatios:
        trace, first = self.trace, self.first_scored
        status, hits = self.status[first:], outcome.hits[first:]
        lost, gained = np.zeros(len(Cause), np.int64), np.zeros(len(Status), np.int64)
        logged_misses = 0
        for piece in pieces(len(hits)):
            really_hit = status[piece] == _HIT
            logged_misses += int(np.count_nonzero(~really_hit))
            gained += np.bincount(status[piece][hits[piece] & ~really_hit], None, len(Status))
            is_lost = really_hit & ~hits[piece]
            if outcome.causes is None:
                lost[Cause.EVICTED] += np.count_nonzero(is_lost)
            else:
                lost += np.bincount(outcome.causes[first:][piece][is_lost], None, len(Cause))
        # As in a score, a sample's misses are scaled up, and set against the whole log's requests.
        scored = kept_share(trace) * (logged_requests(trace) - position_of(trace, np.array(first)))
        surplus = int(gained.sum() - lost.sum())
        logged, predicted = (
            max(1 - misses / float(scored), 0.0)
            for misses in (logged_misses, logged_misses - surplus)
        )
        cause = None
        is_noise = abs(surplus) <= 2 * math.sqrt(gained.sum() + lost.sum())
        if abs(predicted - logged) > _FAR_APART and not is_noise:
            cause = _TOO_MANY_HITS[Status(int(gained.argmax()))] if surplus > 0 else None
            cause = cause or _TOO_FEW_HITS[Cause(int(lost.argmax()))]
        return HitRatios(logged, predicted, cause, self.warm_start)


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
        return HitRatios(self.hit_ratio, predicted, cause, None)


def logged_hits_of(trace: Trace, first_scored: int) -> LoggedHits | CountedHits | None:
    """None if the log has no cache status, and no counters."""
    status = trace.details.status
    if status is None and trace.recording and (counters := trace.recording.counters):
        ratio = counters.hit_ratio(trace.time[first_scored], trace.time[-1])
        return None if ratio is None else CountedHits(trace, ratio, first_scored)
    if status is None or not status.any():
        return None
    return LoggedHits(trace, status, first_scored, find_warm_start(trace, first_scored))


def find_warm_start(trace: Trace, first_scored: int = 0) -> WarmStart | None:
    if trace.is_surveyed or (trace.details.status is None and trace.changes is None):
        return None
    unexplained = _hits_from_before(trace)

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
