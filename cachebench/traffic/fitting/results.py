"""What `fit` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.deferred import pl
from cachebench.support.files import PathLike
from cachebench.support.result import Result
from cachebench.trace import Trace
from cachebench.traffic.fitting.choice import Candidate
from cachebench.traffic.fitting.diagnostics import Diagnostic, FitVerdict, Traffic
from cachebench.traffic.fitting.markov.kinds import Kind, classify_keys
from cachebench.traffic.fitting.residuals import Comparison
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.markov import Markov
from cachebench.traffic.models.scale import Model

_HOTTEST = 10


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A model of a trace, how it was chosen, and how far it can be trusted."""

    view = "fit"
    trace: Trace
    model: Model
    traffic: Traffic
    verdict: FitVerdict
    rate_low: Floats
    rate_high: Floats
    """With `rate_low`, each rate's 95% interval."""
    shape_interval: tuple[float, float] | None = None
    """The 95% interval of the shape, if it was fitted and is not at a limit."""
    candidates: tuple[Candidate, ...] = ()
    """The families that were tried, the best first. None were if the trace is too scant."""
    diagnostics: tuple[Diagnostic, ...] = ()
    comparison: Comparison | None = None
    warnings: tuple[str, ...] = ()
    reason: str = ""
    """Why `model` is of its kind."""
    kinds: tuple[Kind, ...] = ()
    """The Markov model's kinds of key. The rates, candidates and checks are always the paper's."""
    state_shares: Floats | None = None
    """Each of its states' share of the requests."""
    needs_kinds: bool = False
    """Whether the kinds were asked for, or describe what the paper's model does not."""

    @property
    def scale_family(self) -> Family:
        """The best of the paper's families, or the one that was asked for."""
        return self.model.scale.family

    @property
    def family(self) -> Family | Markov:
        """What describes the traffic. A replay may still need `model.family` to be Markov."""
        return self.model.family if self.needs_kinds else self.scale_family

    def to_polars(self) -> pl.DataFrame:
        """One row an item: `key`, `rate`, `rate_low`, `rate_high`, `requests` and any `kind`."""
        return self._keys

    def hottest(self, count: int = _HOTTEST) -> pl.DataFrame:
        """The rows of `to_polars` with the highest rates."""
        return self._keys[np.argsort(-self.model.rate, kind="stable")[:count]]

    def hazard(self) -> pl.DataFrame:
        """The `observed` and the `fitted` hazard by `age`, in units of a key's mean gap."""
        seen, unit = self.comparison, self.gap_scale
        age, observed = (np.empty(0),) * 2 if seen is None else (seen.age, seen.hazard)
        fitted = self.scale_family.hazard(age)
        return pl.DataFrame(
            {"age": age * unit, "observed": observed / unit, "fitted": fitted / unit}
        )

    @cached_property
    def gap_scale(self) -> float:
        """The model's `gap_scale` for the key of a typical gap, or 1 if the model holds."""
        if (scale := self.model.gap_scale) is None or self.verdict.bound == "yes":
            return 1.0
        return float(np.exp(np.average(np.log(scale), weights=self.trace.counts - 1)))

    def save(self, path: PathLike) -> None:
        """Write to `path`, in the format that its extension names. Parquet is the model file."""
        if Path(path).suffix.lower() == ".parquet":
            self.model.save(path)
        else:
            super().save(path)

    @cached_property
    def _keys(self) -> pl.DataFrame:
        columns: dict[str, Any] = {"rate_low": self.rate_low, "rate_high": self.rate_high}
        columns["requests"] = self.trace.counts
        if self.needs_kinds and self.model.tables:
            columns["kind"] = classify_keys(self.trace, self.model.tables, self.kinds) + 1
        return self.model.to_polars().hstack(pl.DataFrame(columns))

    def _json_fields(self) -> dict[str, Any]:
        details = {
            "family": self.family.name,
            "replay_family": self.model.family.name,
            "shape_interval": self.shape_interval and list(self.shape_interval),
            "parameters": self.scale_family.parameters(),
            "reason": self.reason,
            "kinds": [kind.summary() for kind in self.kinds] if self.model.tables else None,
            "needs_kinds": self.needs_kinds,
            "default_rate": self.model.default_rate,
        }
        return {
            "trace": self.trace.summary(),
            "model": self.model.summary() | details,
            "traffic": self.traffic,
            "verdict": {"bound": self.verdict.bound, "text": self.verdict.text},
            "hottest": self.hottest().to_dicts(),
            "hazard": self.hazard().to_dicts(),
            "candidates": [candidate.summary() for candidate in self.candidates],
            "diagnostics": [diagnostic.summary() for diagnostic in self.diagnostics],
        }
