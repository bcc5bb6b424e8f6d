"""A prediction as a picture: miss ratio against capacity."""

import numpy as np
from matplotlib.figure import Figure

from cachebench.analysis.prediction.result import Prediction
from cachebench.report.plots.style import (
    GREY,
    as_percent,
    new_figure,
    policy_style,
    tick_capacities,
)
from cachebench.theory.demand import CacheSize
from cachebench.theory.forecast import SMALLEST_SHARE, Forecast

_POINTS = 25
_UNSEEN_DIFFERENCE = 0.002  # Curves so close would hide one another, so they are drawn as one.


def draw(prediction: Prediction) -> Figure:
    """A curve for each policy, however few capacities were asked for. Those are marked.

    The axis is in the unit of the first.
    """
    forecaster, unit = prediction.forecaster, prediction.results[0].unit
    shown = [row for row in prediction.results if row.unit == unit]
    capacities = _capacities(shown, forecaster.items)
    rows = forecaster.at([CacheSize(capacity, unit) for capacity in capacities], bracketed=False)
    figure, [axes] = new_figure()
    for policies, curve in _distinct_curves(rows):
        asked = {row.capacity for row in shown if row.policy in policies}
        marked = [capacity in asked for capacity in capacities]
        style = policy_style(policies[0])
        axes.plot(capacities, curve, label=", ".join(policies), markevery=marked, **style)
    if prediction.target_miss is not None:
        axes.axhline(prediction.target_miss, color=GREY, linewidth=0.8, label="target")
    axes.set(title=str(forecaster), xscale="log", ylim=(0, None))
    axes.set_ylabel("predicted miss ratio")
    axes.yaxis.set_major_formatter(as_percent)
    if unit == "share":
        axes.set_xlabel("capacity (share of the items)")
        axes.xaxis.set_major_formatter(as_percent)
    else:
        axes.set_xlabel(f"capacity ({unit})")
        tick_capacities(axes, [int(capacity) for capacity in capacities], unit == "bytes")
    axes.legend(frameon=False)
    return figure


def _distinct_curves(rows: list[Forecast]) -> list[tuple[list[str], list[float]]]:
    """Each curve of miss ratios, with the policies that follow it."""
    curves: list[tuple[list[str], list[float]]] = []
    for policy in dict.fromkeys(row.policy for row in rows):
        own = [row.miss_ratio for row in rows if row.policy == policy]
        for policies, curve in curves:
            if np.allclose(own, curve, rtol=0, atol=_UNSEEN_DIFFERENCE):
                policies.append(policy)
                break
        else:
            curves.append(([policy], own))
    return curves


def _capacities(rows: list[Forecast], items: int | None) -> list[float]:
    """Those asked for, among others: from 1% of the items to all, or a decade of bytes each way."""
    asked = [row.capacity for row in rows if row.capacity >= SMALLEST_SHARE]
    if rows[0].unit == "bytes":
        ends = [min(asked) / 10, min(max(asked) * 10, 2**53)]
    else:
        ends = [(items or 1) / 100, items or 1]
    spaced = np.geomspace(min(asked + ends), max(asked + ends), _POINTS)
    if items is not None:
        spaced = np.maximum(spaced.round(), 1)
    return sorted({*asked, *spaced.tolist()})
