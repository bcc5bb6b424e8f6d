"""The Markov model: the gaps of each kind of key, and where its states lie."""

import numpy as np
from matplotlib.axes import Axes

from cachebench.report.kinds import label
from cachebench.report.plots.style import PALETTE, as_count, as_percent, legend_below
from cachebench.traffic.fitting import Fit
from cachebench.traffic.fitting.markov.kinds import median_gap
from cachebench.traffic.models.markov import Markov

_AREA = 2500  # Square points, for all the requests.


def draw_gaps(axes: Axes, fit: Fit) -> None:
    tables = _tables(fit)
    for kind, colour in zip(fit.kinds, PALETTE, strict=False):
        waiting = 1 - np.cumsum(kind.gaps) + kind.gaps
        axes.plot(tables.edges * tables.stride, waiting, color=colour, label=label(kind, fit))
    axes.set(title="Gaps between a key's requests", ylabel="keys not yet requested again")
    _label_gaps(axes, "requests since the key's last (log scale)")
    legend_below(axes)


def draw_states(axes: Axes, fit: Fit) -> None:
    tables, shares = _tables(fit), fit.state_shares
    assert shares is not None
    for kind, colour in zip(fit.kinds, PALETTE, strict=False):
        gaps = tables.gaps[kind.states]
        typical = [median_gap(tables.edges, state) * tables.stride for state in gaps]
        axes.scatter(typical, gaps[:, -1], _AREA * shares[kind.states], colour, alpha=0.6, lw=0)
    axes.set(title="The model's states", ylabel="chance of no further request")
    _label_gaps(axes, "typical gap (area: share of the requests)")


def _tables(fit: Fit) -> Markov:
    assert fit.model.tables is not None
    return fit.model.tables


def _label_gaps(axes: Axes, text: str) -> None:
    axes.set(xscale="log", xlabel=text, ylim=(-0.05, 1.05))
    axes.xaxis.set_major_formatter(as_count)
    axes.yaxis.set_major_formatter(as_percent)
