"""What the scores at one capacity amount to."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.costs import Objective, miss_weights
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.servers.server import Server
from cachebench.trace import Trace, kept_share

_NOISE_DEVIATIONS = 2


@dataclass(frozen=True, eq=False)
class Ceiling:
    """A form of `optimal`, and what it says of the least `aim` for caches of its kind."""

    score: Score
    rival: Score | None
    """The best online policy of that kind."""
    noise: float
    narrower: "Ceiling | None" = None
    """That for caches with less freedom, which those of this kind could imitate."""
    is_rough: bool = False
    """Whether it prefetches with no regard to expiry and writes, and so may miss some gain."""

    @property
    def is_beaten(self) -> bool:
        return self.rival is not None and aim(self.score) - aim(self.rival) > self.noise

    @property
    def span(self) -> tuple[float, float]:
        """From the figure with the model's optimism to that without, and no worse than `rival`."""
        score, own = self.score, aim(self.score)
        optimism = score.optimism if score.objective == "requests" else score.cost_optimism
        low, high = sorted((own, own + (optimism or 0)))
        reached = 1.0 if self.rival is None else aim(self.rival)
        least, most = (1.0, 1.0) if self.narrower is None else self.narrower.span
        return min(low, reached, least), min(high, reached, most)

    def covered(self, lru: Score | None) -> float | None:
        """The share of the way here from LRU that `rival` goes."""
        if lru is None or self.rival is None or self.is_beaten:
            return None
        room = lru.miss_ratio - self.score.miss_ratio
        return (lru.miss_ratio - self.rival.miss_ratio) / room if room > self.noise else None


@dataclass(frozen=True, eq=False)
class Finding:
    """Each policy is None if it was not replayed."""

    capacity: ResolvedCapacity
    subject: Score
    """The policy to speak of: a server, or else LRU, the best online one or the first."""
    lru: Score | None
    on_demand: Ceiling | None
    """For a cache that loads only on a miss."""
    prefetching: Ceiling | None
    best: Score | None
    """The online policy with the fewest misses."""
    online: tuple[Score, ...]
    """All the online policies that keep to the capacity, the fewest misses first."""
    noise: float
    """The difference in miss ratio that chance alone could make."""
    saving: float | None
    """The share of this capacity that `best` could give up and still match LRU."""
    by_cost: Ceiling | None = None
    """For bytes or costs. Optimal minimises those, and so says nothing of the fewest misses."""

    @property
    def cheapest(self) -> Score | None:
        """The online policy that does best by the objective."""
        return min(self.online, key=aim, default=None)

    @property
    def aim_noise(self) -> float:
        """As `noise`, but in the objective. A few large or costly items make it larger."""
        return (self.by_cost or self).noise

    @property
    def ceilings(self) -> list[Ceiling]:
        """The one that most caches can aim at comes first."""
        return [ceiling for ceiling in (self.on_demand, self.prefetching) if ceiling]

    @property
    def beaten(self) -> bool:
        """Whether an online policy shows that the model misses something."""
        return any(ceiling and ceiling.is_beaten for ceiling in (*self.ceilings, self.by_cost))

    def summary(self) -> dict[str, Any]:
        on_demand, prefetching = self.on_demand, self.prefetching
        row, objective = self.subject.row(), self.subject.objective
        least = self.by_cost and list(self.by_cost.span)
        return {
            "capacity": self.capacity.amount,
            "unit": self.capacity.unit,
            "ttl": row["ttl"],
            "idle": row["idle"],
            "best_online": self.best and self.best.policy,
            "gap_covered": prefetching and prefetching.covered(self.lru),
            "optimal_beaten": self.beaten,
            "memory_saved": self.saving,
            "least_miss_ratio": on_demand and list(on_demand.span),
            "least_miss_ratio_with_prefetch": prefetching and list(prefetching.span),
            "least_cost_miss_ratio": least if objective == "cost" else None,
            "least_byte_miss_ratio": least if objective == "bytes" else None,
        }


def find(capacity: ResolvedCapacity, scores: Sequence[Score], trace: Trace) -> Finding:
    """The finding at `capacity`. `scores` are those of one setup, at every capacity."""
    here = [score for score in scores if score.capacity == capacity]
    lru = _first(score for score in here if is_policy(score.rule, "lru"))
    optimal = [score for score in here if is_policy(score.rule, "optimal")]
    # A server has overheads and settings of its own, so it is no rival to a bare policy.
    servers = [score for score in here if isinstance(score.rule, Server)]
    online = sorted(
        (s for s in here if s.knowledge == "online" and s.rule.hard_capacity and s not in servers),
        key=lambda score: (score.misses, score is not lru),
    )
    reference = _first(optimal) or here[0]
    variance = reference.miss_ratio * (1 - reference.miss_ratio)
    kept = min(kept_share(trace), capacity.replayed / capacity.amount)
    noise = _NOISE_DEVIATIONS * math.sqrt(variance / (reference.requests * kept))
    unevenness = _unevenness(trace, reference.objective)

    def ceiling(prefetches: bool, narrower: Ceiling | None = None) -> Ceiling | None:
        own = _first(score for score in optimal if score.rule.prefetches == prefetches)
        rivals = (score for score in online if prefetches or not score.rule.prefetches)
        if own is None:
            return None
        is_rough = prefetches and own.setup.can_invalidate(trace)
        rival = min(rivals, key=aim, default=None)
        found = Ceiling(own, rival, noise * unevenness, narrower, is_rough)
        return None if own.keeps_stale_items and found.is_beaten else found

    best = _first(online)
    saving = None if lru is None or best is None else _saving(lru, best, scores)
    subject, on_demand = _first(servers) or lru or best or here[0], ceiling(False)
    prefetching, by_cost = ceiling(True, on_demand), None
    if subject.objective != "requests":
        by_cost, on_demand, prefetching = on_demand or prefetching, None, None
    return Finding(
        capacity, subject, lru, on_demand, prefetching, best, tuple(online), noise, saving, by_cost
    )


def aim(score: Score) -> float:
    """The figure that policies try to lower: the miss ratio, by requests, bytes or cost."""
    weighted = {"bytes": score.byte_miss_ratio, "cost": score.cost_miss_ratio}.get(score.objective)
    return score.miss_ratio if weighted is None else weighted


def beaten_warnings(findings: Sequence[Finding]) -> list[str]:
    beaten = [c for each in findings for c in (*each.ceilings, each.by_cost) if c and c.is_beaten]
    if not beaten:
        return []
    winners = ", ".join(dict.fromkeys(c.rival.policy for c in beaten if c.rival))
    where = ", ".join(dict.fromkeys(str(c.score.capacity) for c in beaten))
    return [
        f"the model misses something in this traffic, so there is more room than optimal shows: "
        f"{winners} beats it online at {where}."
    ]


def percent(ratio: float) -> str:
    """A ratio as a percentage, never rounded to look like none or all."""
    if 0 < ratio < 0.01:
        return f"{100 * ratio:.{1 - math.floor(math.log10(100 * ratio))}f}%"
    return "over 99.9%" if 0.9995 <= ratio < 1 else f"{ratio:.1%}"


def _first(scores: Iterable[Score]) -> Score | None:
    return next(iter(scores), None)


def _unevenness(trace: Trace, objective: Objective) -> float:
    """How many times noisier a mean is when each request has the objective's weight."""
    costs = miss_weights(trace, objective)
    if not len(costs):
        return 1.0
    shares = trace.counts / trace.requests
    return math.sqrt(shares @ costs**2) / float(shares @ costs)


def _saving(lru: Score, best: Score, scores: Sequence[Score]) -> float | None:
    """Walk down `best`'s curve to where it misses as much as `lru`, between measured points."""
    if best.misses >= lru.misses:
        return None
    capacity = lru.capacity
    curve = [s for s in scores if s.policy == best.policy and s.capacity.unit == capacity.unit]
    curve = sorted(
        (s for s in curve if s.capacity.amount <= capacity.amount), key=lambda s: -s.capacity.amount
    )
    for larger, smaller in pairwise(curve):
        if smaller.misses >= lru.misses:
            shrink = smaller.capacity.amount / larger.capacity.amount
            if shrink < 1 / 3:  # Too far apart for the curve between them to be guessed.
                return None
            through = (lru.misses - larger.misses) / (smaller.misses - larger.misses)
            saving = 1 - larger.capacity.amount * float(shrink**through) / capacity.amount
            return saving if saving >= 0.005 else None
    return None
