"""A prediction as terminal text."""

from itertools import groupby

from rich.console import RenderableType
from rich.table import Table

from cachebench.analysis.prediction.formulas import Formulas
from cachebench.analysis.prediction.result import Prediction
from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.units import format_bytes, format_count, format_duration
from cachebench.theory.forecast import STRAY_CHANCE, Forecast

_MOST_IN_FULL = 3  # More capacities than this are shown as one table of miss ratios.
_ON_AVERAGE = "threshold, ttl, prefetch and fixed-ttl hold the capacity only on average."
_WORTH_A_RANGE = 0.01  # The width of the bounds on optimal from which they are quoted.


def render(prediction: Prediction) -> RenderableType:
    is_curve = len(prediction.results) > _MOST_IN_FULL * len(prediction.policies)
    return paragraphs(
        sentence(_finding(prediction), "bold"),
        _curve(prediction) if is_curve else _details(prediction),
        sentence(f"{prediction.forecaster}. {prediction.forecaster.method}"),
        sentence(_ON_AVERAGE if is_curve else _legend(prediction)),
    )


def _finding(prediction: Prediction) -> str:
    rows, policies = prediction.results, len(prediction.policies)
    middle = len(rows) // policies // 2 * policies
    chosen = {row.policy: row for row in rows[middle : middle + policies]}
    optimal, lru = chosen["optimal"], chosen["lru"]
    on_demand = chosen.get("optimal:prefetch=false")
    if prediction.target_miss is not None:
        name = "the best policy that loads only on a miss" if on_demand else "the optimal policy"
        return (
            f"To miss {100 * prediction.target_miss:g}% of requests, {name} needs "
            f"{_held(on_demand or optimal)}, and LRU needs {_held(lru)}."
        )
    if on_demand:
        return (
            f"Holding {_held(lru)}, LRU misses {100 * lru.miss_ratio:.3g}% of requests, and the "
            f"best policy that loads only on a miss about {100 * on_demand.miss_ratio:.3g}%."
        )
    missed = f"{100 * optimal.miss_ratio:.3g}%"
    low, high = optimal.miss_ratio_low, optimal.miss_ratio_high
    if low is not None and high is not None and high - low > _WORTH_A_RANGE:
        low = min(max(low, chosen["threshold"].miss_ratio), high)  # That is a lower bound too.
        missed = f"between {100 * low:.3g}% and {100 * high:.3g}%"
    return (
        f"Holding {_held(optimal)}, the optimal policy misses {missed} of requests, "
        f"and LRU misses {100 * lru.miss_ratio:.3g}%."
    )


def _details(prediction: Prediction) -> Table:
    def timer(row: Forecast) -> str:
        if row.timer is None:
            return NOT_COUNTED
        return (
            format_duration(row.timer) if prediction.forecaster.has_clock else f"{row.timer:,.1f}"
        )

    headers = ["policy", "capacity", "miss ratio", "fetches", "threshold", "timer", "occupancy"]
    rows = [
        [
            row.policy,
            _capacity(row),
            _ratio(row.miss_ratio),
            _ratio(row.fetch_ratio),
            NOT_COUNTED if row.threshold is None else f"{row.threshold:.6g}",
            timer(row),
            _occupancy(row),
        ]
        for row in prediction.results
    ]
    # The Markov model's thresholds cannot be set anywhere, and would crowd out what can be used.
    is_formula = isinstance(prediction.forecaster, Formulas)
    shown = [
        column
        for column, header in enumerate(headers)
        if any(row[column] != NOT_COUNTED for row in rows) and (is_formula or header != "threshold")
    ]
    return table([headers[column] for column in shown], ([row[n] for n in shown] for row in rows))


def _occupancy(row: Forecast) -> str:
    if row.mean_occupancy is not None:
        return f"{row.mean_occupancy / row.capacity:.0%}"
    return NOT_COUNTED if row.occupancy_sd is None else f"± {row.occupancy_sd:,.1f}"


def _curve(prediction: Prediction) -> Table:
    lines = (list(rows) for _, rows in groupby(prediction.results, lambda row: row.cache_size))
    cells = ([_capacity(rows[0]), *(_ratio(row.miss_ratio) for row in rows)] for rows in lines)
    names = (name.replace(":prefetch=false", ",\nno prefetch") for name in prediction.policies)
    return table(["capacity", *names], cells, left=())


def _legend(prediction: Prediction) -> str:
    rows, forecaster = prediction.results, prediction.forecaster
    text = "fetches are misses plus prefetches, a request."
    if not forecaster.has_clock:
        text += " The log had no clock, so times are numbers of requests."
    if not isinstance(forecaster, Formulas):
        return (
            f"{text} occupancy is what a timer policy held on average, as a share of the capacity. "
            "Above 100%, that lowers its miss ratio."
        )
    text += f" A threshold is a hazard{', in requests a second' * forecaster.has_clock}."
    text += " Timer policies hold the capacity on average"
    if forecaster.items is None:
        return f"{text}, and in an infinite catalogue they do not stray from it."
    if (stray := next((row.occupancy_stray for row in rows if row.occupancy_stray), None)) is None:
        return f"{text}."
    return (
        f"{text}: ± is the standard deviation, and for at least {1 - STRAY_CHANCE:.0%} of the time "
        f"they are within {format_count(int(stray) + 1, 'item')} of it (Hoeffding's bound)."
    )


def _held(row: Forecast) -> str:
    if row.unit == "items":
        return format_count(int(row.capacity), "item")
    return _capacity(row) + " of the items" * (row.unit == "share")


def _capacity(row: Forecast) -> str:
    if row.unit == "bytes":
        return format_bytes(row.capacity)
    return f"{100 * row.capacity:.4g}%" if row.unit == "share" else f"{row.capacity:,}"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return NOT_COUNTED
    return f"{ratio:.1e}" if 0 < ratio < 0.001 else f"{ratio:.4f}"
