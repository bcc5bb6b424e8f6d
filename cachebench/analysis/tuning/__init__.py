"""Ranks the changes that a cache could make by what they win on its own log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from cachebench.analysis.options import TuneOptions
from cachebench.analysis.replay.extent import parse_extent, position_of
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.advisor import Advisor
from cachebench.analysis.tuning.advisors import choose_advisor
from cachebench.analysis.tuning.bench import Bench
from cachebench.analysis.tuning.fleet import of_a_node
from cachebench.analysis.tuning.load import Load, Prices, load_of, parse_prices
from cachebench.analysis.tuning.memory import is_filling, least_memory, unlimited
from cachebench.analysis.tuning.plans import MEMORY, NO_LIMIT, Plan, Setting
from cachebench.analysis.tuning.ranking import Ranked, rank
from cachebench.analysis.tuning.results import Choice, Goal, Lever, Tuning, Zone
from cachebench.analysis.tuning.search import Search
from cachebench.analysis.tuning.trust import Trust, judge
from cachebench.io.readers import TraceLike
from cachebench.support.errors import InputError
from cachebench.support.options import takes
from cachebench.support.progress import task

__all__ = ["Tuning", "tune"]

_SEARCHED_SHARE = 2 / 3
_FEWEST_REQUESTS = 300
_FILLING = (
    "the cache was still filling when the log ended, so in time it may make use of more than the "
    "least {} for this log. Tune a longer log before you give any up."
)


@takes(TuneOptions)
def tune(
    trace: TraceLike,
    policy: str | None = None,
    capacity: str | None = None,
    **options: Unpack[TuneOptions],
) -> Tuning:
    """Rank the changes to a cache by what they win, and find the least memory that would do.

    Args:
        trace: The cache's log: a `Trace`, or anything that `read_trace` takes.
        policy: Today's server and settings, such as `"nginx:valid=10m"`, or a policy. By default
            the server of `config`, or else `"lru"`.
        capacity: Today's memory, such as `"512MiB"`.
    """
    prices = parse_prices(options.get("price"))
    advisor = choose_advisor(trace, policy, capacity, options)
    warmup = options.get("warmup")
    warmup = advisor.warmup() if warmup is None else warmup
    search, first = _search(advisor, warmup, options.get("seed", 0), options.get("jobs"))
    with task("tuning"):
        today = search.whole.replay({})
        trust = judge(search.whole, first)
        seconds = float(advisor.trace.time[-1] - advisor.trace.time[first])
        tuner = _Tuner(
            replace(search, zones=trust.zones), trust, seconds * advisor.trace.has_clock, prices
        )
        result = tuner.tuning(None if warmup is None else str(warmup))
    own = (*result.withheld, *result.warnings)
    said = " ".join(own).lower()  # A reason is a warning made into a sentence.
    warnings = (*(text for text in advisor.warnings(today) if text.lower() not in said), *own)
    return replace(result, baseline=today, warnings=tuple(dict.fromkeys(warnings)))


def _search(
    advisor: Advisor, warmup: str | int | None, seed: int, jobs: int | None
) -> tuple[Search, int]:
    """A search of every zone, and the first request that it scores."""
    trace, warm = advisor.trace, parse_extent("--warmup", warmup)
    first = 0 if warm is None else warm.from_start(trace)
    if trace.requests - first < _FEWEST_REQUESTS:
        raise InputError(
            f"the requests to score are too few to tune on: {trace.requests - first}. "
            "Give a longer log, or a shorter --warmup."
        )
    split = first + round(_SEARCHED_SHARE * (trace.requests - first))
    start, end = map(int, position_of(trace, np.array([first, split])))
    whole = Bench(advisor, trace, start, seed, jobs)
    searched, holdout = replace(whole, trace=trace.head(split)), replace(whole, warmup=end)
    return Search(whole, searched, holdout, tuple(advisor.limits)), first


@dataclass(frozen=True)
class _Tuner:
    search: Search
    trust: Trust
    seconds: float
    """How long the scored requests took, or 0 without a clock."""
    prices: Prices | None

    @property
    def advisor(self) -> Advisor:
        return self.search.advisor

    def tuning(self, warmup: str | None) -> Tuning:
        search, advisor, trust = self.search, self.advisor, self.trust
        current, by_key = self._choice("current", {}), search.whole.by_key()
        advice, ranked = rank(search, advisor.proposals(current.score, by_key))
        least = None
        if not trust.withheld and (trust.may_shrink or advisor.asked.target_miss is not None):
            least = least_memory(search, advice, trust.may_shrink)
        advice = {} if trust.withheld else advice
        result = Tuning(
            advisor.trace,
            current,
            same_memory=self._choice("same_memory", advice),
            least_memory=None if least is None else self._choice("least_memory", least),
            target_miss=advisor.asked.target_miss,
            lowest_miss=search.whole.score(unlimited(search, advice)).miss_ratio,
            warmup=warmup,
            warnings=(),
            levers=tuple(map(self._lever, ranked)),
            withheld=trust.withheld,
            worth_changing=bool(advice),
            logged_hit_ratio=advisor.logged_hit_ratio(current.score),
            by_key=by_key,
            cache=advisor.name,
            store=advisor.store,
            currency=self.prices.currency if self.prices else "",
        )
        cautions = (
            caution
            for choice in result.results
            for caution in advisor.cautions(choice.score, current.score)
        )
        filling = [_FILLING.format(advisor.store)] * (result.saves_memory and is_filling(search))
        return replace(result, warnings=(*trust.doubts, *cautions, *filling))

    def _choice(self, goal: Goal, plan: Plan) -> Choice:
        search, advisor = self.search, self.advisor
        score = search.whole.score(plan)
        return Choice(
            goal,
            score,
            search.holdout.score(plan),
            tuple(self._zones(plan)),
            changes_settings=any(at.name != MEMORY for at in plan),
            config="\n".join(advisor.lines(plan)),
            patch=advisor.patch(plan),
            load=self._load(score, search.whole.from_empty(plan)),
            side_effects=tuple(advisor.side_effects(plan)),
        )

    def _zones(self, plan: Plan) -> Iterator[Zone]:
        for name, today in self.advisor.limits.items():
            limit, usage = (
                plan.get(Setting(MEMORY, name), today),
                self.search.whole.usage(plan, name),
            )
            if name:
                yield Zone(
                    name, None if limit == NO_LIMIT else limit, usage, name in self.search.zones
                )

    def _lever(self, ranked: Ranked) -> Lever:
        proposal, is_checked = ranked.proposal, not self.trust.withheld
        score, own = self.search.whole.score(proposal.plan), of_a_node(proposal.plan)
        return Lever(
            proposal.kind,
            proposal.title,
            score,
            ranked.gain,
            is_advised=ranked.is_advised and is_checked,
            needs=proposal.needs or (None if is_checked else "check"),
            condition=proposal.condition,
            age=proposal.age,
            config="\n".join(self.advisor.lines(own)),
            patch=self.advisor.patch(own) if own else None,
            load=self._load(score, self.search.whole.from_empty(proposal.plan)),
            side_effects=tuple(self.advisor.side_effects(own)),
        )

    def _load(self, score: Score, from_empty: Score) -> Load:
        return load_of(score, self.seconds, self.prices, from_empty)
