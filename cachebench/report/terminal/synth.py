"""A synthetic trace: what was written, and from what model."""

from pathlib import Path
from typing import Any

from rich.console import Group, RenderableType

from cachebench.models.synthesis import Synthesis
from cachebench.report.terminal.layout import sentence
from cachebench.support.result import SCHEMA
from cachebench.support.units import format_count, format_duration


def render_synthesis(
    synthesis: Synthesis, output: Path, model_output: Path | None
) -> RenderableType:
    requests, items = (
        format_count(synthesis.requests, "request"),
        format_count(synthesis.items, "item"),
    )
    written = (
        f"Wrote {requests} for {items} over {format_duration(synthesis.duration)} to {output}."
    )
    model = (
        f"Model: {format_count(synthesis.model.items, 'item')} with {synthesis.model.family} gaps"
    )
    saved = "" if model_output is None else f", saved to {model_output}"
    return Group(sentence(written, "bold"), sentence(f"{model}{saved}."))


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
        "model": synthesis.model.family.summary(),
        "warnings": list(synthesis.warnings),
    }
