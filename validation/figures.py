"""The paper's figures, drawn from cachebench's own numbers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench import theory
from cachebench.report.plots.style import INK, PALETTE, new_figure
from cachebench.traffic.models.families import Family
from validation import experiments
from validation.experiments import (
    ERLANG,
    HAZARD_ZIPF,
    PARETO,
    SIMULATED_ZIPFS,
    Catalogue,
    predicted,
    simulated,
)

_ZIPFS = np.arange(101) / 50
_MISS_AXES = {"xlabel": "Zipf exponent β", "ylabel": "miss ratio", "ylim": (-0.02, 1.02)}


def optimal_against_static() -> Figure:
    figure, [axes] = new_figure(size=(6.5, 4))
    limit, zipfs = Catalogue(PARETO, None), _ZIPFS[_ZIPFS <= 1.2]
    for policy, line in (("optimal", "-"), ("static", "--")):
        axes.plot(zipfs, [predicted(limit, policy, zipf) for zipf in zipfs], line, label=policy)
    axes.set(title=str(limit), **_MISS_AXES)
    axes.legend(frameon=False)
    return figure


def hazard_distributions() -> Figure:
    figure, panels = new_figure(1, len(experiments.SNAPSHOTS), size=(9, 3.6))
    levels = np.linspace(0, 10, 201)
    for axes, catalogue in zip(panels, experiments.SNAPSHOTS, strict=True):
        axes.ecdf(experiments.hazards_at_the_end(catalogue), label="observed at one instant")
        limit = theory.limit_hazard_cdf(levels, catalogue.family, zipf=HAZARD_ZIPF)
        axes.plot(levels, limit, "--", color=INK, linewidth=1.2, label="G∞")
        axes.set(title=str(catalogue), xlabel="hazard x", xlim=(0, levels[-1]), ylim=(0, 1.02))
    panels[0].set_ylabel("share of items with a hazard ≤ x")
    panels[0].legend(frameon=False, loc="lower right")
    return figure


def thresholds_over_time() -> Figure:
    figure, panels = new_figure(1, len(experiments.WATCHED), size=(9, 3.2))
    for axes, catalogue in zip(panels, experiments.WATCHED, strict=True):
        axes.plot(*experiments.threshold_at_the_end(catalogue), linewidth=0.7, label="optimal")
        limit = experiments.limit_threshold(catalogue.family)
        axes.axhline(limit, linestyle="--", color=INK, linewidth=1.2, label=f"θ* = {limit:.5f}")
        axes.set(title=str(catalogue), xlabel="time (s)", ylim=(2.5, 5))
        axes.legend(frameon=False, loc="lower right")
    panels[0].set_ylabel("threshold (requests a second)")
    return figure


def miss_ratios(family: Family) -> Figure:
    """`optimal` at each size of catalogue, and `lru` at 1,000 items."""
    figure, [axes] = new_figure()
    limit = [predicted(Catalogue(family, None), "optimal", zipf) for zipf in _ZIPFS]
    axes.plot(_ZIPFS, limit, color=INK, label="optimal, N = ∞")
    series = [(one, "optimal") for one in experiments.SIMULATED if one.family == family]
    for (catalogue, policy), marker in zip(
        [*series, (Catalogue(family, 1000), "lru")], "osD^", strict=False
    ):
        _draw_series(axes, catalogue, policy, marker)
    title = f"{str(family).title()}: formulas as lines, replays as marks"
    axes.set(title=title, **_MISS_AXES)
    axes.legend(frameon=False)
    return figure


def _draw_series(axes: Axes, catalogue: Catalogue, policy: str, marker: str) -> None:
    color = PALETTE[len(axes.get_legend_handles_labels()[1]) - 1]
    formula = [predicted(catalogue, policy, zipf) for zipf in _ZIPFS]
    axes.plot(_ZIPFS, formula, "--", color=color, linewidth=1)
    replayed = [simulated(catalogue, zipf)[policy] for zipf in SIMULATED_ZIPFS]
    label = f"{policy}, N = {catalogue.items:,}"
    axes.plot(SIMULATED_ZIPFS, replayed, marker, color=color, markersize=4.5, label=label)


FIGURES: dict[str, Callable[[], Figure]] = {
    "optimal-against-static": optimal_against_static,
    "hazard-distributions": hazard_distributions,
    "thresholds-over-time": thresholds_over_time,
    "miss-ratios-pareto": partial(miss_ratios, PARETO),
    "miss-ratios-erlang": partial(miss_ratios, ERLANG),
}
