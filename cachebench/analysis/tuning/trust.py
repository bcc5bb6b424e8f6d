"""Whether the model reproduces the log well enough for its advice to be followed."""

from dataclasses import dataclass

from cachebench.analysis.replay.checking import several_caches
from cachebench.analysis.replay.logged_hits import find_warm_start
from cachebench.analysis.tuning.advisor import Usage
from cachebench.analysis.tuning.bench import Bench

_MOST_APART = 0.02  # In the hit ratio.
_MOST_FROM_BEFORE = 0.01  # The share of the requests that hit on items older than the log.
_FEWEST_REQUESTS = 100
_ANYWAY = "--unchecked gives the advice anyway."


@dataclass(frozen=True)
class Trust:
    zones: tuple[str, ...]
    """Those in which changes are measured."""
    withheld: tuple[str, ...]
    """Why there is no advice at all."""
    doubts: tuple[str, ...]
    """Why some advice is left out, or should have been."""
    may_shrink: bool


def judge(bench: Bench, first_scored: int) -> Trust:
    advisor, current = bench.advisor, bench.score({})
    usages = {zone: bench.usage({}, zone) for zone in advisor.limits}
    busy = tuple(zone for zone, usage in usages.items() if usage.requests >= _FEWEST_REQUESTS)
    objections = advisor.objections(current)
    if not busy:
        objections.append(f"Fewer than {_FEWEST_REQUESTS} of the scored requests pass a cache.")
    as_one = several_caches(current, bench.trace)
    if all(usage.logged_hit_ratio is None for usage in usages.values()):
        objections += as_one  # No logged hit ratio could show that one cache will do.
    apart = [zone for zone in busy if _is_apart(usages[zone])]
    reasons = [*objections]
    for zone in apart:
        place = f" of zone {zone}" * (len(usages) > 1)
        reasons += [
            _disagreement(usages[zone], place),
            *(as_one or advisor.missing(current, zone)),
        ]
    reasons = list(dict.fromkeys(reasons))
    against_less = [*advisor.objections_to_less_memory(current), *_too_short(bench, first_scored)]
    if advisor.asked.unchecked:
        return Trust(
            busy, (), tuple(f"unchecked advice: {r}" for r in reasons + against_less), True
        )
    sound = () if objections else tuple(zone for zone in busy if zone not in apart)
    if not sound:
        return Trust(busy if advisor.is_hypothetical else (), (*reasons, _ANYWAY), (), False)
    doubts = [f"no advice for one zone: {' '.join(reasons)}"] if reasons else []
    doubts += [f"no advice on less {advisor.store}: {reason}" for reason in against_less]
    return Trust(sound, (), tuple(doubts), not against_less)


def _is_apart(usage: Usage) -> bool:
    logged = usage.logged_hit_ratio
    return logged is not None and abs(usage.hit_ratio - usage.shielded - logged) > _MOST_APART


def _disagreement(usage: Usage, place: str) -> str:
    return (
        f"The model{place} gives {usage.hit_ratio - usage.shielded:.1%} hits where the log has "
        f"{usage.logged_hit_ratio:.1%}, and advice needs them within {100 * _MOST_APART:g} points."
    )


def _too_short(bench: Bench, first_scored: int) -> list[str]:
    """A smaller cache would lose items from before the log, for others that the log never shows."""
    warm = find_warm_start(bench.trace, first_scored)
    if warm is None or warm.share <= _MOST_FROM_BEFORE:
        return []
    return [
        f"{warm.share:.1%} of the scored requests hit on items that were stored before the log "
        "began, so it does not show all that the cache needs. Give a longer log."
    ]
