"""Replays plans on a stretch of the log, each only once."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from cachebench.analysis.replay import Replay, replay
from cachebench.analysis.replay.running import available_cores
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.advisor import Advisor, Usage
from cachebench.analysis.tuning.fleet import fleet_options, of_a_node
from cachebench.analysis.tuning.plans import Candidate, Plan
from cachebench.servers.server import Server
from cachebench.trace import Trace


@dataclass(frozen=True, eq=False)
class Bench:
    advisor: Advisor
    trace: Trace
    warmup: str | int | None
    seed: int
    jobs: int | None
    _scores: dict[frozenset[Any], Score] = field(default_factory=dict, init=False)

    def replay(self, plan: Plan, **options: Any) -> Replay:
        return self._replay(self._candidate(plan), options)

    def _candidate(self, plan: Plan) -> Candidate:
        candidate = self.advisor.candidate(self.advisor.effective(of_a_node(plan)))
        return replace(candidate, options={**candidate.options, **fleet_options(plan)})

    def _key(self, plan: Plan) -> frozenset[Any]:
        return frozenset(
            [*self.advisor.effective(of_a_node(plan)).items(), *fleet_options(plan).items()]
        )

    def _replay(self, candidate: Candidate, options: dict[str, Any]) -> Replay:
        options = {"warmup": self.warmup, "seed": self.seed, **candidate.options, **options}
        trace = self.trace if candidate.trace is None else candidate.trace.head(self.trace.requests)
        result = replay(trace, candidate.capacity, [candidate.policy], jobs=1, **options)
        if not isinstance(candidate.policy, Server):
            return result
        return replace(result, scores=(replace(result.scores[0], policy=candidate.policy.typed()),))

    def score(self, plan: Plan) -> Score:
        return self.score_all([plan])[0]

    def score_all(self, plans: Sequence[Plan]) -> list[Score]:
        keys = list(map(self._key, plans))
        new = {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self._scores}
        if not new:
            return [self._scores[key] for key in keys]
        pool = ThreadPoolExecutor(self.jobs or available_cores())
        try:
            scores = pool.map(lambda plan: self.replay(plan).scores[0], new.values())
            self._scores.update(zip(new, scores, strict=True))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [self._scores[key] for key in keys]

    def by_key(self) -> Score:
        """Today's settings, counted by patterns of keys. A sample cannot be."""
        return self.score({}) if self.trace.sample else self.replay({}, by="key").scores[0]

    def from_empty(self, plan: Plan) -> Score:
        candidate = self._candidate(plan)
        empty = replace(candidate, policy=self.advisor.emptied(candidate.policy))
        return self._replay(empty, {"warmup": None}).scores[0]

    def usage(self, plan: Plan, zone: str) -> Usage:
        return self.advisor.usage(self.score(plan), zone)

    def is_safe(self, plan: Plan) -> bool:
        return self.advisor.permits(plan) and self.advisor.is_safe(self.score(plan), self.score({}))
