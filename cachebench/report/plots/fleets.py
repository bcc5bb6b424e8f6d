"""A replay of several fleets as a picture: the miss ratio against the number of nodes."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from cachebench.analysis.replay.results import Replay
from cachebench.report import breakdown, wording
from cachebench.report.plots.style import as_percent, legend_below, new_figure, plain

_MARKERS = "osD^v<>"


def draw(result: Replay) -> Figure:
    figure, [axes] = new_figure()
    draw_routes(axes, result)
    figure.suptitle(plain(wording.trace_line(result.trace), limit=90), fontsize=10)
    return figure


def draw_routes(axes: Axes, result: Replay) -> None:
    """A line for each route, under the headline's policy."""
    subject, routes = result.headline.subject, dict[str, dict[int, float]]()
    for score in breakdown.course_of(result, subject):
        if (fleet := score.setup.fleet) is not None:
            routes.setdefault(fleet.route, {})[fleet.nodes] = score.miss_ratio
    for place, (route, ratios) in enumerate(routes.items()):
        points = zip(*sorted(ratios.items()), strict=True)
        axes.plot(*points, marker=_MARKERS[place % len(_MARKERS)], ms=4.5, label=plain(route, 30))
    counts = sorted({nodes for ratios in routes.values() for nodes in ratios})
    axes.set(xscale="log", xlabel=f"nodes of {subject.capacity} each")
    axes.set(ylim=(0, 1.05 * axes.dataLim.ymax or 1))
    axes.set_ylabel(plain(f"miss ratio, {breakdown.name(subject)}", 40))
    axes.set_xticks(counts, map(str, counts))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(as_percent)
    legend_below(axes)
