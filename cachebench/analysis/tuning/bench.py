"""Replays plans on a stretch of the log, each only once."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from cachebench.analysis.replay import Replay, replay
from cachebench.analysis.replay.running import available_cores
from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.advisor import Advisor, Usage
from cachebench.analysis.tuning.plans import Plan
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
        candidate = self.advisor.candidate(self.advisor.effective(plan))
        options = {"warmup": self.warmup, "seed": self.seed, **candidate.options, **options}
        result = replay(self.trace, candidate.capacity, [candidate.policy], jobs=1, **options)
        if not isinstance(candidate.policy, Server):
            return result
        return replace(result, scores=(replace(result.scores[0], policy=candidate.policy.typed()),))

    def score(self, plan: Plan) -> Score:
        return self.score_all([plan])[0]

    def score_all(self, plans: Sequence[Plan]) -> list[Score]:
        keys = [frozenset(self.advisor.effective(plan).items()) for plan in plans]
        new = {key: plan for key, plan in zip(keys, plans, strict=True) if key not in self._scores}
        pool = ThreadPoolExecutor(self.jobs or available_cores())
        try:
            scores = pool.map(lambda plan: self.replay(plan).scores[0], new.values())
            self._scores.update(zip(new, scores, strict=True))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return [self._scores[key] for key in keys]

    def by_key(self) -> Score:
        """Today's settings, counted by patterns of keys."""
        return self.score({})

    def from_empty(self, plan: Plan) -> Score:
        return self.replay(plan, warmup=None).scores[0]

    def usage(self, plan: Plan, zone: str) -> Usage:
        return self.advisor.usage(self.score(plan), zone)

    def is_safe(self, plan: Plan) -> bool:
        return self.advisor.permits(plan) and self.advisor.is_safe(self.score(plan), self.score({}))
