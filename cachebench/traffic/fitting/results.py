"""What `fit` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from cachebench.support.arrays import Floats
from cachebench.support.files import PathLike
from cachebench.support.result import Result
from cachebench.trace import Trace
from cachebench.traffic.fitting.choice import Candidate
from cachebench.traffic.fitting.diagnostics import Diagnostic, FitVerdict, Traffic
from cachebench.traffic.fitting.markov.kinds import Kind
from cachebench.traffic.fitting.residuals import Comparison
from cachebench.traffic.models.scale import Model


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
    """Why this kind of model was chosen."""
    kinds: tuple[Kind, ...] = ()
    """The Markov model's kinds of key. The rates, candidates and checks are always the paper's."""
    state_shares: Floats | None = None
    """Each of its states' share of the requests."""

    def to_polars(self) -> pl.DataFrame:
        """One row an item: `key`, `rate`, `rate_low`, `rate_high` and `requests`."""
        columns = {"rate_low": self.rate_low, "rate_high": self.rate_high}
        return self.model.to_polars().hstack(
            pl.DataFrame(columns | {"requests": self.trace.counts})
        )

    def save(self, path: PathLike) -> None:
        """Write to `path`, in the format that its extension names. Parquet is the model file."""
        if Path(path).suffix.lower() == ".parquet":
            self.model.save(path)
        else:
            super().save(path)

    def _json_fields(self) -> dict[str, Any]:
        interval = None if self.kinds else self.shape_interval
        details = {
            "shape_interval": interval and list(interval),
            "parameters": {} if self.kinds else self.model.family.parameters(),
            "reason": self.reason,
            "kinds": [kind.summary() for kind in self.kinds] or None,
            "default_rate": self.model.default_rate,
        }
        return {
            "trace": self.trace.summary(),
            "model": self.model.family.summary() | details,
            "traffic": self.traffic,
            "candidates": [candidate.summary() for candidate in self.candidates],
            "diagnostics": [diagnostic.summary() for diagnostic in self.diagnostics],
            "verdict": {"bound": self.verdict.bound, "text": self.verdict.text},
        }
