"""One key as terminal text: its rate, its requests, and its intensity against the threshold."""

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from cachebench.analysis.key_intensity import KeyIntensity
from cachebench.report.terminal.chart import COLUMNS, axis_line, chart_lines, format_rate, labelled
from cachebench.report.terminal.layout import paragraphs, sentence
from cachebench.report.terminal.timers import format_held
from cachebench.report.wording import trace_line
from cachebench.support.text import printable
from cachebench.support.units import format_count, format_duration

_WIDEST_RANGE = 1e4  # Below the highest intensity.


def render(result: KeyIntensity) -> RenderableType:
    return paragraphs(
        sentence(trace_line(result.fit.trace)),
        sentence(f"{_rate(result)} {_against_threshold(result)}", "bold"),
        _chart(result),
        sentence(_model(result)),
    )


def _unit(result: KeyIntensity) -> str:
    return "a second" if result.fit.trace.has_clock else "of all requests"


def _rate(result: KeyIntensity) -> str:
    row = result.row
    rate, low, high = (format_rate(row[name]) for name in ("rate", "rate_low", "rate_high"))
    return (
        f"{printable(row['key'], 200)} has {format_count(row['requests'], 'request')}. Its rate is "
        f"{rate} {_unit(result)} (95% interval {low} to {high})."
    )


def _against_threshold(result: KeyIntensity) -> str:
    cache = f"cache of {format_held(result.capacity, result.in_bytes)}"
    if result.threshold == np.inf:
        return f"It is larger than a {cache}."
    if result.threshold == 0:
        return f"A {cache} has room for every key, so the threshold is 0."
    return (
        f"A {cache} should hold it while its intensity is above {format_rate(result.threshold)} "
        f"{_unit(result)}, as it was at {result.hits:,} of those requests."
    )


def _chart(result: KeyIntensity) -> Text:
    trace = result.fit.trace
    edges = np.linspace(0, trace.spread_time[-1] - trace.spread_time[0], COLUMNS + 1)
    columns = np.flatnonzero(edges[1:] >= result.time[0])
    middles = (edges[columns].clip(result.time[0]) + edges[columns + 1]) / 2
    heights = np.interp(middles, result.time, result.intensity).clip(1e-300)
    heights = heights.clip(heights.max() / _WIDEST_RANGE)
    marks, shown = [("o", columns, heights)], heights
    if 0 < result.threshold < np.inf:
        marks.insert(0, ("-", np.arange(COLUMNS), np.full(COLUMNS, result.threshold)))
        shown = np.append(heights, result.threshold)
    counts = np.histogram(result.request_times, edges)[0]
    each = -(-int(counts.max()) // 9)
    digits = "".join(str(-(-count // each)) if count else " " for count in counts)
    end = format_duration(trace.duration) if trace.has_clock else f"{trace.requests:,}"
    lines = [
        "Intensity: o the key's, - the threshold (log scale)",
        *chart_lines(marks, shown),
        labelled("requests" if each == 1 else f"req/{each:,}", digits),
        axis_line("0", "time" if trace.has_clock else "requests of the log", end),
    ]
    return Text("\n".join(lines))


def _model(result: KeyIntensity) -> str:
    fit = result.fit
    if fit.model.tables is None:
        source = f"the key's rate and {fit.scale_family} gaps. {fit.verdict.text}"
    else:
        pace = ", and is shown at the log's mean pace" if fit.trace.has_clock else ""
        source = f"the Markov model, which infers it from the key's earlier requests{pace}."
    return f"The intensity comes from {source} For the full curve, add -o key.png."
