"""A tuning in words, for the terminal and the page."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cachebench.analysis.tuning.load import Load
from cachebench.analysis.tuning.results import Choice, Lever, Tuning, Zone
from cachebench.report import wording
from cachebench.support.units import format_bytes, format_duration

_OVERSHOOT_TO_REMARK = 1.2
_LEAST_CAUSE = 0.05
_CAUSES = {
    "first": "first requests",
    "evicted": "evictions",
    "expired": "expiry",
    "invalidated": "deletes",
    "uncacheable": "uncacheable requests",
    "not_admitted": "items not admitted",
    "broken_chain": "broken chains",
}
_NEEDS = {
    "answer": "your answer",
    "max_age": "--max-age",
    "hardware": "hardware",
    "check": "a check",
    None: "",
}


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def hits(miss_ratio: float) -> str:
    return f"{1 - miss_ratio:.1%}"


def today(result: Tuning) -> str:
    score, logged = result.current.score, result.logged_hit_ratio
    check = "the log has no cache status to check this against"
    if logged is not None:
        check = f"the log has {logged:.1%}"
    return f"{hits(score.miss_ratio)} hits for {result.cache} in {_size(result.current)} ({check})."


def causes(result: Tuning) -> str:
    score = result.current.score
    counts = sorted(score.misses_by_cause.items(), key=lambda pair: -pair[1])
    main = [(cause, n / score.misses) for cause, n in counts if n > _LEAST_CAUSE * score.misses]
    return ", ".join(f"{_CAUSES[cause]} {share:.0%}" for cause, share in main) + "." * bool(main)


def verdict(result: Tuning) -> str:
    """The answer, in one sentence."""
    before, after = result.current.score, result.same_memory.score
    if result.withheld:
        return "No advice: the model cannot be trusted on this log."
    if not result.worth_changing:
        beyond = " without an answer from you" * any(lever.needs for lever in result.levers)
        return f"Nothing is worth changing for more hits{beyond}."
    room = "" if before.capacity.is_unlimited else f" in the same {before.capacity}"
    return f"Hits rise from {hits(before.miss_ratio)} to {hits(after.miss_ratio)}{room}."


def on_memory(result: Tuning) -> str | None:
    least, target = result.least_memory, result.target_miss
    goal = "Today's hit ratio" if target is None else f"A miss ratio of {100 * target:.4g}%"
    if result.withheld or (least is None and target is None):
        return None
    if least is None:
        return (
            f"{goal} is out of reach: with no limit on {result.store}, {result.lowest_miss:.1%} of "
            "the requests still miss."
        )
    if not shows_least(result):
        return f"{goal} needs nearly all of the {_size(result.current)}."
    changes = " with other settings" * least.changes_settings
    peak = f", and room for a peak of {format_bytes(least.footprint)}" * _overshoots(least)
    return f"{goal} needs {_size(least)}{changes}{peak}."


def shows_least(result: Tuning) -> bool:
    if result.withheld or result.least_memory is None:
        return False
    return result.target_miss is not None or result.saves_memory


def columns(result: Tuning) -> dict[str, Choice]:
    """The settings worth comparing, by their headings."""
    shown = {"today": result.current}
    if result.worth_changing:
        shown["advised"] = result.same_memory
    if result.least_memory is not None and shows_least(result):
        shown[f"least {result.store}"] = result.least_memory
    return shown


def before_and_after(result: Tuning) -> Table:
    shown = columns(result)
    choices = list(shown.values())
    rows = [
        ["hit ratio", *(hits(each.score.miss_ratio) for each in choices)],
        ["  on the last third", *(hits(each.holdout.miss_ratio) for each in choices)],
        [result.store, *map(_size, choices)],
        ["  most held", *(wording.held(c.score.peak_occupancy, c.score.capacity) for c in choices)],
    ]
    for label, field, spell in _load_rows(result.currency):
        values = [getattr(each.load, field) for each in choices if isinstance(each.load, Load)]
        if values and None not in values:
            rows.append([label, *map(spell, values)])
    return Table(["", *shown], rows)


def _load_rows(currency: str) -> list[tuple[str, str, Callable[[float], str]]]:
    return [
        ("origin requests a second", "fetch_rate", _rate),
        ("  in the busiest second", "peak_fetch_rate", _rate),
        ("  after an empty start", "restart_fetch_rate", _rate),
        ("origin bytes a day", "bytes_per_day", format_bytes),
        ("mean wait for the origin", "mean_wait", format_duration),
        ("cost for 30 days", "cost_per_month", lambda cost: f"{currency}{cost:,.2f}"),
    ]


def zones(result: Tuning) -> Table | None:
    """None unless there are several."""
    if len(result.current.zones) < 2:
        return None
    shown = columns(result)
    rows = [
        [today.name, _logged(today), *(_zone_cell(each.zones[at]) for each in shown.values())]
        for at, today in enumerate(result.current.zones)
        if today.usage.requests
    ]
    return Table(["zone", "in the log", *shown], rows)


def _logged(zone: Zone) -> str:
    return "-" if zone.usage.logged_hit_ratio is None else f"{zone.usage.logged_hit_ratio:.1%}"


def _zone_cell(zone: Zone) -> str:
    limit = "no limit" if zone.limit is None else format_bytes(zone.limit)
    return f"{zone.usage.hit_ratio:.1%} in {limit}"


def gain(lever: Lever) -> str:
    return f"{100 * lever.gain:+.1f}"


def standing(lever: Lever) -> str:
    if lever.is_advised:
        return "advised"
    return f"needs {_NEEDS[lever.needs]}" if lever.needs else "not needed"


def notes(result: Tuning) -> Iterator[str]:
    if result.warmup is not None:
        yield f"The first {result.warmup} of the log only warms the cache up, and is not scored."
    if any(map(_overshoots, columns(result).values())):
        yield "The server holds more than its limit at times. Leave room for the most held."
    yield from wording.reading_notes(result.trace)


def _size(choice: Choice) -> str:
    return str(choice.score.capacity)


def _rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 100 else f"{per_second:.3g}"


def _overshoots(choice: Choice) -> bool:
    capacity = choice.score.capacity
    return not capacity.is_unlimited and choice.footprint > _OVERSHOOT_TO_REMARK * capacity.amount
