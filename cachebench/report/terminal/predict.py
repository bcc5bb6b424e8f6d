"""A prediction as terminal text."""

from itertools import groupby

from rich.console import RenderableType
from rich.table import Table

from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.units import format_count, format_duration
from cachebench.theory.forecast import POLICIES, STRAY_CHANCE, Forecast
from cachebench.theory.prediction import Prediction

_MOST_IN_FULL = 3  # More capacities than this are shown as one table of miss ratios.


def render(prediction: Prediction) -> RenderableType:
    is_curve = len(prediction.results) > _MOST_IN_FULL * len(POLICIES)
    return paragraphs(
        sentence(_finding(prediction), "bold"),
        _curve(prediction) if is_curve else _details(prediction),
        sentence(f"{prediction.demand}. {_method(prediction)}"),
        None if is_curve else sentence(_legend(prediction)),
    )


def _finding(prediction: Prediction) -> str:
    rows = prediction.results
    middle = len(rows) // len(POLICIES) // 2 * len(POLICIES)
    chosen = {row.policy: row for row in rows[middle : middle + len(POLICIES)]}
    optimal, lru = chosen["optimal"], chosen["lru"]
    if prediction.target_miss is not None:
        return (
            f"To miss {100 * prediction.target_miss:g}% of requests, the optimal policy needs "
            f"{_room(prediction, optimal)}, and LRU needs {_room(prediction, lru)}."
        )
    return (
        f"Holding {_room(prediction, optimal)}, the optimal policy misses "
        f"{100 * optimal.miss_ratio:.3g}% of requests, and LRU misses {100 * lru.miss_ratio:.3g}%."
    )


def _details(prediction: Prediction) -> Table:
    headers = ["policy", "capacity", "miss ratio", "fetches", "threshold", "timer", "occupancy"]
    rows = [
        [
            row.policy,
            _capacity(prediction, row),
            _ratio(row.miss_ratio),
            _ratio(row.fetch_ratio),
            NOT_COUNTED if row.threshold is None else f"{row.threshold:.6g}",
            NOT_COUNTED if row.timer is None else format_duration(row.timer),
            NOT_COUNTED if row.occupancy_sd is None else f"± {row.occupancy_sd:,.1f}",
        ]
        for row in prediction.results
    ]
    shown = slice(-1 if prediction.demand.items is None else None)
    return table(headers[shown], (row[shown] for row in rows))


def _curve(prediction: Prediction) -> Table:
    lines = (list(rows) for _, rows in groupby(prediction.results, lambda row: row.capacity))
    cells = (
        [_capacity(prediction, rows[0]), *(_ratio(r.miss_ratio) for r in rows)] for rows in lines
    )
    return table(["capacity", *POLICIES], cells, left=())


def _method(prediction: Prediction) -> str:
    demand = prediction.demand
    text = "These are long-run figures, with no cold start. lru is Che's approximation"
    if demand.items is None:
        return f"{text}."
    stand_in = "the infinite catalogue's threshold" if demand.zipf else "threshold"
    text = f"{text}, and optimal is estimated by {stand_in}."
    if demand.whole > demand.items:
        text += (
            f" The figures count the {format_count(int(demand.whole - demand.items), 'key')} that "
            "the model infers beyond its log, and are only as good as its fit."
        )
    return text


def _legend(prediction: Prediction) -> str:
    text = (
        "fetches are misses plus prefetches, a request. A threshold is a hazard, in requests a "
        "second. Timer policies hold the capacity on average"
    )
    strays = (row.occupancy_stray for row in prediction.results if row.occupancy_stray)
    if (stray := next(strays, None)) is None:
        return f"{text}, and in an infinite catalogue they do not stray from it."
    return (
        f"{text}: ± is the standard deviation, and for at least {1 - STRAY_CHANCE:.0%} of the time "
        f"they are within {format_count(int(stray) + 1, 'item')} of it (Hoeffding's bound)."
    )


def _room(prediction: Prediction, row: Forecast) -> str:
    if prediction.demand.items is None:
        return f"{_capacity(prediction, row)} of the items"
    return format_count(int(row.capacity), "item")


def _capacity(prediction: Prediction, row: Forecast) -> str:
    return f"{100 * row.capacity:.4g}%" if prediction.demand.items is None else f"{row.capacity:,}"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return NOT_COUNTED
    return f"{ratio:.1e}" if 0 < ratio < 0.001 else f"{ratio:.4f}"
