"""A fit: the kind of traffic, the families' ranking, the rates, the checks and the verdict."""

from collections.abc import Iterator

import numpy as np
from rich.console import Group, RenderableType
from rich.table import Table

from cachebench.report import kinds
from cachebench.report.terminal.layout import paragraphs, sentence, table
from cachebench.report.wording import reading_notes, trace_line
from cachebench.support.text import printable
from cachebench.traffic.fitting import Fit
from cachebench.traffic.fitting.choice import Candidate

_TOP_ITEMS = 3
MEANINGS = {
    "bursty": "the longer an item has waited, the less likely its next request",
    "regular": "the longer an item has waited, the more likely its next request",
    "memoryless": "how long an item has waited says nothing of its next request",
    "mixed": "bursty at some ages or for some items, and regular at others",
}


def render(result: Fit) -> RenderableType:
    if result.kinds:
        return _markov(result)
    return paragraphs(
        sentence(trace_line(result.trace)),
        Group(sentence(_headline(result), "bold"), sentence(_model_line(result))),
        _ranking(result.candidates) if result.candidates else None,
        _rates(result),
        _checks(result) if result.diagnostics else None,
        Group(*map(sentence, notes)) if (notes := list(_notes(result))) else None,
        sentence(result.verdict.text, "bold"),
    )


def _markov(result: Fit) -> RenderableType:
    headers = [header.replace(" ", "\n", 1).replace("\nof ", " of\n") for header in kinds.HEADERS]
    flagged = "; ".join(found.finding for found in result.diagnostics if found.status == "flagged")
    others = [
        f"With one rate for each key (--family scale), the best family is {best.family}"
        + (f", but {flagged}." if flagged else ".")
        for best in result.candidates[:1]
    ]
    return paragraphs(
        sentence(trace_line(result.trace)),
        Group(
            sentence(_headline(result), "bold"),
            sentence(f"Model: markov, {result.reason}."),
            sentence("At each request a key is in a hidden state, of one of these kinds:"),
        ),
        table(headers, kinds.rows(result)),
        sentence(kinds.LEGEND),
        *map(sentence, others),
        Group(*map(sentence, notes)) if (notes := list(reading_notes(result.trace))) else None,
        sentence(result.verdict.text, "bold"),
    )


def _headline(result: Fit) -> str:
    if not result.candidates:
        return "There is too little data to say what kind of traffic this is."
    return f"The traffic is {result.traffic}: {MEANINGS[result.traffic]}."


def _model_line(result: Fit) -> str:
    family, interval = result.model.family, result.shape_interval
    line = f"Model: {family}"
    if interval is not None and interval[0] < interval[1]:
        line += f" (95% interval {interval[0]:.4g} to {interval[1]:.4g})"
    others = {name: family.parameters()[name] for name in family.spans if name != "shape"}
    line += "".join(f", {name} {value:.3g}" for name, value in others.items())
    return f"{line}, {result.reason}." if result.candidates else f"{line}, assumed."


def _ranking(candidates: tuple[Candidate, ...]) -> RenderableType:
    best = candidates[0]
    rows = [
        (
            candidate.family.name,
            _shape(candidate),
            f"{candidate.log_likelihood:,.0f}",
            f"{candidate.parameters:.3g}",
            "" if candidate is best else f"{best.score - candidate.score:,.0f}",
        )
        for candidate in candidates
    ]
    return table(("family", "shape", "log-likelihood", "parameters", "behind by"), rows)


def _shape(candidate: Candidate) -> str:
    shape = candidate.family.summary()["shape"]
    return "" if shape is None else f"{'(at a limit) ' * bool(candidate.at_limit)}{shape:.4g}"


def _rates(result: Fit) -> RenderableType:
    """The hottest items, and a middling one."""
    model = result.model
    order = np.argsort(-model.rate, kind="stable")
    ranks = sorted({*range(min(_TOP_ITEMS, model.items)), model.items // 2})
    rows = (
        (
            f"{rank + 1:,}",
            printable(model.keys[item], 26),
            f"{result.trace.counts[item]:,}",
            _figure(model.rate[item]),
            f"{_figure(result.rate_low[item])} to {_figure(result.rate_high[item])}",
        )
        for rank, item in zip(ranks, order[ranks].tolist(), strict=True)
    )
    unit = "rate /s" if result.trace.has_clock else "rate"
    return table(("rank", "key", "requests", unit, "95% interval"), rows, left=(1,))


def _figure(rate: float) -> str:
    return f"{rate:,.0f}" if 100 <= rate < 1e7 else f"{rate:.3g}"


def _checks(result: Fit) -> RenderableType:
    grid = Table.grid(padding=(0, 2))
    for found in result.diagnostics:
        style = "bold" if found.status == "flagged" else ""
        grid.add_row(sentence(found.status, style), sentence(found.text))
    return grid


def _notes(result: Fit) -> Iterator[str]:
    trace, model = result.trace, result.model
    if result.candidates and model.rate.sum() * trace.duration < 0.6 * trace.requests:
        yield (
            "Rates are long-run averages. They are well below the log's own, since the model "
            "expects items to fall silent for longer than the log lasts."
        )
    if trace.sample is not None:
        yield "The model holds only the sampled keys."
    yield from reading_notes(trace)
