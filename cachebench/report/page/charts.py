"""The page's pictures. Each is one panel, narrow enough for its text to be read on a phone."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from matplotlib.axes import Axes

from cachebench.analysis.inspection import Inspection
from cachebench.analysis.replay.probes import RefreshCurve
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.report.plots import expiry, fleets, inspect, timeline
from cachebench.report.plots.fit import draw_hazard, draw_quantiles
from cachebench.report.plots.kinds import draw_gaps, draw_states
from cachebench.report.plots.refresh import draw_refresh
from cachebench.report.plots.replay import panels_of
from cachebench.report.plots.style import encode, legend_below, legend_height, new_figure
from cachebench.traffic.fitting import Fit

_WIDTH, _HEIGHT = 4.3, 3.2  # Inches.
_MOST_LINES = 3


@dataclass(frozen=True)
class Chart:
    title: str
    address: str
    """The picture itself, as a `data:` address."""


def curves(result: Replay) -> list[Chart]:
    panels = (panel for row in panels_of(result) for panel in row if panel.is_curve)
    return [chart(panel.title, panel.draw) for panel in panels]


def against_expiry(result: Replay) -> list[Chart]:
    titles = expiry.MISSES, expiry.HELD
    return [chart(t, partial(expiry.draw_course, result=result, title=t)) for t in titles]


def against_nodes(result: Replay) -> Chart:
    return chart("Miss ratio by route", lambda axes: fleets.draw_routes(axes, result))


def refresh(curve: RefreshCurve) -> Chart:
    return chart("Misses against fetches", lambda axes: draw_refresh(axes, curve))


def misses_over_time(result: Replay) -> Chart | None:
    """None if there is nothing to follow: one window, or only bounds on the total."""
    scores = _followed(result)
    if not scores or len(result.timeline.start) < 2:
        return None
    return chart("Miss ratio", lambda axes: timeline.draw_misses(axes, result, scores))


def threshold(result: Replay) -> Chart | None:
    """None without the paper's model, or if every item fits at all times."""
    if result.model is None or result.model.tables:
        return None
    instants, hazards = timeline.measure_threshold(result)
    if not hazards.any():
        return None
    return chart("Threshold", lambda axes: timeline.draw_threshold(axes, result, instants, hazards))


def of_fit(fit: Fit) -> list[Chart]:
    if fit.kinds:
        return [
            chart("Gaps between a key's requests", lambda axes: draw_gaps(axes, fit)),
            chart("The model's states", lambda axes: draw_states(axes, fit)),
        ]
    return [
        chart("Observed and fitted hazard", lambda axes: draw_hazard(axes, fit)),
        chart("Gaps between requests: quantiles", lambda axes: draw_quantiles(axes, fit)),
    ]


def popularity(inspection: Inspection) -> Chart:
    return chart("Requests by rank", lambda axes: inspect.draw_counts(axes, inspection))


def _followed(result: Replay) -> list[Score]:
    """The policies of the finding, or failing those the first few that do not see the future."""
    finding = result.headline
    ceilings = (ceiling.score for ceiling in finding.ceilings[:1])
    spoken_of = finding.subject, finding.lru, finding.best, *ceilings
    named = dict.fromkeys(s for s in spoken_of if s is not None and s.knowledge != "future")
    causal = (
        s for s in result.scores if s.capacity == finding.capacity and s.knowledge != "future"
    )
    return list(named | dict.fromkeys(causal))[:_MOST_LINES]


def chart(title: str, draw: Callable[[Axes], None]) -> Chart:
    figure, [axes] = new_figure(size=(_WIDTH, _HEIGHT))
    draw(axes)
    axes.set_title("")  # The page sets it, as text.
    if labels := axes.get_legend_handles_labels()[1]:
        legend_below(axes)
        figure.set_figheight(_HEIGHT + legend_height(labels))
    picture = base64.b64encode(encode(figure, "svg")).decode()
    return Chart(title, f"data:image/svg+xml;base64,{picture}")
