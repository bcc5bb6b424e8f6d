"""Measures every lever by itself, and combines those that may be advised."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from cachebench.analysis.tuning.memory import more_memory
from cachebench.analysis.tuning.plans import Plan, Proposal
from cachebench.analysis.tuning.search import LEAST_GAIN, Search


@dataclass(frozen=True)
class Ranked:
    proposal: Proposal
    """Its plan is all that was replayed, and so includes whatever it builds on."""
    gain: float
    """In the hit ratio."""
    is_advised: bool


def rank(search: Search, proposals: Iterable[Proposal]) -> tuple[Plan, list[Ranked]]:
    """The advice in today's memory, and the levers that win anything, the largest first."""
    allowed = [
        replace(each, plan=plan)
        for each in (*proposals, *more_memory(search))
        if (plan := {at: value for at, value in each.plan.items() if at.zone in search.zones})
    ]
    sure = [each for each in allowed if each.needs is None]
    if settings := search.improved({}):
        sure.append(Proposal("settings", search.advisor.describe(settings), settings))
    advice, advised = _combine(search, sure)
    ranked = [
        Ranked(each, _gain(search, each.plan, {}), each in advised)
        for each in sure
        if each in advised or search.whole.is_safe(each.plan)
    ]
    # Other settings may be best for a better key, or a longer life.
    if advice != settings and (retuned := search.improved(advice)) != advice:
        changed = {at: value for at, value in retuned.items() if advice.get(at) != value}
        title = f"then {search.advisor.describe(changed) or 'the settings of today'}"
        ranked.append(
            Ranked(Proposal("settings", title, retuned), _gain(search, retuned, advice), True)
        )
        advice = retuned
    key = {at: value for each in advised if each.kind == "key" for at, value in each.plan.items()}
    for each in allowed:
        if each.needs is not None:
            base = key if each.kind == "key" else {}
            gain = _gain(search, base | each.plan, base)
            ranked.append(Ranked(replace(each, plan=base | each.plan), gain, False))
    worthwhile = [each for each in ranked if each.is_advised or _wins_something(search, each)]
    return advice, sorted(worthwhile, key=lambda each: -each.gain)


def _combine(search: Search, proposals: list[Proposal]) -> tuple[Plan, list[Proposal]]:
    """Take each, the largest first, that still wins beside those taken before it."""
    advice: Plan = {}
    taken: list[Proposal] = []
    search.searched.score_all([each.plan for each in proposals])
    ordered = sorted(proposals, key=lambda each: search.searched.score(each.plan).misses)
    for each in ordered * 2:  # One may pay only once another is in place.
        zones = sorted({at.zone for at in each.plan})
        if each not in taken and search.clearly_wins(each.plan | advice, advice, zones):
            advice, taken = each.plan | advice, [*taken, each]
    return advice, taken


def _gain(search: Search, plan: Plan, base: Plan) -> float:
    return search.whole.score(base).miss_ratio - search.whole.score(plan).miss_ratio


def _wins_something(search: Search, ranked: Ranked) -> bool:
    """A revalidation wins no hit, only bytes."""
    before, after = search.whole.score({}), search.whole.score(ranked.proposal.plan)
    saves_bytes = (after.byte_miss_ratio or 0) < 0.95 * (before.byte_miss_ratio or 0)
    return ranked.gain >= LEAST_GAIN or (saves_bytes and ranked.proposal.kind == "settings")
