"""A conversion: what was written, then what was read."""

from pathlib import Path

from rich.console import RenderableType

from cachebench.report.terminal.layout import paragraphs, sentence
from cachebench.report.terminal.source import render_source
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace


def render_conversion(trace: Trace, output: Path, size: int) -> RenderableType:
    requests, items = format_count(trace.requests, "request"), format_count(trace.items, "item")
    sample = f", a sample of {trace.sample.rate * 100:.3g}% of the keys," if trace.sample else ""
    written = f"Wrote {requests} for {items}{sample} to {output} ({format_bytes(size)})."
    return paragraphs(sentence(written, "bold"), render_source(trace))
