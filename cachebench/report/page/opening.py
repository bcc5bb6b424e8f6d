"""The few figures that the page opens with. One that was not measured is left out."""

from collections.abc import Iterator
from dataclasses import dataclass

from cachebench.analysis.replay.findings import Finding, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.report import breakdown, wording
from cachebench.report.finding import room
from cachebench.report.next_steps import is_a_servers, less
from cachebench.servers.server import Server

_MOST_ANSWERS = 4


@dataclass(frozen=True)
class Answer:
    question: str
    figure: str
    detail: str


def answers(result: Replay) -> list[Answer]:
    if isinstance(result.headline.subject.rule, Server):
        return list(_of_server(result))
    found = [*_of_policies(result.headline, is_a_servers(result)), *_of_refresh(result)]
    return found[:_MOST_ANSWERS]


def _of_refresh(result: Replay) -> Iterator[Answer]:
    if (curve := result.refresh) and (point := curve.choice):
        detail = f"fewer misses, for {max(curve.extra(point), 0):.0%} more fetches"
        yield Answer("With refresh", f"{curve.saved(point):.0%}", detail)


def _of_server(result: Replay) -> Iterator[Answer]:
    """A bare policy lacks the server's expiry and overheads, so it is no advice to its owner."""
    score = result.headline.subject
    at = _subject(score)
    yield Answer("Predicted hit ratio", percent(1 - score.miss_ratio), at)
    if result.check is not None:
        is_shielded = score.setup.fleet and score.setup.fleet.shield
        whose = "the nodes' own, without the shield" if is_shielded else "the server's own"
        yield Answer("Logged hit ratio", percent(result.check.comparison.logged), whose)
    if score.misses:
        counts = score.misses_by_cause
        cause = max(counts, key=counts.__getitem__)
        share = f"{counts[cause] / score.misses:.0%} of them"
        yield Answer("Most misses", breakdown.CAUSE_WORDS[cause], share)
    if score.peak_occupancy is not None:
        peak = wording.held(score.peak_occupancy, score.capacity)
        mean = f"{wording.held(score.mean_occupancy, score.capacity)} on average"
        yield Answer(f"{wording.store(score).capitalize()} at its peak", peak, mean)


def _of_policies(finding: Finding, is_for_server: bool) -> Iterator[Answer]:
    subject, lru, best = finding.subject, finding.lru, finding.cheapest
    by = "" if subject.objective == "requests" else f", by {subject.objective}"
    at = _subject(subject)
    yield Answer(f"Miss ratio{by}", percent(aim(subject)), at)
    ceiling = finding.by_cost or next(iter(finding.ceilings), None)
    if ceiling is not None and ceiling.is_beaten:
        yield Answer("Room left", "not known", "a deployable policy beats the model's best")
    elif ceiling is not None and lru is not None:
        fewer = room(ceiling, lru)
        kind = "with" if ceiling.score.rule.prefetches else "without"
        detail = (
            f"{less(lru)} by the model, {kind} prefetching"
            if fewer
            else "beyond noise, in eviction"
        )
        yield Answer("Room left", fewer or "none", detail)
    is_a_gain = best is not None and (lru is None or aim(lru) - aim(best) > finding.aim_noise)
    if best is not None and is_a_gain and len(finding.online) > 1:
        detail = f"misses {percent(aim(best))}{by}"
        if loss := wording.byte_loss(finding):
            detail += f", but more of the bytes: {loss}"
        yield Answer("Best policy" if is_for_server else "Best deployable", best.policy, detail)
    if finding.saving is not None and finding.best is not None:
        detail = f"by {finding.best.policy}, at LRU's miss ratio"
        yield Answer("Capacity saved", f"about {finding.saving:.0%}", detail)


def _subject(score: Score) -> str:
    return f"{breakdown.name(score)} at {score.capacity}{wording.fleet(score)}"
