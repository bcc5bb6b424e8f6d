"""The tables that all items share. Ages count requests, so a lull makes no item look old."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cachebench.support.arrays import Floats, Integers, frozen
from cachebench.support.errors import InputError

STATES = 64
_BINS_AN_OCTAVE = 4
_MOST_BINS = 255
_TOLERANCE = 1e-4


def age_edges(longest: float) -> Integers:
    """Log-spaced whole ages, from 1 to just over `longest`."""
    steps = np.arange(_BINS_AN_OCTAVE * math.log2(longest + 1) + 1)
    return np.unique(np.rint(2 ** (steps / _BINS_AN_OCTAVE))).astype(np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class Markov:
    """At each request an item enters a hidden state, which draws the gap to its next request."""

    name: ClassVar[str] = "markov"

    edges: Integers
    """Bin k holds the gaps from `edges[k]` to `edges[k + 1] - 1` requests."""
    start: Floats
    """π: the chance of each state at an item's first request."""
    transitions: Floats
    """P: from the state at one request (the row), the chance of each at the next."""
    gaps: Floats
    """f: for each state, the chance of each bin, and last that of no request within them."""
    stride: float = 1.0
    """The requests of the whole log in one unit of age: above 1 if a sample was fitted."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", frozen(self.edges, np.int64))
        bins = self.edges.size - 1
        is_sound = self.edges.ndim == 1 and 0 < bins < _MOST_BINS and 0 < self.stride < math.inf
        is_sound = is_sound and self.edges[0] == 1 and bool(np.all(np.diff(self.edges) > 0))
        shapes = {"start": (STATES,), "transitions": (STATES, STATES), "gaps": (STATES, bins + 1)}
        for name, shape in shapes.items():
            table = frozen(getattr(self, name), np.float64)
            object.__setattr__(self, name, table)
            is_sound = is_sound and table.shape == shape and _holds_chances(table)
        if not is_sound:
            raise InputError("the Markov model's tables are damaged. Fit the log again.")

    @property
    def bins(self) -> int:
        return len(self.edges) - 1

    def with_stride(self, stride: float) -> "Markov":
        """The same traffic, as seen in a trace that keeps one request in `stride`."""
        if stride == self.stride:
            return self
        old = (self.edges - 1) * self.stride / stride
        edges = age_edges(old[-1])
        ended = np.cumsum(self.gaps, axis=1) - self.gaps
        ended = np.array([np.interp(edges - 1, old, state) for state in ended])
        return replace(self, edges=edges, gaps=np.diff(ended, append=1).clip(0), stride=stride)

    def parameters(self) -> dict[str, Any]:
        """The arguments that rebuild these tables, fit for JSON."""
        tables = ("edges", "start", "transitions", "gaps")
        return {name: getattr(self, name).tolist() for name in tables} | {"stride": self.stride}

    def summary(self) -> dict[str, Any]:
        """The `model` object of the JSON output."""
        return {"family": self.name, "shape": None}

    def __repr__(self) -> str:
        return self.name


def _holds_chances(table: Floats) -> bool:
    return bool(np.all(table >= 0) and np.all(np.abs(table.sum(axis=-1) - 1) < _TOLERANCE))
