"""The Markov model's states, grouped into a few kinds of key, the most requested first."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cachebench.support.arrays import Floats, Integers
from cachebench.support.spilling import pieces
from cachebench.trace import Trace
from cachebench.traffic.fitting.markov.start import LEVELS, PHASES
from cachebench.traffic.models.markov import Markov
from cachebench.traffic.models.markov.filtering import NEVER, gaps_after

Rhythm = Literal["bursty", "regular", "memoryless"]

_KINDS = 5
_MEMORYLESS_BAND = 1.12  # The spread of gaps, over a Poisson process's, that still counts as one.


@dataclass(frozen=True, eq=False)
class Kind:
    states: Integers
    request_share: float
    key_share: float
    """The share of the keys that begin as this kind."""
    median_gap: float
    """In requests of the whole log, among the gaps that end."""
    mean_gap: float
    """Likewise. Where requests come in quick pairs, it says far more of a key's rate."""
    spread: float
    """How much more the gaps vary than a Poisson process's, on a log scale: 1 for as much."""
    last_chance: float
    """The chance that a request is its key's last for as long as the log lasts."""
    stay: float
    """The mean number of requests for which a key stays of this kind; infinite if for good."""
    gaps: Floats
    """The chance of each bin of gaps."""

    @property
    def rhythm(self) -> Rhythm:
        if self.spread > _MEMORYLESS_BAND:
            return "bursty"
        return "regular" if self.spread < 1 / _MEMORYLESS_BAND else "memoryless"

    def summary(self) -> dict[str, Any]:
        names = ("request_share", "key_share", "median_gap", "spread", "rhythm", "last_chance")
        stay = self.stay if np.isfinite(self.stay) else None
        return {name: getattr(self, name) for name in (*names, "mean_gap")} | {"stay": stay}


def find_kinds(tables: Markov, shares: Floats) -> tuple[Kind, ...]:
    """Levels of popularity are joined, in order of their gaps, into about equal shares."""
    states = np.arange(LEVELS * PHASES).reshape(LEVELS, PHASES)
    shares = shares + 1e-12
    by_level = np.array([shares[level] @ tables.gaps[level] for level in states])
    share = by_level.sum(axis=1)
    mean_bin = by_level @ np.arange(tables.bins + 1) / share
    order = np.argsort(mean_bin, kind="stable")
    kind = ((np.cumsum(share[order]) - share[order] / 2) * _KINDS).astype(int).clip(max=_KINDS - 1)
    spread = np.array([_spread(tables.edges, gaps) for gaps in by_level])
    middles = (tables.edges[:-1] + tables.edges[1:] - 1) / 2

    def describe(levels: Integers) -> Kind:
        own, gaps = states[levels].ravel(), by_level[levels].sum(axis=0) / share[levels].sum()
        returning = shares[own] * (1 - tables.gaps[own, -1])
        leaving = (
            1 - returning @ tables.transitions[np.ix_(own, own)].sum(axis=1) / shares[own].sum()
        )
        return Kind(
            own,
            float(share[levels].sum()),
            float(tables.start[own].sum()),
            float(median_gap(tables.edges, gaps) * tables.stride),
            float(np.average(middles, weights=gaps[:-1]) * tables.stride),
            float(np.exp(np.average(np.log(spread[levels]), weights=share[levels]))),
            float(gaps[-1]),
            float(1 / leaving) if leaving > 1e-6 else np.inf,
            gaps,
        )

    return tuple(describe(order[kind == number]) for number in np.unique(kind))


def classify_keys(trace: Trace, tables: Markov, kinds: tuple[Kind, ...]) -> Integers:
    """For each item, the place in `kinds` of the one whose gaps are most like its own.

    The silence after its last request counts as a gap that is at least that long.
    """
    ends = np.array([kind.gaps for kind in kinds])
    outlasts = np.cumsum(ends[:, ::-1], axis=1)[:, ::-1]
    log_chance = np.log(np.hstack([ends, outlasts]) + 1e-12)
    score = np.log([[kind.key_share + 1e-12] for kind in kinds]).repeat(trace.items, axis=1)
    gaps = gaps_after(trace)
    for piece in pieces(trace.requests):
        is_last = gaps[piece] == NEVER
        left = trace.requests - np.arange(*piece.indices(trace.requests))
        column = np.searchsorted(tables.edges, np.where(is_last, left, gaps[piece]), "right") - 1
        column += is_last * ends.shape[1]
        for own, chances in zip(score, log_chance, strict=True):
            np.add.at(own, trace.item[piece], chances[column])
    return np.asarray(score.argmax(axis=0))


def median_gap(edges: Integers, gaps: Floats) -> float:
    return float(_quantiles(edges, gaps, np.array(0.5)) + 0.5)


def _quantiles(edges: Integers, gaps: Floats, shares: Floats) -> Floats:
    """Of the gaps that end, each taken to lie anywhere in the request before its length."""
    ended = np.append(0, np.cumsum(gaps[:-1]))
    return np.asarray(np.interp(shares * ended[-1], ended, edges - 1))


def _spread(edges: Integers, gaps: Floats) -> float:
    """The log of the ratio of the 85% and 15% gaps, over that of a Poisson process."""
    shares = np.array([0.15, 0.85])
    (short, long), (least, most) = _quantiles(edges, gaps, shares), -np.log1p(-shares)
    return float(np.log(long / short) / np.log(most / least))
