"""How far cachebench is from closed forms, from its own formulas, and from the paper's numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from cachebench import theory
from cachebench.traffic.models.families import make_family
from validation import closed_forms, experiments
from validation.experiments import (
    HAZARD_ZIPF,
    PARETO,
    SHARE,
    SIMULATED_ZIPFS,
    Catalogue,
    predicted,
    simulated,
)

_CURVE_LIMITS = {"pareto": 1e-6, "erlang": 1e-4}
_SIMULATION_LIMIT = 0.005
_PAPER_NOISE = {"optimal": 0.025, "lru": 0.045}  # How far its points are from the formulas.
_LEAST_LARGE_CATALOGUE = 1000


@dataclass(frozen=True)
class Deviation:
    subject: str
    catalogue: Catalogue
    points: int
    largest: float
    limit: float | None
    """None where the formula is not claimed to hold."""

    @property
    def passes(self) -> bool:
        return self.limit is None or self.largest <= self.limit


def compare(
    subject: str, catalogue: Catalogue, ours: ArrayLike, expected: ArrayLike, limit: float | None
) -> Deviation:
    distance = np.abs(np.asarray(ours) - np.asarray(expected))
    return Deviation(subject, catalogue, distance.size, float(distance.max()), limit)


def from_closed_forms() -> Iterator[Deviation]:
    limit, zipfs = Catalogue(PARETO, None), SIMULATED_ZIPFS
    expected = {
        "optimal": [closed_forms.optimal_miss_ratio(2, zipf, SHARE) for zipf in zipfs],
        "static": [closed_forms.static_miss_ratio(zipf, SHARE) for zipf in zipfs],
    }
    for policy, values in expected.items():
        ours = [predicted(limit, policy, zipf) for zipf in zipfs]
        yield compare(f"`{policy}` miss ratio", limit, ours, values, _CURVE_LIMITS["pareto"])
    ratios = [
        theory.limit_hazard_quantile(1 - SHARE, PARETO, zipf=zipf)
        / closed_forms.threshold(2, zipf, SHARE)
        for zipf in zipfs
    ]
    yield compare("θ*, relative", limit, ratios, 1, _CURVE_LIMITS["pareto"])


def of_simulations() -> Iterator[Deviation]:
    for policy, formula in (("optimal", "the finite-N formula"), ("lru", "Che's approximation")):
        for catalogue in experiments.SIMULATED:
            is_large = (catalogue.items or 0) >= _LEAST_LARGE_CATALOGUE
            yield compare(
                f"`{policy}` from {formula}",
                catalogue,
                [simulated(catalogue, zipf)[policy] for zipf in SIMULATED_ZIPFS],
                [predicted(catalogue, policy, zipf) for zipf in SIMULATED_ZIPFS],
                _SIMULATION_LIMIT if is_large else None,
            )
    yield from map(_of_snapshot, experiments.SNAPSHOTS)
    for catalogue in experiments.WATCHED:
        mean = experiments.threshold_at_the_end(catalogue)[1].mean()
        ratio = mean / experiments.limit_threshold(catalogue.family)
        yield compare("mean threshold from θ*, relative", catalogue, ratio, 1, 0.02)


def _of_snapshot(catalogue: Catalogue) -> Deviation:
    """Kolmogorov's distance, within the 99% bound of Dvoretzky, Kiefer and Wolfowitz."""
    hazards = experiments.hazards_at_the_end(catalogue)
    count = len(hazards)
    limit = theory.limit_hazard_cdf(hazards, catalogue.family, zipf=HAZARD_ZIPF)
    distance = np.abs(limit - (np.arange(count) + 0.5) / count).max() + 0.5 / count
    bound = math.sqrt(math.log(2 / 0.01) / (2 * count))
    return Deviation("hazards at an instant from G∞", catalogue, count, float(distance), bound)


def from_paper_curves(folder: Path) -> Iterator[Deviation]:
    """`folder` holds the numbers of the paper's figures."""
    for series, catalogue, zipfs, expected in _paper_series(folder, "asymptotic", "finite_n"):
        subject = "limit of the miss ratio" if series == "asymptotic" else "finite-N formula"
        ours = [predicted(catalogue, "optimal", zipf) for zipf in zipfs]
        yield compare(subject, catalogue, ours, expected, _CURVE_LIMITS[catalogue.family.name])
    table = pl.read_csv(folder / "hazard_distribution.csv")
    for (name, shape, zipf), rows in table.group_by("family", "shape", "zipf", maintain_order=True):
        family = make_family(name, shape)
        cdf = theory.limit_hazard_cdf(rows["x"], family, zipf=zipf)
        yield compare("G∞", Catalogue(family, None), cdf, rows["g_infinity"], _CURVE_LIMITS[name])


def from_paper_points(folder: Path) -> Iterator[Deviation]:
    names = (f"simulated_{policy}" for policy in _PAPER_NOISE)
    for series, catalogue, zipfs, expected in _paper_series(folder, *names):
        policy = series.removeprefix("simulated_")
        ours = [simulated(catalogue, round(zipf, 1))[policy] for zipf in zipfs]
        limit = _PAPER_NOISE[policy] + _SIMULATION_LIMIT
        yield compare(f"simulated `{policy}`", catalogue, ours, expected, limit)


def _paper_series(
    folder: Path, *names: str
) -> Iterator[tuple[str, Catalogue, pl.Series, pl.Series]]:
    """Each curve's name, its catalogue, its Zipf exponents and its miss ratios."""
    table = pl.read_csv(folder / "miss_probability.csv", schema_overrides={"items": pl.Int64})
    curves = table.filter(pl.col("series").is_in(names)).group_by(
        "series", "family", "shape", "items", maintain_order=True
    )
    for (series, name, shape, items), rows in curves:
        catalogue = Catalogue(make_family(name, shape), items)
        yield series, catalogue, rows["zipf"], rows["miss_probability"]
