"""Chooses a few patterns of keys, and for each the idle time that maximises hits − θ · memory.

This is the paper's rule for a time to live, with a group of keys in place of an item. Patterns are
added one at a time, each the one that wins the most hits within the capacity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cachebench.analysis.timers.uses import Uses
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.patterns import MOST_PATTERNS, find_patterns, match_patterns

_STEPS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 75, 90])
ROUND_TIMES = np.unique(
    [
        *(step / 10**digits for digits in range(1, 7) for step in (1, 2, 3, 4, 5, 6, 8)),
        *np.outer([1, 60, 86400], _STEPS).ravel(),
        *3600 * np.array([2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 18, 30, 36]),
    ]
)

_HOT_KEYS, _EXTENSIONS, _DIRECTORIES = 24, 16, 24
_LONGEST_PATTERN = 200
_THRESHOLDS = np.geomspace(1 / 64, 4, 80)  # Times the θ of a rule for every candidate.
_LEAST_GAIN, _LEAST_GAIN_A_KEY = 3, 5e-4  # In hits, for a pattern to be worth a rule.


class IdleRule(NamedTuple):
    pattern: str
    idle: float
    """In seconds: 0 for never stored, and infinite for no limit."""


def choose_rules(trace: Trace, uses: Uses, capacity: float) -> list[IdleRule]:
    """At most 25 rules, the last for `*`, that hold up to `capacity` on average over `trace`."""
    budget = capacity * trace.duration
    if uses.memory(np.inf, -np.inf).sum() <= budget:
        return [IdleRule("*", np.inf)]
    is_resolved = (trace.tick * (1 - 1e-6) <= ROUND_TIMES) & (trace.duration > ROUND_TIMES)
    idles = np.concatenate([[0], ROUND_TIMES[is_resolved], [np.inf]])
    patterns = _candidates(uses)
    block, matches = _partition(uses.keys, patterns)
    hits, memory = uses.tabulate(block[uses.item], matches.shape[1], idles)

    def totals(chosen: list[int]) -> tuple[Floats, Floats]:
        owns = 1.0 * (_owners(matches, chosen) == np.array(chosen)[:, None])
        return owns @ hits, owns @ memory

    thresholds = _THRESHOLDS * _fill(*totals(list(range(len(patterns)))), budget)[1]

    def most_hits(chosen: list[int]) -> float:
        """By Lagrange's dual, which is exact if a rule could mix two idle times."""
        gained, held = totals(chosen)
        surplus = (gained - thresholds[:, None, None] * held).max(axis=2).sum(axis=1)
        return float((surplus + thresholds * budget).min())

    chosen = _select(len(patterns), most_hits, max(_LEAST_GAIN, _LEAST_GAIN_A_KEY * trace.items))
    idle_of = dict(zip(chosen, idles[_fill(*totals(chosen), budget)[0]].tolist(), strict=True))
    return [IdleRule(patterns[index], idle_of[index]) for index in _needed(matches, idle_of)]


def _candidates(uses: Uses) -> list[str]:
    """Patterns that may deserve a rule, the narrowest first and `*` last."""
    keys = uses.keys
    counts, volume = (np.bincount(uses.item, each, len(keys)) for each in (None, uses.size))
    found = set(find_patterns(keys, counts))
    if not np.array_equal(counts, volume):
        found.update(find_patterns(keys, volume))
    share = pl.DataFrame({"key": keys, "share": counts / counts.sum() + volume / volume.sum()})
    key = pl.col("key")
    for pattern, most in (
        ("*" + key.str.extract(r"^[^?]*(\.[A-Za-z][A-Za-z0-9]{0,4})$"), _EXTENSIONS),
        (key.str.extract(r"^([^?]+/)") + "*", _DIRECTORIES),
    ):
        shares = share.group_by(pattern.alias("pattern")).agg(pl.sum("share").round(9))
        heaviest = shares.drop_nulls().sort("share", "pattern", descending=True)
        found.update(heaviest["pattern"].head(most))
    found.update(keys.gather(np.argsort(-counts, kind="stable")[:_HOT_KEYS]))
    usable = (p for p in found if _is_usable(p))
    return [*sorted(usable, key=lambda p: (-len(p.replace("*", "")), p.count("*"), p)), "*"]


def _is_usable(pattern: str) -> bool:
    """Whether a person could paste it into a configuration."""
    is_plain = pattern.isprintable() and pattern == pattern.strip()
    return is_plain and len(pattern) <= _LONGEST_PATTERN and bool(pattern.strip("*"))


def _partition(keys: pl.Series, patterns: list[str]) -> tuple[Integers, Flags]:
    """Each key's block of keys that match the same patterns, and each pattern's blocks."""
    signature = np.zeros(len(keys), np.int64)
    marks = np.random.default_rng(0).integers(2**62, size=len(patterns))
    for pattern, mark in zip(patterns, marks, strict=True):
        signature[match_patterns(keys, [pattern]) == 0] ^= mark
    _, first, block = np.unique(signature, return_index=True, return_inverse=True)
    examples = keys.gather(first)
    return block, np.array([match_patterns(examples, [pattern]) == 0 for pattern in patterns])


def _owners(matches: Flags, chosen: list[int]) -> Integers:
    """For each block, the first of the `chosen` patterns that it matches."""
    return np.asarray(np.array(chosen)[matches[chosen].argmax(axis=0)])


def _select(patterns: int, hits_of: Callable[[list[int]], float], least_gain: float) -> list[int]:
    """Add patterns to the last one, `*`, for as long as the best wins `least_gain` hits."""
    chosen = [patterns - 1]
    while len(chosen) < min(MOST_PATTERNS, patterns):
        trials = (sorted([*chosen, new]) for new in range(patterns) if new not in chosen)
        best = max(trials, key=hits_of)
        if hits_of(best) < hits_of(chosen) + least_gain:
            break
        chosen = best
    return chosen


def _fill(hits: Floats, memory: Floats, budget: float) -> tuple[Integers, float]:
    """Each rule's column, and θ. Idle times grow in order of the hits gained for the memory.

    Once the best step no longer fits, only steps that are nearly as good use up what is left.
    """
    rules, column = np.arange(len(hits)), np.zeros(len(hits), np.int64)
    threshold, is_full = 0.0, False
    while True:
        gain, cost = (table - table[rules, column, None] for table in (hits, memory))
        ratio = np.where(gain > 0, gain / np.maximum(cost, budget * 1e-12), 0)
        affordable = np.where(cost <= budget - memory[rules, column].sum(), ratio, 0)
        if not is_full and ratio.max() > 0:
            threshold, is_full = float(ratio.max()), ratio.max() > affordable.max()
        if affordable.max() <= is_full * threshold / 2:
            return column, threshold
        rule, later = np.unravel_index(affordable.argmax(), affordable.shape)
        column[rule] = later


def _needed(matches: Flags, idle_of: dict[int, float]) -> list[int]:
    """The patterns without which some key would get another idle time."""

    def idles(chosen: list[int]) -> list[float]:
        return [idle_of[owner] for owner in _owners(matches, chosen)]

    kept = list(idle_of)
    for index in kept[:-1]:
        if idles(fewer := [other for other in kept if other != index]) == idles(kept):
            kept = fewer
    return kept
