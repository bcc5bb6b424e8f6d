"""What `predict` returns, and what it asks of a way to predict."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Protocol

import polars as pl

from cachebench.support.result import Result
from cachebench.theory.demand import CacheSize
from cachebench.theory.forecast import Forecast


class Forecaster(Protocol):
    """As text, it names the traffic."""

    @property
    def items(self) -> int | None:
        """Those of the whole log or catalogue; None if it is infinite."""

    @property
    def has_clock(self) -> bool: ...

    @property
    def method(self) -> str:
        """How the figures come about, in a sentence or two."""

    def at(self, cache_sizes: Sequence[CacheSize], *, bracketed: bool = True) -> list[Forecast]:
        """Every policy at each capacity in turn, and if `bracketed`, any bounds on `optimal`."""

    def reaching(self, target: float) -> list[Forecast]:
        """Every policy, at the least capacity at which it misses no more than `target`."""

    def warnings(self, rows: Sequence[Forecast]) -> tuple[str, ...]: ...

    def summary(self) -> dict[str, Any]:
        """The traffic's fields in the JSON output."""


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Result):
    """The miss ratio of each policy at each capacity."""

    view = "predict"
    forecaster: Forecaster
    results: tuple[Forecast, ...]
    target_miss: float | None
    """If set, each policy's capacity is the least that reaches this miss ratio."""
    warnings: tuple[str, ...]

    @property
    def policies(self) -> list[str]:
        return list(dict.fromkeys(row.policy for row in self.results))

    def to_polars(self) -> pl.DataFrame:
        capacity = pl.Float64 if self.forecaster.items is None else pl.Int64
        schema = {field.name: pl.Float64 for field in fields(Forecast)} | {
            "policy": pl.String,
            "capacity": capacity,
            "unit": pl.String,
        }
        return pl.DataFrame([asdict(row) for row in self.results], schema)

    def _json_fields(self) -> dict[str, Any]:
        rows = [asdict(row) for row in self.results]
        return {**self.forecaster.summary(), "target_miss": self.target_miss, "results": rows}
