"""The result of a sweep: its tidy table, and a summary across traces."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import polars as pl

from cachebench.analysis.sweep.results_file import one_table
from cachebench.analysis.sweep.study import CELL, Finished
from cachebench.support.result import Result

_DIGEST_LINES = 10
_PREFIXES = {"requests": "", "bytes": "byte_", "cost": "cost_"}
_MEASURED = "^(miss_ratio|reduction.*)$"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Result):
    view: ClassVar[str] = "sweep"

    finished: tuple[Finished, ...]
    failed: dict[str, str]
    """Why, for each trace that has no results."""
    output: Path | None
    warnings: tuple[str, ...]
    minimise: str | None = None
    """What the policies were asked to minimise."""

    @property
    def is_estimate(self) -> bool:
        """Whether any trace was a sample."""
        return any(trace.notes["trace"]["sample"] for trace in self.finished)

    def to_polars(self) -> pl.DataFrame:
        """One row for each trace, capacity and policy."""
        return one_table(self.finished)

    @cached_property
    def objective(self) -> str:
        """What the policies are ranked by: the missed `requests`, their `bytes` or their `cost`."""
        rows, wanted = self.to_polars(), self.minimise or "cost"
        return "requests" if rows[f"{_PREFIXES[wanted]}miss_ratio"].has_nulls() else wanted

    @cached_property
    def summary(self) -> pl.DataFrame:
        """One row for each capacity as asked for and each policy. Every trace weighs the same.

        The reduction is the share of LRU's misses that a policy avoids. A trace on which LRU
        never misses after the warm-up has none. Fetches have no mean unless all were counted.
        `miss_ratio_sd` is that of the mean under one seed, taking the traces to vary independently.
        The peak ratio is the most that a policy held on any trace, over the capacity. With the
        objective `cost` or `bytes`, columns that begin with `cost_` or `byte_` weigh the misses.
        """
        prefix, summary = _PREFIXES[self.objective], self._summarize("")
        if not prefix:
            return summary
        weighted = self.ranking.select(pl.col(_MEASURED).name.prefix(prefix))
        return summary.hstack(weighted)

    @cached_property
    def ranking(self) -> pl.DataFrame:
        """As `summary`, but its miss ratios and reductions are those of the objective."""
        return self._summarize(_PREFIXES[self.objective])

    def _summarize(self, prefix: str) -> pl.DataFrame:
        missed, baseline = pl.col(f"{prefix}miss_ratio"), pl.col(f"lru_{prefix}miss_ratio")
        reduction = pl.when(baseline > 0).then(1 - missed / baseline)
        sd = pl.lit(None, pl.Float64) if prefix else pl.col("miss_ratio_sd")
        room = pl.col("capacity").cast(pl.Float64) * pl.col("node_count").fill_null(1)
        # Over several seeds the counts are rounded, and the miss ratio is not.
        fetched = pl.col("miss_ratio") + (pl.col("fetches") - pl.col("misses")) / pl.col("requests")
        return (
            self.to_polars()
            .group_by(*CELL, maintain_order=True)
            .agg(
                pl.col("knowledge").first(),
                traces=pl.len(),
                miss_ratio=missed.mean(),
                miss_ratio_sd=pl.when(sd.null_count() == 0).then(sd.pow(2).sum().sqrt() / pl.len()),
                fetch_ratio=pl.when(fetched.null_count() == 0).then(fetched.mean()),
                peak_ratio=(pl.col("peak_occupancy") / room).max(),
                reduction=reduction.mean(),
                reduction_std=reduction.std(),
                reduction_p10=reduction.quantile(0.1, "linear"),
                reduction_median=reduction.median(),
                reduction_p90=reduction.quantile(0.9, "linear"),
            )
        )

    def _json_fields(self) -> dict[str, Any]:
        return {
            "traces": [
                {"name": trace.name, **trace.notes["trace"]}
                | {note: trace.notes[note] for note in ("model", "warnings")}
                for trace in self.finished
            ],
            "results": self.to_polars().to_dicts(),
            "objective": self.objective,
            "summary": self.summary.to_dicts(),
            "failed": [{"trace": name, "error": error} for name, error in self.failed.items()],
        }


def name_some(traces: list[str]) -> str:
    first, *rest = traces
    return f"{first} and {len(rest):,} more" if rest else first


def digest(messages: Iterable[tuple[str, str]]) -> list[str]:
    """A few lines for the (trace, message) pairs of what may be thousands of traces."""
    traces: dict[str, list[str]] = {}
    for name, message in messages:
        traces.setdefault(message.removeprefix(f"{name}: "), []).append(name)
    lines = [f"{name_some(names)}: {message}" for message, names in traces.items()]
    if len(lines) <= _DIGEST_LINES + 1:
        return lines
    return [*lines[:_DIGEST_LINES], f"{len(lines) - _DIGEST_LINES:,} more messages are not shown."]
