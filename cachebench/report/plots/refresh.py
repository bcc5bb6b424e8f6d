"""What renewing items before they expire wins in misses, against what it costs in fetches."""

from matplotlib.axes import Axes

from cachebench.analysis.replay.probes import RefreshCurve
from cachebench.report.plots.style import INK, PALETTE, as_percent

_RULES = {"hazard": "if likely to be requested", "tail": "on a hit late in its life"}


def draw_refresh(axes: Axes, curve: RefreshCurve) -> None:
    plain = curve.plain
    axes.plot([0], [plain.miss_ratio], "o", color=INK, label="no refresh", zorder=3, clip_on=False)
    for (kind, label), color, marker in zip(_RULES.items(), PALETTE, "sD", strict=False):
        points = [p for p in curve.points if p.setup.refresh and p.setup.refresh.kind == kind]
        if not points:
            continue
        course = sorted((curve.extra(point), point.miss_ratio) for point in (plain, *points))
        axes.plot(*zip(*course, strict=True), marker=marker, ms=4, color=color, label=label)
    axes.set(xlabel="more fetches from the origin", ylabel="miss ratio")
    axes.set_ylim(0, 1.08 * plain.miss_ratio)
    axes.xaxis.set_major_formatter(as_percent)
    axes.yaxis.set_major_formatter(as_percent)
