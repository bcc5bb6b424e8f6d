"""What the scores at one capacity amount to, in numbers and in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from cachebench.engine.cells import ResolvedCapacity
from cachebench.engine.scoring import Score
from cachebench.policies.registry import is_policy

_NOISE_DEVIATIONS = 2


@dataclass(frozen=True, eq=False)
class Finding:
    """Each policy is None if it was not replayed."""

    capacity: ResolvedCapacity
    lru: Score | None
    optimal: Score | None
    best: Score | None
    """The online policy with the fewest misses."""
    noise: float
    """The difference in miss ratio that chance alone could make."""
    saving: float | None
    """The share of this capacity that `best` could give up and still match LRU."""
    fits_poorly: bool
    """Whether the fit's own checks found that the model does not describe the traffic."""

    @property
    def beaten(self) -> bool:
        """Whether an online policy shows that `optimal` is no bound here."""
        if self.optimal is None or self.best is None:
            return False
        return self.optimal.miss_ratio - self.best.miss_ratio > self.noise

    @property
    def covered(self) -> float | None:
        """The share of the way from LRU to `optimal` that `best` goes."""
        if self.lru is None or self.optimal is None or self.best is None or self.beaten:
            return None
        room = self.lru.miss_ratio - self.optimal.miss_ratio
        return (self.lru.miss_ratio - self.best.miss_ratio) / room if room > self.noise else None

    def sentences(self) -> list[str]:
        return [text for text in (self._about_optimal(), self._about_best()) if text]

    def summary(self) -> dict[str, Any]:
        return {
            "capacity": self.capacity.amount,
            "unit": self.capacity.unit,
            "best_online": self.best and self.best.policy,
            "gap_covered": self.covered,
            "optimal_beaten": self.beaten,
            "memory_saved": self.saving,
        }

    def _about_optimal(self) -> str | None:
        lru, optimal = self.lru, self.optimal
        if optimal is None:
            return f"LRU misses {percent(lru.miss_ratio)} of the requests." if lru else None
        reached = percent(optimal.miss_ratio)
        if self.beaten and self.best is not None:
            return (
                f"The model does not fit this traffic, so optimal ({reached} misses) is no bound "
                f"here: {self.best.policy} beats it online, with {percent(self.best.miss_ratio)}."
            )
        name = "The optimal causal policy"
        if self.fits_poorly:
            name = "Optimal, which is no bound here since the model fits poorly,"
        elif optimal.knowledge == "hindsight":
            name += ", with hindsight,"
        if lru is None:
            return f"{name} misses {reached} of the requests."
        opening = f"LRU misses {percent(lru.miss_ratio)} of the requests. {name} misses {reached}"
        if lru.miss_ratio - optimal.miss_ratio <= self.noise:
            return f"{opening}: the difference is within noise."
        return f"{opening}: {_fewer(optimal, lru)}."

    def _about_best(self) -> str | None:
        lru, best = self.lru, self.best
        if best is None or best is lru:
            return None
        text = f"The best online policy here, {best.policy}, misses {percent(best.miss_ratio)}"
        if lru is None:
            return None if self.beaten else f"{text}."
        if self.beaten:
            text = f"That is {_fewer(best, lru)} than LRU"
        else:
            text += f": {_fewer(best, lru)} than LRU"
        if self.covered is not None:
            way = "all" if self.covered >= 1 else f"{min(self.covered, 0.99):.0%}"
            text += f", {way} of the way to optimal"
        if self.saving is not None:
            text += f". It would match LRU with about {self.saving:.0%} less memory"
        return f"{text}."


def find(
    capacity: ResolvedCapacity, scores: Sequence[Score], sampled_share: float, fits_poorly: bool
) -> Finding:
    """The finding at `capacity`. `scores` are those of every capacity."""
    here = [score for score in scores if score.capacity == capacity]
    lru = next((score for score in here if is_policy(score.rule, "lru")), None)
    optimal = next((score for score in here if is_policy(score.rule, "optimal")), None)
    online = [score for score in here if score.knowledge == "online"]
    best = min(online, key=lambda score: (score.misses, score is not lru), default=None)
    reference = optimal or here[0]
    variance = (
        reference.miss_ratio * (1 - reference.miss_ratio) / (reference.requests * sampled_share)
    )
    saving = None if lru is None or best is None else _saving(lru, best, scores)
    noise = _NOISE_DEVIATIONS * math.sqrt(variance)
    return Finding(capacity, lru, optimal, best, noise, saving, fits_poorly)


def beaten_warnings(findings: Sequence[Finding]) -> list[str]:
    beaten = [finding for finding in findings if finding.beaten]
    if not beaten:
        return []
    winners = ", ".join(dict.fromkeys(finding.best.policy for finding in beaten if finding.best))
    where = ", ".join(str(finding.capacity) for finding in beaten)
    return [
        f"the model does not fit this traffic, so optimal is no bound here: {winners} beats it "
        f"online at {where}."
    ]


def percent(ratio: float) -> str:
    """A ratio as a percentage, never rounded to look like none or all."""
    if 0 < ratio < 0.01:
        return f"{100 * ratio:.{1 - math.floor(math.log10(100 * ratio))}f}%"
    return "over 99.9%" if 0.9995 <= ratio < 1 else f"{ratio:.1%}"


def _fewer(better: Score, lru: Score) -> str:
    return f"{percent(1 - better.misses / lru.misses)} fewer misses"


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
