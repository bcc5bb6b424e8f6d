"""The least memory that would do, and what more of it would win."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from cachebench.analysis.tuning.advisor import most_held
from cachebench.analysis.tuning.plans import MEMORY, NO_LIMIT, Plan, Proposal, Setting
from cachebench.analysis.tuning.search import LEAST_GAIN, Search

_SIZES_IN_A_DOUBLING = 32
_CLEARLY_LESS, _STILL_GROWING = 0.9, 1.1
_MOST_HELD = 1.2  # Times the limit. The margin then covers the mean excess, which is half of that.
_MOST_OF_THE_GAIN = 0.8


def least_memory(search: Search, best: Plan, may_shrink: bool) -> Plan | None:
    """For the target, or else for each zone's present misses. None if nothing reaches the target.

    Other settings may be best in less memory, so they are searched again in what `best` needs.
    """
    chosen = _least_for(search, best, may_shrink)
    if chosen is None:
        return None
    for settings in ({}, _without_memory(search.improved(chosen))):
        rival = _least_for(search, settings, may_shrink)
        if rival is not None and _total(search, rival) < _CLEARLY_LESS * _total(search, chosen):
            chosen = rival
    return chosen


def more_memory(search: Search) -> Iterator[Proposal]:
    """For each zone, the first doubling that wins most of what no limit would."""
    advisor, bench = search.advisor, search.whole
    for zone in search.zones:
        at, limit = Setting(MEMORY, zone), advisor.limits[zone]
        if limit == NO_LIMIT:
            continue
        today, ample = bench.usage({}, zone), _ample(search, {}, zone)
        gain = today.misses - bench.usage({at: ample}, zone).misses
        if gain < LEAST_GAIN * today.requests or ample <= limit:
            continue
        more, wanted = max(2 * limit, advisor.floor({})), today.misses - _MOST_OF_THE_GAIN * gain
        while more < ample and bench.usage({at: more}, zone).misses > wanted:
            more *= 2
        place = f" in {zone}" * bool(zone and len(advisor.limits) > 1)
        title = f"{advisor.amount(more)} of {advisor.store}{place}"
        yield Proposal("memory", title, {at: more}, "hardware")


def is_filling(search: Search) -> bool:
    """Whether today's cache has evicted nothing, and still grows at the end of the log."""
    whole, start = search.whole.score({}), search.searched.score({})
    has_room = not whole.misses_by_cause["evicted"]
    return has_room and most_held(whole) > _STILL_GROWING * most_held(start)


def unlimited(search: Search, plan: Plan) -> Plan:
    return plan | {Setting(MEMORY, zone): NO_LIMIT for zone in search.zones}


def _least_for(search: Search, settings: Plan, may_shrink: bool) -> Plan | None:
    advisor, target = search.advisor, search.advisor.asked.target_miss
    suffices = partial(_suffices, search)
    plan = settings
    if not suffices(plan, search.zones):
        plan = settings | {Setting(MEMORY, z): _ample(search, settings, z) for z in search.zones}
        if target is None or not suffices(plan, search.zones):
            return None
    # Under a target, the zone that goes first takes the slack, and the largest has most to give.
    for zone in sorted(search.zones, key=lambda zone: -search.whole.usage(plan, zone).peak):
        at, today = Setting(MEMORY, zone), advisor.limits[zone]
        if not search.whole.usage(plan, zone).hit_ratio:  # Once it is mended, it needs its room.
            continue
        ample = min(plan.get(at, today), max(_ample(search, settings, zone), 1))
        floor = advisor.floor(plan) if may_shrink else today
        holds = partial(_holds, search, plan, at)
        least = _least_capacity(advisor.memory_step, floor, ample, holds)
        limit = max(_round_up(advisor.memory_step, math.ceil(advisor.margin * least)), floor)
        limit = min(limit, today) if at not in plan or least <= today else limit
        plan = plan | {at: limit} if holds(limit) else plan
    return {at: v for at, v in plan.items() if at.name != MEMORY or v != advisor.limits[at.zone]}


def _holds(search: Search, plan: Plan, at: Setting, limit: int) -> bool:
    """Whether `limit` suffices, and is about all that the zone then holds."""
    plan = plan | {at: limit}
    outgrows = search.advisor.outgrows_limit
    if outgrows and search.whole.usage(plan, at.zone).peak > _MOST_HELD * limit:
        return False
    return _suffices(search, plan, [at.zone])


def _suffices(search: Search, plan: Plan, zones: Sequence[str]) -> bool:
    whole, target = search.whole, search.advisor.asked.target_miss
    if not whole.is_safe(plan):
        return False
    if target is not None:
        return whole.score(plan).miss_ratio <= target
    return all(_keeps_misses(search, plan, zone) for zone in zones)


def _keeps_misses(search: Search, plan: Plan, zone: str) -> bool:
    """On the end of the log too, when the cache is full."""
    whole, end = search.whole, search.holdout
    return (
        whole.usage(plan, zone).misses <= whole.usage({}, zone).misses
        and end.usage(plan, zone).hit_ratio >= end.usage({}, zone).hit_ratio - LEAST_GAIN
    )


def _ample(search: Search, plan: Plan, zone: str) -> int:
    """A round capacity well above the most that the zone ever holds."""
    peak = search.whole.usage(unlimited(search, plan), zone).peak
    return _round_up(search.advisor.memory_step, max(2 * peak, search.advisor.floor(plan)))


def _total(search: Search, plan: Plan) -> int:
    limits = search.advisor.limits
    return sum(plan.get(Setting(MEMORY, zone), limits[zone]) for zone in search.zones)


def _without_memory(plan: Plan) -> Plan:
    return {at: value for at, value in plan.items() if at.name != MEMORY}


def _least_capacity(step: int, floor: int, enough: int, suffices: Callable[[int], bool]) -> int:
    """The least round capacity from `floor` on that `suffices`, found by halving."""
    too_little = max(floor - 1, 1)
    while True:
        middle = _round_up(step, max(math.isqrt(too_little * enough), floor))
        if not too_little < middle < enough:
            return enough
        too_little, enough = (too_little, middle) if suffices(middle) else (middle, enough)


def _round_up(step: int, capacity: int) -> int:
    """To a size that reads well in a configuration, at most about 3% more."""
    step = max(2 ** (capacity // _SIZES_IN_A_DOUBLING).bit_length() // 2, step)
    return max(-(-capacity // step), 1) * step
