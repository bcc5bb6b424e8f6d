"""Whether the model describes the traffic, and so how far `optimal` can be trusted.

On millions of requests every test rejects, so each departure is judged by its size. It is flagged
when it is above its limit and also beyond chance.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.units import format_count
from cachebench.traffic.fitting.patterns import BusyItems, Measure
from cachebench.traffic.fitting.residuals import LifeTable
from cachebench.traffic.fitting.search import Estimate
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.families.family import inverse

Traffic = Literal["bursty", "regular", "memoryless", "mixed"]

_FEWEST_GAPS_TO_JUDGE = 1000
_DEVIATIONS = 3
_GRAVE = 2  # Times the limit.
_POISSON_CONTRAST = 0.5
_FLAT = 0.2  # The change in the log of the hazard below which it counts as flat.


@dataclass(frozen=True)
class Check:
    name: str
    limit: float
    figure: str
    """What was measured, with a place for the number."""
    passed: str
    failed: str


MISFIT = Check(
    "misfit",
    0.03,
    "observed and fitted quantiles differ by up to {:.1%}",
    "the gaps follow the fitted shape",
    "the gaps stray from the fitted shape",
)
DEPENDENCE = Check(
    "dependence",
    0.1,
    "rank correlation {:z.2f}",
    "one gap says little about the next",
    "successive gaps are correlated",
)
DRIFT = Check(
    "drift",
    0.1,
    "{:.0%} of a busy item's requests would have to move to make its rate steady",
    "rates hold steady",
    "rates drift along the trace",
)
HOT_AND_COLD = Check(
    "hot_and_cold",
    0.06,
    "their quantiles differ by up to {:.1%}",
    "hot and cold items share a shape",
    "hot and cold items differ in shape",
)
VARIETY = Check(
    "variety",
    0.06,
    "burstiness varies by {:.2f} from item to item, on a scale of 0 to 1",
    "items are about equally bursty",
    "some items are much burstier than others",
)


@dataclass(frozen=True)
class Diagnostic:
    """The size of one kind of departure from the model."""

    name: str
    value: float | None
    """None if the trace has too little data to measure it."""
    limit: float
    status: Literal["ok", "flagged", "unknown"]
    finding: str
    text: str
    """The finding with its number, as a sentence."""

    def summary(self) -> dict[str, Any]:
        fields = ("name", "value", "limit", "status", "text")
        return {field: getattr(self, field) for field in fields}


@dataclass(frozen=True)
class FitVerdict:
    """Whether the model describes this traffic, so that its `optimal` is near the true one."""

    bound: Literal["yes", "roughly", "no", "unknown"]
    text: str

    @property
    def is_rejected(self) -> bool:
        """Whether a check was flagged."""
        return self.bound in ("roughly", "no")


def diagnose(estimate: Estimate, busy: BusyItems, rate: Floats) -> tuple[Diagnostic, ...]:
    family = estimate.form.family(estimate.point)[0]
    return (
        _judge(MISFIT, _misfit(LifeTable.of(estimate))),
        _judge(DEPENDENCE, busy.correlation()),
        _judge(DRIFT, busy.drift(family, rate * estimate.form.lattice.clock.window)),
        _judge(HOT_AND_COLD, _hot_against_cold(estimate)),
        _judge(VARIETY, busy.variety()),
    )


def reach_verdict(diagnostics: tuple[Diagnostic, ...], gaps: int) -> FitVerdict:
    flagged = [found for found in diagnostics if found.status == "flagged"]
    reasons = "; ".join(found.finding for found in flagged)
    if any(abs(found.value or 0) > _GRAVE * found.limit for found in flagged):
        return FitVerdict("no", f"The model does not describe this traffic: {reasons}.")
    if flagged:
        return FitVerdict("roughly", f"The model describes this traffic only roughly: {reasons}.")
    if gaps < _FEWEST_GAPS_TO_JUDGE or not diagnostics:
        lack = f"items repeat only {format_count(gaps, 'time')}" if gaps else "no item repeats"
    elif any(found.status == "unknown" for found in diagnostics):
        lack = "too few items are busy, or the clock is too coarse, for every check"
    else:
        return FitVerdict("yes", "The model describes this traffic.")
    return FitVerdict("unknown", f"There is too little data to check the model: {lack}.")


def describe_traffic(
    family: Family, busy: BusyItems | None = None, diagnostics: tuple[Diagnostic, ...] = ()
) -> Traffic:
    """Bursty if the hazard falls over the ages at which most gaps end, and regular if it rises."""
    varied = next((found for found in diagnostics if found.name == VARIETY.name), None)
    if busy and varied and varied.status == "flagged":
        spread = varied.value or 0
        if busy.burstiness - spread < _POISSON_CONTRAST < busy.burstiness + spread:
            return "mixed"
    ages = family.gap_quantile(np.linspace(0.05, 0.95, 46))
    rise, fall = _swings(family, ages)
    if max(rise, fall) < _FLAT:  # Rare gaps that are very long may yet take up much of the time.
        rise, fall = _swings(family, np.append(ages, inverse(family.age_cdf)(np.array(0.95))))
    if max(rise, fall) < _FLAT:
        return "memoryless"
    if min(rise, fall) > max(rise, fall) / 2:
        return "mixed"
    return "regular" if rise > fall else "bursty"


def _swings(family: Family, ages: Floats) -> tuple[float, float]:
    """The greatest rise and the greatest fall of the log of the hazard, from one age to a later."""
    level = np.log(np.clip(family.hazard(ages), 1e-300, 1e300))
    lowest, highest = np.minimum.accumulate(level), np.maximum.accumulate(level)
    return (level - lowest).max(), (highest - level).max()


def _judge(check: Check, measure: Measure | None) -> Diagnostic:
    if measure is not None:
        value, noise = float(measure.value), _DEVIATIONS * measure.error
        flagged = abs(value) > max(check.limit, noise)
        if flagged or noise < _GRAVE * check.limit:
            finding = check.failed if flagged else check.passed
            text = f"{finding.capitalize()}: {check.figure.format(value)}."
            status: Literal["ok", "flagged"] = "flagged" if flagged else "ok"
            return Diagnostic(check.name, value, check.limit, status, finding, text)
    text = f"Too little data to tell if {check.passed}."
    return Diagnostic(check.name, None, check.limit, "unknown", "", text)


def _misfit(table: LifeTable) -> Measure | None:
    """Kolmogorov's distance between the rescaled gaps and the family."""
    if table.known == 0:
        return None
    return Measure(np.abs(table.observed - table.fitted).max(), _distance_error(table))


def _hot_against_cold(estimate: Estimate) -> Measure | None:
    """The same distance, between the gaps of the colder items and those of the hotter.

    The split is by rate. A split by count would put the items that were lucky on one side.
    """
    gaps = np.cumsum(estimate.cells[:-1].sum(axis=0) - 2 * estimate.cells[-1])
    split = int(np.abs(gaps - gaps[-1] / 2).argmin()) + 1
    cold, hot = LifeTable.of(estimate, slice(split)), LifeTable.of(estimate, slice(split, None))
    known = min(cold.known, hot.known)
    if min(cold.ended.sum(), hot.ended.sum()) < 0.1 * gaps[-1] / estimate.rows.thinning:
        return Measure(0, _distance_error(LifeTable.of(estimate)))  # All have one rate.
    if known == 0:
        return None
    distance = np.abs(cold.observed[:known] - hot.observed[:known]).max()
    return Measure(distance, np.hypot(_distance_error(cold), _distance_error(hot)))


def _distance_error(table: LifeTable) -> float:
    """Chance takes Kolmogorov's distance beyond three of these once in a hundred times."""
    return float(0.55 / np.sqrt(max(table.ended.sum(), 1)))
