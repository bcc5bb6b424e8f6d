"""A recording: what it holds, and what to run next."""

import shlex

from rich.console import RenderableType

from cachebench.io.recorder import Recorded
from cachebench.report.terminal.layout import paragraphs, sentence
from cachebench.support.units import format_bytes, format_count, format_duration


def render_recorded(recorded: Recorded) -> RenderableType:
    ratio, keys = recorded.hit_ratio, format_count(recorded.keys, "key")
    share = f"{recorded.surveyed:,} of its {keys}"
    return paragraphs(
        sentence(
            f"Wrote {format_duration(recorded.seconds)} of {recorded.server} {recorded.version} "
            f"to {recorded.file} ({format_bytes(recorded.bytes)}).",
            "bold",
        ),
        sentence(
            f"It holds {format_count(recorded.reads, 'read')}, "
            f"{format_count(recorded.changes, 'change')} and a survey of "
            f"{share if recorded.surveyed < 0.9 * recorded.keys else f'its {keys}'}."
            + ("" if ratio is None else f" The server counted {ratio:.1%} hits.")
        ),
        sentence(f"Next: cachebench tune {shlex.quote(recorded.file)}") if recorded.reads else None,
    )
