"""A fleet that was replayed on a cluster: each result, and the nodes of the last."""

from collections.abc import Callable

from rich.console import Group, RenderableType

from cachebench.analysis.replay.fleets.cluster import ClusterReplay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report import wording
from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.units import format_count


def render(result: ClusterReplay) -> RenderableType:
    summary, scores = result.summary, result.scores
    columns: dict[str, Callable[[Score], str]] = {
        "policy": wording.foldable,
        "each node": lambda score: str(score.capacity),
        "miss\nratio": wording.miss_ratio,
        "byte\nratio": lambda score: wording.ratio(score.byte_miss_ratio),
        "shield\nhits": _shield_hits,
        "origin\nfetches": wording.fetches,
        "knew": lambda score: score.knowledge,
    }
    requests, items = (format_count(summary[f"{name}s"], name) for name in ("request", "item"))
    title = f"{requests} for {items}, on {scores[0].setup.fleet}"
    rows = ([cell(score) for cell in columns.values()] for score in scores)
    shown = next((score for score in scores if is_policy(score.rule, "lru")), scores[0])
    nodes = (
        (
            node.name,
            f"{node.requests:,}",
            wording.ratio(node.miss_ratio),
            wording.ratio(node.logged_hit_ratio),
        )
        for node in shown.nodes or ()
    )
    return paragraphs(
        Group(sentence(title, "bold"), table(list(columns), rows, left=(0, len(columns) - 1))),
        Group(
            sentence(f"Each node, for {shown.policy} at {shown.capacity}", "bold"),
            table(["node", "requests", "miss ratio", "logged hit ratio"], nodes),
        ),
    )


def _shield_hits(score: Score) -> str:
    hits = score.fleet.shield_hits if score.fleet else None
    return NOT_COUNTED if hits is None else f"{hits:,}"
