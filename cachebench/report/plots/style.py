"""The look that all pictures share.

No set of so many colours can be told apart, least of all by colour-blind readers. So a policy is a
colour and a marker together, and its line says what it knew: solid for the past alone, dashed for
a model or a tuned setting, dotted for the future.
"""

import io
import warnings
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation

from cachebench.support.text import printable
from cachebench.support.units import format_bytes, format_duration, parse_duration
from cachebench.trace import Trace

# From the colour-blind-safe schemes of Okabe and Ito (2008) and of Paul Tol (2021).
_BLUE, _VERMILION, _GREEN, _ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
_PINK, _SKY, _INDIGO, _WINE = "#CC79A7", "#56B4E9", "#332288", "#882255"
PALETTE = (_BLUE, _VERMILION, _GREEN, _ORANGE, _PINK, _SKY, _INDIGO, _WINE)
# For users' policies and the peer's. No policy of ours has one of these.
_OTHERS = ("#EE3377", "#999933", "#AA4499", "#8C510A", "#44AA99", "#CC3311", "#004488", "#117733")
INK, GREY, FAINT = "#1B1F24", "#767676", "#EEF0F2"

_SOLID, _DASHED, _DOTTED = "-", "--", ":"
_LOOKS = {
    "optimal": (_INDIGO, "*", _DASHED),
    "threshold": (_SKY, "s", _DASHED),
    "ttl": (_ORANGE, "v", _DASHED),
    "prefetch": (_WINE, "^", _DASHED),
    "fixed-ttl": (_GREEN, "X", _DASHED),
    "static": (_PINK, "P", _DASHED),
    "learned": (_VERMILION, "D", _SOLID),
    "learned-prefetch": (_WINE, "D", _SOLID),
    "linked": (_GREEN, "D", _SOLID),
    "lru": (INK, "o", _SOLID),
    "fifo": (GREY, "s", _SOLID),
    "random": (GREY, "X", _SOLID),
    "clock": (_SKY, "o", _SOLID),
    "lfu": (_ORANGE, "P", _SOLID),
    "slru": (_INDIGO, "<", _SOLID),
    "2q": (_GREEN, ">", _SOLID),
    "arc": (_GREEN, "^", _SOLID),
    "lirs": (_WINE, "v", _SOLID),
    "sieve": (_SKY, "d", _SOLID),
    "s3-fifo": (_BLUE, "s", _SOLID),
    "w-tinylfu": (_ORANGE, "h", _SOLID),
    "lhd": (_INDIGO, "p", _SOLID),
    "gdsf": (_PINK, "*", _SOLID),
    "lfu-da": (_ORANGE, "d", _SOLID),
    "lru-k": (_BLUE, "v", _SOLID),
    "clock-pro": (_PINK, "o", _SOLID),
    "hyperbolic": (_GREEN, "p", _SOLID),
    "lecar": (_VERMILION, "<", _SOLID),
    "belady": (GREY, "x", _DOTTED),
    "pfoo-l": (_BLUE, "+", _DOTTED),
    "nginx": (_GREEN, "o", _SOLID),
    "varnish": (_BLUE, "^", _SOLID),
    "redis": (_VERMILION, "s", _SOLID),
    "valkey": (_INDIGO, "s", _SOLID),
    "memcached": (_PINK, "d", _SOLID),
}
_HOLLOW_MARKERS = "osD^v<>pXP"
_DOTS_AN_INCH = 150
_MOST_TICKS = 6
_STAMPS = {
    "png": ("Software",),
    "svg": ("Date", "Creator"),
    "pdf": ("CreationDate", "Creator", "Producer"),
}
_LEGEND_LETTERS, _HANDLE_LETTERS = 62, 6


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure that pyplot did not make only if it has this method."""
        return encode(self, "png")


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (7.5, 4.6),
    heights: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of `size` inches that pyplot knows nothing of, and its panels, row by row.

    `heights` are those of the rows, in proportion.
    """
    figure = _Figure(figsize=size, facecolor="white")
    figure.set_layout_engine("constrained", h_pad=0.07, w_pad=0.07)
    panels = list(figure.subplots(rows, columns, squeeze=False, height_ratios=heights).flat)
    for axes in panels:
        axes.set_prop_cycle(color=PALETTE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(which="both", color=GREY)
        axes.grid(color="#E6E8EB", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, panels


def policy_style(policy: str) -> dict[str, Any]:
    """The arguments of `Axes.plot` for a policy, by its name as typed.

    A policy keeps its colour whatever its parameters. Those with parameters, and users' own, have
    hollow markers, which follow from the name.
    """
    typed = policy.strip().lower()
    name = typed.partition(":")[0].strip()
    lot, place = divmod(zlib.crc32(typed.encode(errors="replace")), len(_HOLLOW_MARKERS))
    color, marker, line = _LOOKS.get(name, (_OTHERS[lot % len(_OTHERS)], "", _SOLID))
    return {
        "color": color,
        "linestyle": line,
        "linewidth": 1.6,
        "marker": marker if typed in _LOOKS else _HOLLOW_MARKERS[place],
        "markerfacecolor": color if typed in _LOOKS else "white",
        "markersize": 7 if marker == "*" else 4.5,
    }


def policy_styles(policies: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`policy_style` for those of one picture. Of two that look alike, the later changes: a
    user's own policy its colour, and any other its marker."""
    styles: dict[str, dict[str, Any]] = {}
    for policy in dict.fromkeys(policies):
        own = policy_style(policy)
        if own["color"] in _OTHERS:
            taken = [style["color"] for style in styles.values()]
            own["color"] = min((own["color"], *_OTHERS), key=taken.count)
        choices = (own | {"marker": marker} for marker in (own["marker"], *_HOLLOW_MARKERS))
        styles[policy] = next((one for one in choices if one not in styles.values()), own)
    return styles


def as_percent(ratio: float, _position: object = None) -> str:
    """A tick's label, for `set_major_formatter`."""
    return f"{100 * ratio:.6g}%"


def as_count(number: float, _position: object = None) -> str:
    """A tick's label: 0.5, 20, 10k, 2M."""
    return EngFormatter(sep="")(number) if number >= 1000 else f"{number:.6g}"


def tick_capacities(axes: Axes, amounts: Sequence[float], in_bytes: bool) -> None:
    """Label a logarithmic x axis in the finest round steps that fit, or else at its two ends."""
    low, high = min(amounts), max(amounts)
    if in_bytes:
        ladders = [[2**power for power in range(0, 54, step)] for step in (1, 2, 3, 5, 10, 20)]
    else:
        ladders = [[digit * 10**power for power in range(-9, 16) for digit in (1, 2, 5)]]
        ladders += [[10**power for power in range(-9, 16, step)] for step in (1, 3)]
    inside = ([tick for tick in ladder if low <= tick <= high] for ladder in ladders)
    ticks = next(ticks for ticks in inside if len(ticks) <= _MOST_TICKS - in_bytes)
    if len(ticks) < 2:
        ticks = [low, high]
    axes.set_xticks(ticks, map(format_bytes if in_bytes else as_count, ticks))
    axes.xaxis.set_minor_locator(NullLocator())


def time_axis(axes: Axes, trace: Trace) -> float:
    """Make the x axis span `trace`. Return its unit, in seconds."""
    unit = 1.0
    if trace.has_clock:
        name = format_duration(trace.duration).split()[-1]
        unit = parse_duration(f"1{name}") or 1.0
        axes.set_xlabel(f"time since the first request ({name})")
    else:
        axes.set_xlabel("requests since the first")
        axes.xaxis.set_major_formatter(as_count)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10)))
    axes.set_xlim(0, trace.duration / unit)
    return unit


def legend_below(axes: Axes) -> None:
    """Put the legend under the axis's label, where it hides nothing."""
    drop = ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.43, 0),
        bbox_transform=axes.transAxes + drop,
        ncols=_legend_columns(axes.get_legend_handles_labels()[1]),
        frameon=False,
        fontsize=9,
        columnspacing=0.8,
        handletextpad=0.5,
        borderpad=0,
    )


def legend_height(labels: Sequence[str]) -> float:
    """The inches that `legend_below` takes."""
    return 0.192 * -(-len(labels) // _legend_columns(labels))


def _legend_columns(labels: Sequence[str]) -> int:
    """As many as fit the narrowest panel. Each column is as wide as its longest label."""
    lengths = [len(label) + _HANDLE_LETTERS for label in labels]
    for columns in range(min(3, len(labels)), 1, -1):
        if sum(column.max() for column in np.array_split(lengths, columns)) <= _LEGEND_LETTERS:
            return columns
    return 1


def plain(text: str, limit: int | None = None) -> str:
    """A user's text, to be drawn as it is: matplotlib reads `$x$` as a formula and hides `_x`."""
    text = printable(text, limit).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def encode(figure: Figure, kind: str) -> bytes:
    """The figure as a `png`, `svg` or `pdf` file: the same bytes for the same figure."""
    file = io.BytesIO()
    unstamped = dict.fromkeys(_STAMPS[kind])
    # The salt has no argument of its own, and without one an SVG's ids are random.
    # Publishers refuse the Type 3 fonts that a PDF has by default.
    settings: Any = {"svg.hashsalt": "cachebench", "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=kind, dpi=_DOTS_AN_INCH, metadata=unstamped)
    return file.getvalue()
