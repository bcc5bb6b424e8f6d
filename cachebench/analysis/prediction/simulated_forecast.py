"""The Markov model's miss ratios, from a replay of a twin of its log.

No formula serves here. Keys are born and die, so there is no long run in which to average.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cachebench.analysis.replay import replay
from cachebench.analysis.replay.extent import parse_extent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.sampling import margin_warnings
from cachebench.analysis.replay.score import Score
from cachebench.support.errors import OptionError
from cachebench.support.units import format_count
from cachebench.theory.demand import CacheSize, catalogue_size
from cachebench.theory.forecast import POLICIES, Forecast
from cachebench.trace import Trace
from cachebench.traffic.models.markov import Markov
from cachebench.traffic.models.scale import Model
from cachebench.traffic.models.synthesis import synthesize, twin_as_read
from cachebench.traffic.models.twins.bridges import request_shares

_POLICIES = (POLICIES[0], "optimal:prefetch=false", *POLICIES[1:])
_LONGEST_WHOLE_TWIN = 5_000_000
_NOTABLE_RHYTHM = 0.1
_CAPACITIES_A_ROUND = 8
_CLOSE_ENOUGH = 1.01  # The ratio of a capacity that reaches a target to one that does not.


class SimulatedForecast:
    def __init__(self, model: Model, warmup: str | int) -> None:
        parse_extent("--warmup", warmup)
        self._model, self._warmup = model, warmup
        self.items, self.has_clock = catalogue_size(model), model.has_clock
        self._twin = self._as_read = twin_as_read(model)
        # A twin of the whole log spares a sample the errors of a shrunken cache.
        if (sample := self._as_read.sample) and sample.requests <= _LONGEST_WHOLE_TWIN:
            self._twin = synthesize(model, requests=sample.requests)

    @property
    def method(self) -> str:
        return (
            f"The figures come from replaying a twin of its log, with a warm-up of {self._warmup}. "
            "A new key's first request counts as a miss."
        )

    def at(self, cache_sizes: Sequence[CacheSize], *, bracketed: bool = True) -> list[Forecast]:
        rows = [self._forecast(score) for score in self._replay(cache_sizes, _POLICIES).scores]
        # Where a twin blurs a rhythm, prefetching can only lose, and the optimum may forgo it.
        for first in range(0, len(rows), len(_POLICIES)):
            best = min(rows[first].miss_ratio, rows[first + 1].miss_ratio)
            rows[first] = replace(rows[first], miss_ratio=best)
        return rows

    def reaching(self, target: float) -> list[Forecast]:
        first = self._replay(self._spaced(1, self.items), _POLICIES)
        if first.floor > target:
            raise OptionError(
                f"--target-miss {100 * target:g}%: {first.floor:.1%} of this model's requests are "
                "a key's first, and miss in any cache. Give a higher target."
            )
        rows = [self._forecast(self._least(policy, target, first.scores)) for policy in _POLICIES]
        best = min(rows[:2], key=lambda row: row.capacity)
        return [replace(best, policy=rows[0].policy), *rows[1:]]

    def warnings(self, rows: Sequence[Forecast]) -> tuple[str, ...]:
        warnings = []
        if self._as_read.sample is not None:
            cache_sizes = list(dict.fromkeys(row.cache_size for row in rows))
            scores = self._replay(cache_sizes, ["lru"], self._as_read).scores
            warnings += margin_warnings(scores, self._as_read)[:1]
        if self._model.tables and _rhythm(self._model.tables) > _NOTABLE_RHYTHM:
            warnings.append(
                "this traffic has rhythms that a twin blurs, so optimal, threshold and prefetch "
                "can miss far less on the log than here. Replay the log for those."
            )
        return tuple(warnings)

    def summary(self) -> dict[str, Any]:
        return {"model": self._model.summary(), "zipf": None, "items": self.items}

    def __str__(self) -> str:
        return f"The Markov model of {format_count(self.items, 'item')}"

    def _least(self, policy: str, target: float, first: Sequence[Score]) -> Score:
        """Narrow the range between the least capacity that reaches `target` and the one before."""
        tried = [score for score in first if score.policy == policy]
        while True:
            tried.sort(key=lambda score: score.capacity.amount)
            enough = next((score for score in tried if score.miss_ratio <= target), None)
            if enough is None:
                return tried[-1]
            high = enough.capacity.amount
            low = max((s.capacity.amount for s in tried if s.capacity.amount < high), default=0)
            if high <= max(low + 1, low * _CLOSE_ENOUGH):
                return enough
            tried += self._replay(self._spaced(low + 1, high - 1), [policy]).scores

    def _replay(
        self, cache_sizes: Sequence[CacheSize], policies: Sequence[str], twin: Trace | None = None
    ) -> Replay:
        capacities = [
            f"{int(cache_size.amount)}{'B' * (cache_size.unit == 'bytes')}"
            for cache_size in cache_sizes
        ]
        twin = self._twin if twin is None else twin
        return replay(twin, capacities, policies, model=self._model, warmup=self._warmup)

    @staticmethod
    def _spaced(least: int, most: int) -> list[CacheSize]:
        amounts = np.unique(np.geomspace(least, most, _CAPACITIES_A_ROUND).round())
        return [CacheSize(int(amount), "items") for amount in amounts]

    @staticmethod
    def _forecast(score: Score) -> Forecast:
        return Forecast(
            score.policy,
            score.capacity.amount,
            score.miss_ratio,
            threshold=score.threshold,
            timer=score.timer,
            fetch_ratio=None if score.fetches is None else score.fetches / score.requests,
            mean_occupancy=None if score.rule.hard_capacity else score.mean_occupancy,
            unit=score.capacity.unit,
        )


def _rhythm(tables: Markov) -> float:
    """The share of the requests whose state all but names the bin of age of the next one."""
    ending = tables.gaps[:, :-1]
    return float(request_shares(tables) @ (ending.max(axis=1) * (ending.max(axis=1) > 0.5)))
