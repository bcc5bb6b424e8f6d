"""Tuning in the terminal: the check against the log, each piece of advice, and one table."""

from collections.abc import Iterator

from rich.console import Group, RenderableType

from cachebench.analysis.tuning.results import Choice, Tuning
from cachebench.report import wording
from cachebench.report.terminal.layout import bullets, paragraphs, sentence, table
from cachebench.simulator.setup import Feature
from cachebench.support.units import format_bytes

_LABELS = {"current": "today", "same_memory": "same memory", "least_memory": "least memory"}
_WORTH_SAVING = 0.95
_OVERSHOOT_TO_REMARK = 1.2
_WIDTH = 78
_CAUSES = {
    "first": "first requests",
    "evicted": "evictions",
    "expired": "expiry",
    "invalidated": "deletes",
    "uncacheable": "uncacheable responses",
    "not_admitted": "items that were not admitted",
}


def render(result: Tuning) -> RenderableType:
    shown = [result.current, *[result.same_memory] * result.worth_changing]
    if result.least_memory is not None and _is_worth_showing(result, result.least_memory):
        shown.append(result.least_memory)
    return paragraphs(
        sentence(wording.trace_line(result.trace), "bold"),
        _check(result),
        *_same_memory(result),
        *_least_memory(result),
        _table(shown),
        bullets(_notes(result, shown)),
    )


def _check(result: Tuning) -> RenderableType:
    if result.check is None:
        return sentence("The log has no cache status to check these predictions against.")
    return sentence(next(result.check.sentences()))


def _same_memory(result: Tuning) -> Iterator[RenderableType]:
    today, best = result.current.score, result.same_memory.score
    if result.worth_changing:
        yield sentence(
            f"In the same {today.capacity}, these settings raise the hit ratio from "
            f"{_hits(today.miss_ratio)} to {_hits(best.miss_ratio)}:"
        )
        yield _lines(result.same_memory)
        return
    counts = sorted(today.misses_by_cause.items(), key=lambda pair: -pair[1])
    shares = ", ".join(f"{_CAUSES[cause]} {n / today.misses:.0%}" for cause, n in counts[:3] if n)
    yield sentence(
        f"Nothing is worth changing: in {today.capacity}, no other settings clearly beat today's "
        f"hit ratio of {_hits(today.miss_ratio)}."
        + f" The main causes of misses: {shares}."
        * bool(shares)
    )


def _least_memory(result: Tuning) -> Iterator[RenderableType]:
    least, target = result.least_memory, result.target_miss
    goal = "Today's hit ratio" if target is None else f"A miss ratio of {100 * target:.4g}%"
    if least is None:
        yield sentence(
            f"{goal} is out of reach: with no limit on memory, {result.lowest_miss:.1%} of the "
            "requests still miss."
        )
    elif _is_worth_showing(result, least):
        needs = f"{goal} needs {least.score.capacity}"
        if _overshoots(least):
            needs = f"{goal} needs a limit of {least.score.capacity}, and room for a peak of "
            needs += format_bytes(least.footprint)
        yield sentence(f"{needs}:")
        yield _lines(least)
    else:
        yield sentence(f"{goal} needs nearly all of the {result.current.score.capacity}.")


def _is_worth_showing(result: Tuning, least: Choice) -> bool:
    share = least.score.capacity.amount / result.current.score.capacity.amount
    return result.target_miss is not None or share <= _WORTH_SAVING


def _lines(choice: Choice) -> RenderableType:
    """Only nginx has lines too long for the screen, and it lets them break at any space."""
    lines = []
    for line in choice.config.splitlines():
        first, *words = line.split(" ")
        lines.append(f"  {first}")
        for word in words:
            if len(lines[-1]) + len(word) >= _WIDTH:
                lines.append(" " * 5)
            lines[-1] += f" {word}"
    return Group(*(sentence(line, "bold") for line in lines))


def _table(choices: list[Choice]) -> RenderableType:
    headers = ["", "memory", "hit ratio", "on the last third", "peak held"]
    rows = (
        [
            _LABELS[choice.goal],
            str(choice.score.capacity),
            _hits(choice.score.miss_ratio),
            _hits(choice.holdout.miss_ratio),
            format_bytes(choice.score.peak_occupancy or 0),
        ]
        for choice in choices
    )
    return table(headers, rows)


def _notes(result: Tuning, choices: list[Choice]) -> Iterator[str]:
    yield "Settings are chosen on two thirds of the log, and checked on the last third."
    if result.warmup is not None:
        yield f"The first {result.warmup} of the log only warms the cache up, and is not scored."
    best = result.same_memory.score
    if Feature.TTL not in best.rule.honours and 2 * best.misses_by_cause["expired"] > best.misses:
        yield "Most misses come from expiry. If responses may be older, say how old with --max-age."
    if any(map(_overshoots, choices)):
        yield "The server holds more than its limit at times. Leave room for the peak."
    yield from wording.reading_notes(result.trace)


def _overshoots(choice: Choice) -> bool:
    return choice.footprint > _OVERSHOOT_TO_REMARK * choice.score.capacity.amount


def _hits(miss_ratio: float) -> str:
    return f"{1 - miss_ratio:.1%}"
