"""Measures every lever by itself, and combines those that may be advised."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.fleet import fleet_proposals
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
    """The advice in today's memory, and the levers that win anything: the largest first, and
    questions last, since a change that breaks the site would win the most.
    """
    allowed = [
        replace(each, plan=plan)
        for each in (*proposals, *more_memory(search))
        if (plan := {at: value for at, value in each.plan.items() if at.zone in search.zones})
        and search.advisor.can_write(plan)
    ]
    allowed += fleet_proposals(search.whole.score({})) if search.zones else ()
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
        title = f"then {search.advisor.describe(changed) if changed else 'undo the settings'}"
        ranked.append(
            Ranked(Proposal("settings", title, retuned), _gain(search, retuned, advice), True)
        )
        advice = retuned
    key = {at: value for each in advised if each.kind == "key" for at, value in each.plan.items()}
    for each in allowed:
        if each.needs is not None:
            base = key if each.kind == "key" else {}
            tried = (
                Ranked(
                    replace(one, plan=base | one.plan), _gain(search, base | one.plan, base), False
                )
                for one in (each, *each.alternatives)
            )
            ranked += islice((one for one in tried if one.gain >= LEAST_GAIN), 1)
    # A narrower change that wins just the same is the same change.
    ranked = list({_outcome(search, each): each for each in reversed(ranked)}.values())[::-1]
    worthwhile = [each for each in ranked if each.is_advised or each.gain >= LEAST_GAIN]
    return advice, sorted(worthwhile, key=lambda e: (e.proposal.needs == "answer", -e.gain))


def _combine(search: Search, proposals: list[Proposal]) -> tuple[Plan, list[Proposal]]:
    """Take each, the largest first, that still wins beside those taken before it."""
    advice: Plan = {}
    taken: list[Proposal] = []
    search.searched.score_all([each.plan for each in proposals])
    ordered = sorted(proposals, key=lambda each: _trips(search.searched.score(each.plan)))
    for each in ordered * 2:  # One may pay only once another is in place.
        zones = sorted({at.zone for at in each.plan})
        wins = (
            search.saves_bytes if each.aims_at_bytes else partial(search.clearly_wins, zones=zones)
        )
        if each not in taken and wins(each.plan | advice, advice):
            advice, taken = each.plan | advice, [*taken, each]
    return advice, taken


def _outcome(search: Search, ranked: Ranked) -> object:
    proposal = ranked.proposal
    is_comparable = proposal.kind == "lifetime" and not ranked.is_advised
    return (
        search.whole.score(proposal.plan).window_misses.tobytes() if is_comparable else id(ranked)
    )


def _trips(score: Score) -> int:
    """Stale serving spares clients the wait, and a longer life spares the origin too."""
    return score.misses + (score.fetches or 0)


def _gain(search: Search, plan: Plan, base: Plan) -> float:
    return search.whole.score(base).miss_ratio - search.whole.score(plan).miss_ratio
