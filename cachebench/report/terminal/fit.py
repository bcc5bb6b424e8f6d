"""A fit: the family of gaps, whether it describes the log, the hottest keys and the hazard."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from cachebench.report import kinds
from cachebench.report.terminal.chart import (
    COLUMNS,
    axis_line,
    chart_lines,
    format_rate,
    tick_label,
)
from cachebench.report.terminal.layout import paragraphs, sentence, table
from cachebench.report.wording import reading_notes, trace_line
from cachebench.support.text import printable
from cachebench.traffic.fitting import Fit

_KEYS_SHOWN, _OTHER_FAMILIES_SHOWN = 5, 3
MEANINGS = {
    "bursty": "the longer an item has waited, the less likely its next request",
    "regular": "the longer an item has waited, the more likely its next request",
    "memoryless": "how long an item has waited says nothing of its next request",
    "mixed": "bursty at some ages or for some items, and regular at others",
}


def render(result: Fit) -> RenderableType:
    return paragraphs(
        sentence(trace_line(result.trace)),
        opening(result),
        _hottest(result),
        _hazard_chart(result),
        _kinds(result) if result.needs_kinds else None,
        sentence(notes) if (notes := " ".join(_notes(result))) else None,
    )


def opening(result: Fit) -> RenderableType:
    """The kind of traffic, the family with its shape, and whether that describes the log."""
    return Group(
        sentence(_headline(result), "bold"),
        sentence(_family_line(result), "bold"),
        sentence(result.verdict.text),
    )


def _headline(result: Fit) -> str:
    if not result.candidates:
        return "There is too little data to say what kind of traffic this is."
    return f"The traffic is {result.traffic}: {MEANINGS[result.traffic]}."


def _family_line(result: Fit) -> str:
    family, interval = result.scale_family, result.shape_interval
    line = f"Model: {family}"
    if family.name == "empirical":
        line += ", a hazard of free form"
    if interval is not None and interval[0] < interval[1]:
        line += f" (95% interval {interval[0]:.4g} to {interval[1]:.4g})"
    others = {name: family.parameters()[name] for name in family.spans if name != "shape"}
    line += "".join(f", {name} {value:.3g}" for name, value in others.items())
    return f"{line}, with one rate for each key." if result.candidates else f"{line}, assumed."


def _hottest(result: Fit) -> RenderableType:
    def cells(row: dict[str, Any]) -> list[str]:
        return [
            printable(row["key"], 28),
            f"{row['requests']:,}",
            format_rate(row["rate"]),
            f"{format_rate(row['rate_low'])} to {format_rate(row['rate_high'])}",
            *([str(row["kind"])] if "kind" in row else []),
        ]

    unit = "rate /s" if result.trace.has_clock else "rate"
    headers = ["hottest keys", "requests", unit, "95% interval", *["kind"] * result.needs_kinds]
    return table(headers, map(cells, result.hottest(_KEYS_SHOWN).to_dicts()))


def _hazard_chart(result: Fit) -> RenderableType | None:
    """The observed and the fitted hazard as characters, on logarithmic axes."""
    age, observed, fitted = result.hazard().to_numpy().clip(1e-300).T
    if len(age) < 2:
        return None
    place = np.log(age / age[0]) / np.log(age[-1] / age[0]) * (COLUMNS - 1)
    columns = np.arange(COLUMNS)
    curve = np.exp(np.interp(columns, place, np.log(fitted)))
    lines = [
        "Hazard over the key's rate: o observed, - fitted (log scales)",
        *chart_lines(
            [("-", columns, curve), ("o", np.rint(place).astype(int), observed)], observed
        ),
        axis_line(tick_label(age[0]), "age, in the key's mean gaps", tick_label(age[-1])),
    ]
    return Text("\n".join(lines))


def _kinds(result: Fit) -> RenderableType:
    headers = [header.replace(" ", "\n", 1).replace("\nof ", " of\n") for header in kinds.HEADERS]
    return Group(
        sentence("The Markov model lets keys differ and change. It finds these kinds:"),
        table(headers, kinds.rows(result)),
        sentence(kinds.LEGEND),
    )


def _notes(result: Fit) -> Iterator[str]:
    if others := result.candidates[1 : 1 + _OTHER_FAMILIES_SHOWN]:
        yield f"The next best families are {', '.join(str(each.family) for each in others)}."
    if result.model.tables and not result.needs_kinds:
        yield f"A replay, and a saved model, use the Markov model, {result.reason}."
    if result.trace.sample is not None:
        yield "The model holds only the sampled keys."
    yield from reading_notes(result.trace)
