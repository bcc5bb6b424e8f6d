"""Which kind of model a trace gets.

The paper's model is exact where it holds, but a rate that is fitted to a key tells that key's
future. So it is used only if it describes the trace and that hindsight is worth next to nothing.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.spilling import pieces
from cachebench.trace import Trace
from cachebench.traffic.fitting.diagnostics import FitVerdict
from cachebench.traffic.fitting.markov import MarkovFit, fit_markov
from cachebench.traffic.fitting.markov.kinds import find_kinds
from cachebench.traffic.fitting.results import Fit
from cachebench.traffic.fitting.scale import fit_scale
from cachebench.traffic.models.families import FAMILIES, Family, parse_family, refuse_lone_shape
from cachebench.traffic.models.markov import Markov, MarkovModel

Asked = tuple[type[Family], dict[str, float]] | Literal["markov", "scale"] | None

_FEWEST_REPEATS = 20
_HARMLESS = 0.02  # In miss ratio, at the worst capacity. Where keys differ, the truth is far less.
_CAPACITIES = (0.01, 0.1, 0.3)
_BLOCKS = 16
_DOES_NOT_FIT = "since steady rates and one shape of gaps are not seen to fit"
_ESTIMATE = FitVerdict("roughly", "Optimal is an estimate: the model takes keys to be independent.")


def parse_request(family: str | None, shape: float | None) -> Asked:
    refuse_lone_shape(family, shape)
    if family is None:
        return None
    name = family.strip().lower()
    if name in ("markov", "scale"):
        if shape is not None:
            raise OptionError(f"--family {name} has no shape. Leave out --shape.")
        return "markov" if name == "markov" else "scale"
    if name.partition(":")[0] not in FAMILIES:
        raise unknown_name("family", family, ["markov", "scale", *FAMILIES])
    return parse_family(family, shape)


@dataclass(frozen=True, eq=False)
class Selection:
    """Each model is fitted when it is first needed, since a replay often needs only one."""

    trace: Trace
    asked: Asked
    by_part: bool = False
    """Whether the Markov model is also to be fitted to parts of the keys, to measure optimism."""

    @cached_property
    def scale(self) -> Fit:
        asked = None if isinstance(self.asked, str) else self.asked
        return fit_scale(self.trace, asked, quick=self.asked in (None, "markov"))

    @cached_property
    def markov(self) -> MarkovFit:
        return fit_markov(self.trace, self.by_part)

    @property
    def is_markov(self) -> bool:
        return self._choice[0]

    @property
    def reason(self) -> str:
        """Why this model, in a few words."""
        return self._choice[1]

    @property
    def family(self) -> Family | Markov:
        return self.markov.tables if self.is_markov else self.scale.model.family

    @property
    def verdict(self) -> FitVerdict:
        return _ESTIMATE if self.is_markov else self.scale.verdict

    @cached_property
    def fit(self) -> Fit:
        with ThreadPoolExecutor(1) as pool:  # Every fit holds the paper's model: start on it now.
            markov = pool.submit(lambda: self.is_markov and self.markov)
            _ = self.scale, markov.result()
        if not self.is_markov:
            return replace(self.scale, reason=self.reason)
        return replace(
            self.scale,
            model=MarkovModel.of(self.markov.tables, self.scale.model),
            verdict=self.verdict,
            warnings=self.trace.source.warnings,
            reason=self.reason,
            kinds=find_kinds(self.markov.tables, self.markov.shares),
            state_shares=self.markov.shares,
        )

    @property
    def description(self) -> Fit:
        """`fit`, judged as a description of the traffic and not as the basis of `optimal`.

        Sparse traffic needs the Markov model for a replay, even where one family describes it.
        """
        fit, scale = self.fit, self.scale
        needs_kinds = self.asked == "markov" or (self.is_markov and scale.verdict.is_rejected)
        return replace(fit, verdict=scale.verdict, warnings=scale.warnings, needs_kinds=needs_kinds)

    def summary(self) -> dict[str, Any]:
        """The `model` of a replay's JSON. It has a shape if the choice of model needed one."""
        if self.is_markov and self.reason != _DOES_NOT_FIT:
            return self.family.summary() | {"scale_family": None}
        return self.scale.model.summary() | {"family": self.family.name}

    @cached_property
    def _choice(self) -> tuple[bool, str]:
        trace = self.trace
        if self.asked is not None:
            return self.asked == "markov", "as asked"
        if trace.requests - trace.items < _FEWEST_REPEATS:
            return False, "since too few keys repeat for any other"
        if hindsight_on_rates(trace) > _HARMLESS:
            return True, "since keys have too few requests to fit a rate to each"
        if self.scale.verdict.bound != "yes":
            return True, _DOES_NOT_FIT
        return False, "which describes this log"


def hindsight_on_rates(trace: Trace) -> float:
    """About how much of a hit ratio comes of ranking keys by the very requests that are scored.

    Alternate stretches of the trace make two halves. The keys that lead in one half get a greater
    share of it than of the other, and the whole trace, with twice the requests, flatters less.
    """
    counts = np.zeros((2, trace.items), np.int64)
    for number, block in enumerate(np.array_split(trace.item, _BLOCKS)):
        for piece in pieces(len(block)):
            np.add.at(counts[number % 2], block[piece], 1)
    # Ties go by a shuffle, since the order of first requests is not blind to the halves.
    shuffled = counts[:, np.random.default_rng(0).permutation(trace.items)]
    shares = shuffled / counts.sum(axis=1, keepdims=True)
    held = np.maximum(np.array(_CAPACITIES) * trace.items, 1).astype(np.int64) - 1
    leading = np.argpartition(-shares[0], held)
    return float(np.cumsum((shares[0] - shares[1])[leading])[held].max() / np.sqrt(2))
