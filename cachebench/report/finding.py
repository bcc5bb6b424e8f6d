"""A finding in words: the room that is left, the price of prefetching, and what to run."""

import re

from cachebench.analysis.replay.findings import Ceiling, Finding, aim, percent
from cachebench.analysis.replay.scoring import Score
from cachebench.policies.availability import ready_made
from cachebench.report import breakdown, wording
from cachebench.servers.server import Server


def sentences(finding: Finding) -> list[str]:
    """The first of them names the capacity."""
    has_costs = finding.subject.cost_miss_ratio is not None
    advice = (_costs, _room_in_cost) if has_costs else (_prefetching, _best, _ready)
    said = [text for word in (_subject, _room, *advice) if (text := word(finding))]
    said += breakdown.sentences(finding)
    if said:
        opening = re.sub("^(The|By|Under) ", lambda word: word[0].lower(), said[0])
        said[0] = f"At {wording.capacity(finding.capacity)}, {opening}"
    return said


def span(ceiling: Ceiling) -> str:
    low, high = map(percent, ceiling.span)
    return low if low == high else f"{low} to {high}"


def room(ceiling: Ceiling, lru: Score) -> str | None:
    """The share of LRU's misses (or their cost) to be avoided, or None if that is within noise."""
    low, high = ceiling.span
    if aim(lru) - low <= ceiling.noise:
        return None
    most, least = (f"{min(1 - end / aim(lru), 0.99):.0%}" for end in (low, high))
    if aim(lru) - high <= ceiling.noise:
        return f"at most {most}"
    return most if least == most else f"{least} to {most}"


def _subject(finding: Finding) -> str | None:
    """For a server, and for a deployable timer that no other sentence would speak of."""
    score = finding.subject
    if score in (finding.lru, finding.best) or score.knowledge != "online":
        return None
    name = score.rule.name if isinstance(score.rule, Server) else score.policy
    return f"{name} misses {percent(score.miss_ratio)} of the requests."


def _room(finding: Finding) -> str | None:
    lru = finding.lru
    opening = f"LRU misses {percent(lru.miss_ratio)} of the {wording.counted(lru)}. " if lru else ""
    if not finding.ceilings:
        return opening.strip() or None
    ceiling = finding.ceilings[0]
    if ceiling.is_beaten:
        return opening + _beaten(ceiling)
    text = f"{opening}The best cache {_kind(ceiling)} would miss {_hedged(ceiling)}"
    if lru is not None:
        fewer = room(ceiling, lru)
        text += f": room for {fewer} fewer misses" if fewer else ": no room beyond noise"
    price = _price(ceiling.score, lru) if ceiling is finding.prefetching else ""
    return f"{text}{price}."


def _costs(finding: Finding) -> str:
    subject, cheapest = finding.subject, finding.cheapest
    text = f"By cost, {breakdown.name(subject)} misses {percent(aim(subject))}"
    if cheapest is None or aim(cheapest) >= aim(subject):
        return f"{text}."
    saved = percent(1 - aim(cheapest) / aim(subject))
    return f"{text}, and {cheapest.policy} {percent(aim(cheapest))}: {saved} less."


def _room_in_cost(finding: Finding) -> str | None:
    ceiling, lru = finding.by_cost, finding.lru
    if ceiling is None:
        return None
    if ceiling.is_beaten:
        return _beaten(ceiling)
    text = f"The best cache {_kind(ceiling)} would reach {_hedged(ceiling)}"
    if lru is not None:
        less = room(ceiling, lru)
        text += f": room for {less} less cost" if less else ": no room beyond noise"
    return f"{text}{_price(ceiling.score, lru) * ceiling.score.rule.prefetches}."


def _kind(ceiling: Ceiling) -> str:
    return "with prefetching" if ceiling.score.rule.prefetches else "that loads only on a miss"


def _hedged(ceiling: Ceiling) -> str:
    is_given = ceiling.score.knowledge == "model"
    return f"{span(ceiling)} if the model is right" if is_given else f"an estimated {span(ceiling)}"


def _prefetching(finding: Finding) -> str | None:
    without, ceiling = finding.on_demand, finding.prefetching
    if without is None or ceiling is None:
        return None
    if ceiling.is_beaten:
        return None if without.is_beaten else _beaten(ceiling)
    gains = [plain - more for plain, more in zip(without.span, ceiling.span, strict=True)]
    if max(gains) <= finding.noise:
        return None if ceiling.is_rough else "Prefetching would add nothing."
    reach = "might reach" if min(gains) <= finding.noise else "would reach"
    return f"Prefetching {reach} {span(ceiling)}{_price(ceiling.score, finding.lru)}."


def _beaten(ceiling: Ceiling) -> str:
    assert ceiling.rival is not None
    return (
        f"The room is not known, since {ceiling.rival.policy} beats the model's best "
        f"({percent(aim(ceiling.score))}) online."
    )


def _price(score: Score, lru: Score | None) -> str:
    if score.fetches is None and score.estimated_fetches is None:
        return ", at a price in fetches that is not counted here"
    against = f" against LRU's {wording.count(lru.misses)}" if lru else ""
    if score.fetches is not None:
        return f", for {wording.count(score.fetches)} fetches{against}"
    return f", for about {wording.rounded(score.estimated_fetches or 0)} fetches{against}"


def _best(finding: Finding) -> str | None:
    lru, best = finding.lru, finding.best
    if best is None:
        return None
    if best is lru:
        return "No other online policy here does better." if len(finding.online) > 1 else None
    name = best.policy + " (in cachebench.Cache)" * (best.policy.lower() == "learned")
    text = f"The best online policy here, {name}, misses {percent(best.miss_ratio)}"
    if lru is None:
        return f"{text}."
    if lru.miss_ratio - best.miss_ratio <= finding.noise:
        return f"{text}, which is LRU's within noise."
    text += f": {percent(1 - best.misses / lru.misses)} fewer misses than LRU"
    if finding.saving is not None:
        text += f", or as few with about {finding.saving:.0%} less memory"
    return f"{text}."


def _ready(finding: Finding) -> str | None:
    """The best policy that a user need not write, if it is worth the change."""
    score = next((score for score in finding.online if ready_made(score.rule)), None)
    if score is None or (
        finding.lru and finding.lru.miss_ratio - score.miss_ratio <= finding.noise
    ):
        return None
    if score is finding.best:
        return f"It is ready-made in {ready_made(score.rule)}." if len(finding.online) > 1 else None
    named = f"{score.policy} ({percent(score.miss_ratio)})"
    return f"The best ready-made one, {named}, is in {ready_made(score.rule)}."
