"""What a miss ratio is made of: causes, tokens, costs and tiers, and its course against expiry.

Each sentence and table appears only where it says something, in the terminal and the page alike.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cachebench.analysis.replay.findings import Finding, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report import wording
from cachebench.report.terminal.layout import NOT_COUNTED
from cachebench.servers.server import Server
from cachebench.simulator.setup import Setup
from cachebench.support.units import format_bytes, format_duration

CAUSE_WORDS = {
    "first": "first requests",
    "evicted": "evictions",
    "expired": "expiry",
    "invalidated": "writes and deletes",
    "uncacheable": "uncacheable responses",
    "not_admitted": "refused admission",
    "broken_chain": "broken chains",
}
_FOR_LACK_OF_ROOM = ("evicted", "broken_chain")
_LITTLE = 0.1


@dataclass(frozen=True)
class Figures:
    """A table whose first column names its rows."""

    title: str
    headers: list[str]
    rows: list[list[str]]


def sentences(finding: Finding) -> Iterator[str]:
    subject = finding.subject
    if subject.token_miss_ratio is not None:
        best, reused = finding.best, percent(1 - subject.token_miss_ratio)
        text = f"{name(subject)} reuses {reused} of the prompts' tokens"
        if best is not None and best is not subject and best.token_miss_ratio is not None:
            text += f", and {best.policy} {percent(1 - best.token_miss_ratio)}"
        yield f"{text}."
    if subject.second_tier_hits is not None and (tier := subject.setup.second_tier):
        served = percent(subject.second_tier_hits / subject.requests)
        kind = "exclusive" if tier.is_exclusive else "inclusive"
        yield (
            f"Under {name(subject)}, the second tier ({tier.label}, {kind}) serves {served} of the "
            f"{wording.counted(subject)}, which count as hits."
        )


def expiry_sentence(result: Replay) -> str:
    """The two ends of the headline's course against several times to live."""
    subject = result.headline.subject
    course = sorted(course_of(result, subject), key=lambda score: -score.misses)
    ends = (
        f"{percent(score.miss_ratio)} with {expiry(score.setup)}"
        + (f", holding {_amount(score)} on average" if score.mean_occupancy is not None else "")
        for score in (course[0], course[-1])
    )
    at = wording.capacity(subject.capacity)
    return f"At {at}, {name(subject)} misses {'; and '.join(ends)}."


def course_of(result: Replay, like: Score) -> list[Score]:
    """The scores of one policy and capacity, one for each setup."""
    return [s for s in result.scores if (s.policy, s.capacity) == (like.policy, like.capacity)]


def expiry(setup: Setup) -> str:
    """As in `ttl 10 min, idle 1 h`."""
    limits = {"ttl": setup.ttl, "idle": setup.idle}
    said = [
        f"{flag} {format_duration(s)}" for flag, s in limits.items() if s not in (None, math.inf)
    ]
    said += [f"refresh {setup.refresh}"] * (setup.refresh is not None)
    return ", ".join(said) or ("no expiry" if setup.ttl is not None else "no idle limit")


def tables(result: Replay, is_brief: bool = False) -> Iterator[Figures]:
    """For a replay of one setup. A brief one leaves a single capacity's causes to the finding."""
    several = len(result.capacities) > 1

    def label(score: Score) -> str:
        return wording.foldable(score) + f" at {score.capacity}" * several

    scores = [finding.subject for finding in result.findings]
    if not several:
        scores = list(dict.fromkeys(filter(None, (*scores, result.headline.best))))
    if scores[0].second_tier_hits is not None:
        yield _figures("The two tiers", scores if several else result.scores, label, _TIER_COLUMNS)
    if (several or not is_brief) and any(map(_has_causes, scores)):
        yield _figures("Misses by cause", scores, label, _cause_columns(scores))


def expiry_tables(result: Replay) -> Iterator[Figures]:
    """For a replay of several setups: a table for each capacity, of the policy to speak of."""
    for finding in result.under(result.setups[0]).findings:
        course = course_of(result, finding.subject)
        columns: dict[str, Callable[[Score], str]] = {
            "miss\nratio": wording.miss_ratio,
            "token\nratio": lambda score: wording.ratio(score.token_miss_ratio),
            "cost\nratio": lambda score: wording.ratio(score.cost_miss_ratio),
            "second\ntier hits": lambda score: _counted(score.second_tier_hits),
            "expired": lambda score: wording.count(score.misses_by_cause["expired"]),
            "evicted": lambda score: wording.count(score.misses_by_cause["evicted"]),
            "origin\nfetches": wording.fetches,
            "mean\nheld": lambda score: wording.held(score.mean_occupancy, score.capacity),
            "peak\nheld": lambda score: wording.held(score.peak_occupancy, score.capacity),
        }
        if all(score.fetches == score.misses for score in course):
            del columns["origin\nfetches"]
        columns = {head: cell for head, cell in columns.items() if cell(course[0]) != NOT_COUNTED}
        title = f"{name(finding.subject)} at {wording.capacity(finding.capacity)}"
        yield _figures(title, course, lambda score: expiry(score.setup), columns, "expiry")


def _figures(
    title: str,
    scores: Sequence[Score],
    label: Callable[[Score], str],
    columns: dict[str, Callable[[Score], str]],
    heading: str = "policy",
) -> Figures:
    rows = [[label(score), *(cell(score) for cell in columns.values())] for score in scores]
    return Figures(title, [heading, *columns], rows)


def _counted(count: int | None) -> str:
    return NOT_COUNTED if count is None else wording.count(count)


def _written(score: Score) -> str:
    written = score.second_tier_bytes_written
    return NOT_COUNTED if written is None else format_bytes(written)


_TIER_COLUMNS: dict[str, Callable[[Score], str]] = {
    "first's\nhits": lambda s: wording.count(s.requests - s.misses - (s.second_tier_hits or 0)),
    "second's\nhits": lambda score: wording.count(score.second_tier_hits or 0),
    "items\nwritten": lambda score: wording.count(score.second_tier_writes or 0),
    "bytes\nwritten": _written,
}


def _cause_columns(scores: Sequence[Score]) -> dict[str, Callable[[Score], str]]:
    def column(cause: str) -> Callable[[Score], str]:
        return lambda score: wording.count(score.misses_by_cause[cause])

    present = (cause for cause in CAUSE_WORDS if any(s.misses_by_cause[cause] for s in scores))
    return {cause.replace("_", " "): column(cause) for cause in present}


def _has_causes(score: Score) -> bool:
    """Whether there is more to say than the floor does."""
    return any(n for cause, n in score.misses_by_cause.items() if cause not in ("first", "evicted"))


def causes(score: Score, is_trusted: bool) -> str:
    """The share of its misses that each cause has, and whether a larger cache would help."""
    counts = score.misses_by_cause
    ranked = sorted(filter(counts.__getitem__, counts), key=lambda cause: -counts[cause])
    shares = {CAUSE_WORDS[cause]: counts[cause] / score.misses for cause in ranked}
    parts = [f"{words} {share:.0%}" for words, share in shares.items() if share > 0.005]
    text = ", ".join(parts).capitalize()
    winnable = sum(counts[cause] for cause in _FOR_LACK_OF_ROOM) / score.misses
    # Only a fixed filter refuses the same items at any size. A full Redis refuses for lack of room.
    if not score.setup.admission or score.setup.admission.kind == "adaptsize":
        winnable += counts["not_admitted"] / score.misses
    if score.capacity.is_unlimited or winnable > _LITTLE or not is_trusted:
        return f"{text}."
    return (
        f"{text}, so more {wording.store(score)} would {'help little' if winnable else 'not help'}."
    )


def _amount(score: Score) -> str:
    held = wording.held(score.mean_occupancy, score.capacity)
    return held if score.capacity.in_bytes else f"{held} items"


def name(score: Score) -> str:
    if isinstance(score.rule, Server):
        return score.rule.name
    return "LRU" if is_policy(score.rule, "lru") else score.policy
