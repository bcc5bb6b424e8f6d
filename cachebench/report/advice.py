"""A tuning in words, for the terminal and the page."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.tuning.advisor import most_held
from cachebench.analysis.tuning.lifetimes import spell_age
from cachebench.analysis.tuning.results import Choice, Lever, Tuning, Zone
from cachebench.analysis.tuning.search import LEAST_GAIN
from cachebench.report import wording
from cachebench.report.breakdown import CAUSE_WORDS
from cachebench.support.units import format_bytes, format_duration

_OVERSHOOT_TO_REMARK = 1.2
_LEAST_CAUSE = _BYTES_TO_REMARK = 0.05
_PRICES = ("max_age", "hardware", "router")
_NEEDS = {
    "answer": "your answer",
    "hardware": "hardware",
    "router": "new routing",
    "check": "a check",
}


class Table(NamedTuple):
    headers: list[str]
    rows: list[list[str]]


def hits(miss_ratio: float) -> str:
    return f"{1 - miss_ratio:.1%}"


def summary(result: Tuning) -> Iterator[tuple[str, str]]:
    """The answer, as labelled lines."""
    yield "Today", _today(result)
    if not result.withheld and (causes := _causes(result)):
        yield "Misses", causes
    yield "Advice", verdict(result)
    lever, won = (
        _best_at_a_price(result),
        result.current.score.miss_ratio - result.same_memory.score.miss_ratio,
    )
    if lever is not None and result.worth_changing and lever.gain > won:
        yield "More", f"{_price(lever)}, hits rise to {hits(lever.score.miss_ratio)} instead."
    if (memory := _on_memory(result)) not in (None, verdict(result)):
        yield result.store.capitalize(), str(memory)


def _today(result: Tuning) -> str:
    score, logged = result.current.score, result.logged_hit_ratio
    check = "the log has no cache status to check this against"
    if logged is not None:
        check = f"the log has {logged:.1%}"
    if logged is not None and score.logged_hits and score.fleet and score.fleet.shield_hits:
        check = f"the nodes alone: {score.logged_hits.predicted:.1%}, and {logged:.1%} in the log"
    fleet = f" each, on {score.setup.fleet}" * (score.setup.fleet is not None)
    cache = f"{result.cache} in {_size(result.current)}{fleet}"
    return f"{hits(score.miss_ratio)} hits for {cache} ({check})."


def _causes(result: Tuning) -> str:
    score = result.current.score
    counts = sorted(score.misses_by_cause.items(), key=lambda pair: -pair[1])
    main = [(cause, n / score.misses) for cause, n in counts if n > _LEAST_CAUSE * score.misses]
    return ", ".join(f"{CAUSE_WORDS[cause]} {share:.0%}" for cause, share in main) + "." * bool(
        main
    )


def verdict(result: Tuning) -> str:
    """The answer, in one sentence."""
    before, after = result.current.score, result.same_memory.score
    if result.withheld and result.levers:
        return "No advice: the log is not this cache's, so the ranking below is only a guide."
    if result.withheld:
        return "No advice: the model cannot be trusted on this log."
    if not result.worth_changing:
        if before.misses == before.requests and not result.levers:
            return "No request is answered from the cache, and no size or lifetime changes that."
        if result.target_miss is not None:
            return _on_memory(result) or ""
        if (lever := _best_at_a_price(result)) is None:
            return "Nothing is worth changing for more hits."
        rise = f"from {hits(before.miss_ratio)} to {hits(lever.score.miss_ratio)}"
        return f"Nothing is worth changing for free. {_price(lever)}, hits rise {rise}."
    if after.miss_ratio > before.miss_ratio - LEAST_GAIN and before.load.origin_bytes:
        saved = 1 - (after.load.origin_bytes or 0) / before.load.origin_bytes
        if saved > _BYTES_TO_REMARK:
            return f"The origin sends {saved:.0%} fewer bytes, with {hits(after.miss_ratio)} hits."
    room = "" if before.capacity.is_unlimited else f" in the same {before.capacity}"
    return f"Hits rise from {hits(before.miss_ratio)} to {hits(after.miss_ratio)}{room}."


def _price(lever: Lever) -> str:
    if lever.needs == "max_age":
        return f"If responses may be {format_duration(lever.age or 0)} old"
    return f"If you {lever.title}" if lever.needs == "router" else f"With {lever.title}"


def _best_at_a_price(result: Tuning) -> Lever | None:
    if result.target_miss is not None:
        return None
    return next((lever for lever in result.levers if lever.needs in _PRICES), None)


def _on_memory(result: Tuning) -> str | None:
    least, target = result.least_memory, result.target_miss
    goal = "Today's hit ratio" if target is None else f"A miss ratio of {100 * target:.4g}%"
    has_hits = result.current.score.miss_ratio < 1
    if result.withheld or (target is None and (least is None or not has_hits)):
        return None
    if least is None:
        routed = " as routed" * bool(result.current.score.setup.fleet)
        return (
            f"{goal} is out of reach{routed}: with no limit on {result.store}, "
            f"{result.lowest_miss:.1%} of the requests still miss."
        )
    if not shows_least(result):
        return f"{goal} needs nearly all of the {_size(result.current)}."
    verb = "is kept in" if target is None else "needs"
    changes = " with other settings" * least.changes_settings
    peak = f", and room for a peak of {format_bytes(least.footprint)}" * _overshoots(least)
    return f"{goal} {verb} {_size(least)}{changes}{peak}."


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
    shown: dict[str, Choice | Lever] = {**columns(result)}
    if not result.worth_changing and (lever := _best_at_a_price(result)) is not None:
        shown["if allowed"] = lever
    choices = list(shown.values())
    rows = [
        ["hit ratio", *(hits(each.score.miss_ratio) for each in choices)],
        [result.store, *(_limit(each.score.capacity) for each in choices)],
        ["  most held", *(wording.held(most_held(c.score), c.score.capacity) for c in choices)],
    ]
    for label, field, spell in _load_rows(result.currency):
        values = [getattr(each.load, field) for each in choices]
        if values[0] is not None:
            rows.append([label, *("-" if value is None else spell(value) for value in values)])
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


def change(lever: Lever, result: Tuning) -> str:
    """With the bytes that it saves, if it wins no hit."""
    before, after = (each.score.load.origin_bytes for each in (result.current, lever))
    if lever.gain >= LEAST_GAIN or not before or after is None or after >= before:
        return lever.title
    return f"{lever.title}: {1 - after / before:.0%} fewer bytes"


def standing(lever: Lever, names_flags: bool = True) -> str:
    if lever.is_advised or lever.needs is None:
        return "advised" if lever.is_advised else "an alternative"
    if lever.needs == "max_age" and not names_flags:
        return f"if {format_duration(lever.age or 0)} old will do"
    if lever.needs == "max_age":
        return f"needs --max-age {spell_age(lever.age or 0)}"
    return f"needs {_NEEDS[lever.needs]}"


def outcome(lever: Lever) -> str:
    rate = lever.load.fetch_rate
    load = "" if rate is None else f", and {_rate(rate)} origin requests a second"
    return f"{hits(lever.score.miss_ratio)} hits{load}."


def evidence(result: Tuning) -> str:
    logged, score = result.logged_hit_ratio, result.current.score
    replayed = f"A replay of today's settings gives {hits(score.miss_ratio)} hits"
    check = "The log has no cache status to check the replay against."
    if logged is not None:
        check = f"{replayed} on {score.requests:,} requests, for which the log has {logged:.1%}."
    if result.withheld:
        return check
    method = "A change is advised only if it wins, by more than luck would, on the last third too"
    if result.worth_changing:
        before, after = (each.holdout.miss_ratio for each in (result.current, result.same_memory))
        method += f": there, hits rise from {hits(before)} to {hits(after)}"
    return f"{check} Settings were chosen on two thirds of the requests. {method}."


def notes(result: Tuning) -> Iterator[str]:
    if result.warmup is not None:
        yield f"The first {result.warmup} of the log only warms the cache up, and is not scored."
    if any(map(_overshoots, columns(result).values())):
        yield "The server holds more than its limit at times. Leave room for the most held."
    yield from wording.reading_notes(result.trace)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _size(choice: Choice) -> str:
    return str(choice.score.capacity)


def _limit(capacity: ResolvedCapacity) -> str:
    return "no limit" if capacity.is_unlimited else str(capacity)


def _rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 100 else f"{per_second:.3g}"


def _overshoots(choice: Choice) -> bool:
    capacity = choice.score.capacity
    return not capacity.is_unlimited and choice.footprint > _OVERSHOOT_TO_REMARK * capacity.amount
