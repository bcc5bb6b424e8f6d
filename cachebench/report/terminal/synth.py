"""A synthetic trace: what was written, and from what model."""

from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType

from cachebench.report.terminal.layout import sentence
from cachebench.support.result import SCHEMA
from cachebench.support.units import format_count, format_duration
from cachebench.traffic.models.synthesis import Synthesis


def render_synthesis(
    synthesis: Synthesis, output: Path, model_output: Path | None
) -> RenderableType:
    requests, model = format_count(synthesis.requests, "request"), synthesis.model
    span = f" over {format_duration(synthesis.duration)}" if model.has_clock else ""
    written = f"Wrote {requests} for {format_count(synthesis.items, 'item')}{span} to {output}."
    gaps = "the Markov model's" if model.tables else model.family
    source = f"Model: {format_count(model.items, 'item')} with {gaps} gaps"
    saved = "" if model_output is None else f", saved to {model_output}"
    twin = ""
    if model.log is not None:
        twin = f" The trace is a twin of its log, which had {model.log.requests:,} requests."
    return Group(sentence(written, "bold"), sentence(f"{source}{saved}.{twin}"))


def summarise_synthesis(synthesis: Synthesis) -> dict[str, Any]:
    """The object that `--json` prints."""
    trace = {
        "requests": synthesis.requests,
        "items": synthesis.items,
        "duration": synthesis.duration,
    }
    return {
        "schema": SCHEMA,
        "trace": trace,
        "model": synthesis.model.summary(),
        "warnings": list(synthesis.warnings),
    }
