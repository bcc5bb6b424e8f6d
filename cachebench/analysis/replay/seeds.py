"""`--seeds`: a replay repeated under several seeds, with each row their mean."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import accumulate, pairwise
from statistics import fmean
from typing import Any

import numpy as np

from cachebench.analysis.groups import summing_to
from cachebench.analysis.replay.score import Score
from cachebench.support.errors import CachebenchError, OptionError


def check_seeds(seeds: int, saves_misses: bool = False) -> None:
    if seeds < 1:
        raise OptionError("--seeds must be 1 or more.")
    if seeds > 1 and saves_misses:
        raise OptionError("--misses-out saves one replay, and --seeds makes several. Drop one.")


def over_seeds(
    replay: Callable[[int], Iterable[Score]], first: int, seeds: int
) -> tuple[tuple[Score, ...], list[str]]:
    """The mean scores of `replay(first)`, `replay(first + 1)` and so on.

    Rows whose policy failed are left out, and come back as warnings.
    """
    rows = list(zip(*(replay(first + offset) for offset in range(seeds)), strict=True))
    failed = (score for row in rows for score in row if score.failure)
    warnings = [f"{one.policy} has no row at {one.capacity}: {one.failure}" for one in failed]
    scores = tuple(_mean_score(row) for row in rows if not any(score.failure for score in row))
    if not scores:
        raise CachebenchError(warnings[0])
    return scores, warnings


def _mean_score(row: Sequence[Score]) -> Score:
    if len(row) == 1 or not row[0].rule.takes_seed:
        return row[0]
    peaks = [score.peak_occupancy for score in row if score.peak_occupancy is not None]
    mean: Score = _mean([replace(score, warnings=()) for score in row])
    return replace(
        mean,
        groups=mean.groups and summing_to(mean.misses_by_cause, mean.groups),
        peak_occupancy=max(peaks, default=None),
        warnings=tuple(dict.fromkeys(warning for score in row for warning in score.warnings)),
        seed_miss_ratios=tuple(score.miss_ratio for score in row),
    )


def _mean(values: Sequence[Any]) -> Any:
    """The mean of each number in values of one shape. Counts stay whole."""
    first = values[0]
    if all(value is first for value in values) or isinstance(first, str | bool):
        return first
    if any(value is None for value in values):
        return None
    if isinstance(first, int | np.integer):
        return round(fmean(values))
    if isinstance(first, float):
        return first if len(set(values)) == 1 else fmean(values)
    if isinstance(first, np.ndarray):
        mean = np.mean(values, axis=0)
        return (mean if first.dtype.kind == "f" else np.rint(mean)).astype(first.dtype)
    return _mean_of_parts(values)


def _mean_of_parts(values: Sequence[Any]) -> Any:
    first = values[0]
    if is_dataclass(first) and not isinstance(first, type):
        names = (field.name for field in fields(first))
        return replace(first, **{n: _mean([getattr(v, n) for v in values]) for n in names})
    if isinstance(first, dict) and all(isinstance(count, int) for count in first.values()):
        # Rounding the running totals keeps the causes summing to the rounded misses.
        totals = zip(*(accumulate(value.values(), initial=0) for value in values), strict=True)
        return dict(zip(first, (b - a for a, b in pairwise(map(_mean, totals))), strict=True))
    if isinstance(first, dict):
        return {name: _mean([value[name] for value in values]) for name in first}
    if isinstance(first, tuple | list):
        return getattr(first, "_make", type(first))(map(_mean, zip(*values, strict=True)))
    return first
