"""The four answers that the page opens with. One that was not measured says what would give it."""

from dataclasses import dataclass

from cachebench.analysis.replay.findings import Finding, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.scoring import Score
from cachebench.report.breakdown import CAUSE_WORDS
from cachebench.report.finding import room, span
from cachebench.report.terminal.fit import MEANINGS
from cachebench.report.wording import byte_loss, held
from cachebench.servers.server import Server

_NOT_MEASURED = "not measured"


@dataclass(frozen=True)
class Answer:
    question: str
    figure: str
    detail: str
    is_known: bool = True


def answers(result: Replay) -> list[Answer]:
    finding = result.headline
    if isinstance(finding.subject.rule, Server):
        return _of_server(finding.subject)
    return [_traffic(result), _room(finding), _best(finding, result), _saving(finding, result)]


def _of_server(score: Score) -> list[Answer]:
    """A bare policy lacks the server's expiry and overheads, so it is no advice to its owner."""
    logged = Answer("Logged hit ratio", "not logged", "The log has no cache status.", False)
    if score.logged_hits is not None:
        logged = Answer(
            logged.question, percent(score.logged_hits.logged), "By the log's own status."
        )
    counts, chief = score.misses_by_cause, Answer("Most misses", "none", "Every request hit.")
    if score.misses:
        cause = max(counts, key=counts.__getitem__)
        share = percent(counts[cause] / score.misses)
        chief = Answer(chief.question, CAUSE_WORDS[cause], f"{share} of them.")
    peak = held(score.peak_occupancy, score.capacity)
    return [
        Answer("Predicted hit ratio", percent(1 - score.miss_ratio), f"At {score.capacity}."),
        logged,
        chief,
        Answer("Memory at its peak", peak, "To search the settings, run cachebench tune."),
    ]


def _traffic(result: Replay) -> Answer:
    question = "Traffic"
    if (fit := result.fit) is not None:
        if not fit.candidates:
            return Answer(question, "not known", "There is too little data to say.", False)
        return Answer(question, fit.traffic, f"{MEANINGS[fit.traffic].capitalize()}.")
    if result.model is not None:
        return Answer(question, "not fitted", f"The model was given: {result.model.family}.", False)
    return Answer(question, "not fitted", "None of these policies needs a model.", False)


def _room(finding: Finding) -> Answer:
    question, lru = "Room left", finding.lru
    if finding.subject.setup.second_tier:
        return Answer(question, _NOT_MEASURED, "It takes one tier, of the summed size.", False)
    ceiling = finding.by_cost or next(iter(finding.ceilings), None)
    if lru is None or ceiling is None:
        return Answer(question, _NOT_MEASURED, "It takes both lru and optimal in -p.", False)
    if ceiling.is_beaten:
        return Answer(question, "not known", "A deployable policy beats the model's best.", False)
    kind = "with" if ceiling.score.rule.prefetches else "without"
    detail = f"LRU misses {percent(aim(lru))}, and optimal {kind} prefetching {span(ceiling)}"
    gain, detail = (
        ("Less cost", f"By cost, {detail}") if finding.by_cost else ("Fewer misses", detail)
    )
    if fewer := room(ceiling, lru):
        return Answer(question, fewer, f"{gain}. {detail}.")
    return Answer(question, "none", f"{detail}: the same within noise.")


def _best(finding: Finding, result: Replay) -> Answer:
    question, lru, best = "Best deployable", finding.lru, finding.best
    if best is None:
        return Answer(question, "none replayed", "Add one to -p, such as s3-fifo.", False)
    if best.cost_miss_ratio is not None and (cheapest := finding.cheapest):
        against = f", and LRU {percent(aim(lru))}" if lru and lru is not cheapest else ""
        detail = f"By cost, it misses {percent(aim(cheapest))}{against}."
        return Answer(question, cheapest.policy, detail)
    detail = f"It misses {percent(best.miss_ratio)}"
    if lru is not None and best is not lru:
        detail += f", and LRU {percent(lru.miss_ratio)}"
        if lru.miss_ratio - best.miss_ratio <= finding.noise:
            detail += ": within noise"
    if len({score.policy for score in result.scores if score.knowledge == "online"}) == 1:
        detail += ", but is the only one replayed"
    if loss := byte_loss(finding):
        detail += f". But it misses more of the bytes: {loss}"
    if best.fetches not in (None, best.misses):
        detail += ". It also prefetches, at a price"
    return Answer(question, best.policy, f"{detail}.")


def _saving(finding: Finding, result: Replay) -> Answer:
    question, lru, best = "Memory saved", finding.lru, finding.best
    if lru is None or best is None:
        return Answer(question, _NOT_MEASURED, "It takes lru in -p, to compare with.", False)
    if best is lru:
        return Answer(question, "none", "No deployable policy in this replay beats LRU.")
    if finding.saving is not None:
        return Answer(
            question, f"about {finding.saving:.0%}", f"By {best.policy}, at LRU's miss ratio."
        )
    capacity = finding.capacity
    if any(
        other.unit == capacity.unit and other.amount < capacity.amount
        for other in result.capacities
    ):
        return Answer(
            question, _NOT_MEASURED, "It is under 1%, or these capacities cannot show it.", False
        )
    return Answer(question, _NOT_MEASURED, "It takes a range of capacities: -c 1%..10%.", False)
