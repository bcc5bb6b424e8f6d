"""The levers that serve older content. Each is shown with its gain, and advised only if allowed."""

from collections.abc import Callable
from dataclasses import replace

from cachebench.analysis.groups import OTHERS, Group
from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.plans import Asked, Kind, Plan, Proposal
from cachebench.servers.spelling import spell_seconds

ROUND_TIMES = (5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 4 * 3600, 12 * 3600, 86400, 7 * 86400)

_LONGER = 3  # How many times today's lifetime is tried, if the user sets no limit.
_TRIES = 3
_MOST_GROUPS = 3
_LEAST_SHARE = 0.005  # Of the requests.


def lengthening(propose: Callable[[int], Proposal], today: float, allowed: float) -> Proposal:
    """For the lifetime that is `allowed`, if it is longer, or else for a few longer ones."""
    if allowed >= today + 1:
        return propose(int(allowed))
    times = [_longer_than(today)]
    while len(times) < _TRIES:
        times.append(_longer_than(times[-1]))
    first, *others = map(propose, times)
    return replace(first, alternatives=tuple(others))


def _longer_than(seconds: float) -> int:
    """A round time that is clearly longer."""
    return next((time for time in ROUND_TIMES if time >= _LONGER * seconds), int(_LONGER * seconds))


def older(kind: Kind, title: str, plan: Plan, age: float, asked: Asked) -> Proposal:
    """A change that lets a response be `age` seconds old."""
    if asked.max_age is not None and age <= asked.max_age:
        return Proposal(kind, title, plan, age=age)
    condition = f"It serves responses up to {spell_age(age)} old."
    return Proposal(kind, title, plan, "max_age", condition, age)


def spell_age(seconds: float) -> str:
    """As every flag takes it."""
    return f"{seconds:g}s" if seconds % 1 else spell_seconds(int(seconds)).replace("m", "min")


def expiring_groups(by_key: Score) -> list[Group]:
    """The patterns of keys that lose the most to expiry."""
    groups = [group for group in by_key.groups or () if group.name != OTHERS]
    groups.sort(key=lambda group: -group.misses_by_cause["expired"])
    least = _LEAST_SHARE * by_key.requests
    return [group for group in groups[:_MOST_GROUPS] if group.misses_by_cause["expired"] >= least]
