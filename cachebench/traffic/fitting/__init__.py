"""Trace -> Model, with checks of how well it fits.

selection   which of the two kinds of model a trace gets
scale       the paper's model, from the files beside it
markov/     the Markov renewal model
"""

from typing import Any

from cachebench.io.readers import TraceLike, as_trace
from cachebench.traffic.fitting.results import Fit
from cachebench.traffic.fitting.selection import Selection, parse_request

__all__ = ["Fit", "fit"]


def fit(
    trace: TraceLike, *, family: str | None = None, shape: float | None = None, **reading: Any
) -> Fit:
    """Fit a model of the traffic, and check it.

    Args:
        trace: A `Trace`, or anything that `read_trace` takes.
        family: `"markov"` for the Markov model; or for the paper's, with a rate for each key, a
            family of gaps, or `"scale"` for the best of them. By default the trace decides.
        shape: The family's shape, if only the rates are to be fitted.
        **reading: Options of `read_trace`, such as `key_col`.
    """
    asked = parse_request(family, shape)
    return Selection(as_trace(trace, **reading), asked).description
