"""A synthetic trace: what was written, and from what model."""

from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType

from cachebench.models.synthesis import Stream
from cachebench.report.terminal.layout import sentence
from cachebench.support.result import SCHEMA
from cachebench.support.units import format_count, format_duration


def render_synthesis(stream: Stream, output: Path, model_output: Path | None) -> RenderableType:
    requests, items = format_count(stream.requests, "request"), format_count(stream.items, "item")
    written = f"Wrote {requests} for {items} over {format_duration(stream.duration)} to {output}."
    model = f"Model: {format_count(stream.model.items, 'item')} with {stream.model.family} gaps"
    saved = "" if model_output is None else f", saved to {model_output}"
    return Group(sentence(written, "bold"), sentence(f"{model}{saved}."))


def summarise_synthesis(stream: Stream) -> dict[str, Any]:
    """The object that `--json` prints."""
    trace = {"requests": stream.requests, "items": stream.items, "duration": stream.duration}
    return {
        "schema": SCHEMA,
        "trace": trace,
        "model": stream.model.family.summary(),
        "warnings": [],
    }
