"""The search for the best settings: chosen on the start of the log, and confirmed on its end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cachebench.analysis.tuning.advisor import Advisor
from cachebench.analysis.tuning.bench import Bench
from cachebench.analysis.tuning.plans import MEMORY, Knobs, Plan, Setting, plan_of

LEAST_GAIN = 0.005  # In the miss ratio. Less is within the models' own error.
_LEAST_STEP = 0.002  # What a turn of one knob must take off the miss ratio.
_AS_GOOD = 0.001  # Within this of the best, the present value wins, or else the most modest.
_HARDLY_MORE, _FEWER_BYTES = 1.05, 0.95


@dataclass(frozen=True)
class Search:
    whole: Bench
    searched: Bench
    """The first two thirds of what is scored."""
    holdout: Bench
    """The last third."""
    zones: tuple[str, ...]
    """Those that may be changed."""

    @property
    def advisor(self) -> Advisor:
        return self.whole.advisor

    def improved(self, plan: Plan) -> Plan:
        """`plan`, with the best settings for each zone where they clearly win."""
        for zone in self.zones:
            found = _Climb(self.searched, zone, self.advisor.knobs(zone)).best_from(plan)
            plan = found if self.clearly_wins(found, plan, [zone]) else plan
        return plan

    def clearly_wins(self, plan: Plan, other: Plan, zones: Sequence[str]) -> bool:
        """Whether it does, without harm, in one of `zones` on the end of the log."""
        if not (self.holdout.is_safe(plan) and self.whole.is_safe(plan)):
            return False
        for zone in zones:
            before, after = self.holdout.usage(other, zone), self.holdout.usage(plan, zone)
            # A count of misses varies by about its square root from luck alone.
            if before.misses - after.misses >= max(
                LEAST_GAIN * after.requests, _luck(after.misses)
            ):
                return all(_stays_within(self.whole, plan, other, each) for each in zones)
        return False

    def saves_bytes(self, plan: Plan, other: Plan) -> bool:
        after, before = (self.holdout.score(each).load.origin_bytes or 0 for each in (plan, other))
        return after < _FEWER_BYTES * before and self.whole.is_safe(plan)


def _luck(misses: int) -> float:
    return math.sqrt(max(misses, 1))


def _stays_within(bench: Bench, plan: Plan, other: Plan, zone: str) -> bool:
    """Whether `plan` gains nothing by outgrowing the zone's limit more than `other` does."""
    if not bench.advisor.outgrows_limit:
        return True
    limit = plan.get(Setting(MEMORY, zone), bench.advisor.limits[zone])
    return bool(
        bench.usage(plan, zone).peak <= _HARDLY_MORE * max(limit, bench.usage(other, zone).peak)
    )


@dataclass(frozen=True)
class _Climb:
    """For the best settings of one zone."""

    bench: Bench
    zone: str
    knobs: Knobs

    def best_from(self, start: Plan) -> Plan:
        """Some changes pay only together, so also climb from settings that make them at once."""
        bold = start | plan_of(self.bench.advisor.bold(self.zone), self.zone)
        peaks = [start, self._climb(start, start), self._climb(bold, start)]
        best = self._first_as_good(peaks, start, 0)
        for name, values in self.knobs.items():
            at = Setting(name, self.zone)
            if best.get(at) != start.get(at):
                restored = start | {each: value for each, value in best.items() if each != at}
                options = [restored, *(best | {at: value} for value in values), best]
                best = self._first_as_good(options, start, _AS_GOOD)
        return self.bench.advisor.effective(best)

    def _climb(self, best: Plan, start: Plan) -> Plan:
        """Turn one knob at a time, the most rewarding first, until none is worth turning."""
        turns = [
            {Setting(name, self.zone): value}
            for name, values in self.knobs.items()
            for value in values
        ]
        while True:
            plans = [best, *(best | turn for turn in turns)]
            ratios = self._miss_ratios(plans, start)
            if not min(ratios) < ratios[0] - _LEAST_STEP:
                return best
            best = self.bench.advisor.effective(plans[ratios.index(min(ratios))])

    def _first_as_good(self, plans: list[Plan], start: Plan, slack: float) -> Plan:
        ratios = self._miss_ratios(plans, start)
        return next(
            p for p, ratio in zip(plans, ratios, strict=True) if ratio <= min(ratios) + slack
        )

    def _miss_ratios(self, plans: list[Plan], start: Plan) -> list[float]:
        """Infinite for those that do harm."""
        bench, zone = self.bench, self.zone
        bench.score_all([plan for plan in plans if bench.advisor.permits(plan)])
        return [
            1 - bench.usage(plan, zone).hit_ratio
            if bench.is_safe(plan) and _stays_within(bench, plan, start, zone)
            else math.inf
            for plan in plans
        ]
