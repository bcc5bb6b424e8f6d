"""Fits each family, and ranks them by likelihood less a charge for each parameter."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cachebench.support import progress
from cachebench.support.arrays import Floats
from cachebench.traffic.fitting.forms import Form, Parametric, Smooth
from cachebench.traffic.fitting.lattice import Lattice
from cachebench.traffic.fitting.search import Estimate, maximise
from cachebench.traffic.fitting.tally import GapTally
from cachebench.traffic.models.families import FAMILIES, Family
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.families.erlang import Erlang
from cachebench.traffic.models.families.gamma import Gamma

_PILOT_ITEMS, _MOST_ITEMS, _MOST_CELLS = 1500, 20_000, 400_000
# A gain below this much a gap is a tie, however many gaps there are. It is what a gamma with the
# shape 1.025 gains over Poisson.
_TIE = 2e-4
_WHOLE_NUMBER = 0.5  # What an Erlang's number of stages counts for, in parameters.
_WITHIN_REACH = 10  # In log-likelihood, for the gaps that the small sample is worth.
_Z = 1.96


@dataclass(frozen=True)
class Candidate:
    """One family at its likeliest."""

    family: Family
    log_likelihood: float
    parameters: float
    """How many were fitted. For `empirical`, how many its smoothing leaves free."""
    score: float
    """The log-likelihood less the charge for the parameters. The highest is chosen."""
    at_limit: tuple[str, ...] = ()
    """The parameters that ran to an end of their range."""

    def summary(self) -> dict[str, Any]:
        return self.family.summary() | {
            "log_likelihood": self.log_likelihood,
            "parameters": self.parameters,
            "score": self.score,
            "at_limit": list(self.at_limit),
        }


@dataclass(frozen=True, eq=False)
class FittedFamily:
    """A candidate, with the estimate and the curvature of the likelihood that gave it."""

    candidate: Candidate
    estimate: Estimate
    curvature: Floats


class FamilySearch:
    """Fits the families to one trace: on a small sample of items first, then on a large one."""

    def __init__(self, tally: GapTally, *, quick: bool = False) -> None:
        """If `quick`, the small sample is smaller, and only likely winners see the large one."""
        self._lattice, self._quick = Lattice(tally), quick
        self._pilot = tally.sample(_PILOT_ITEMS // 2 if quick else _PILOT_ITEMS)
        self._rows = tally.sample(_MOST_ITEMS)
        if (cells := int(self._rows.start[-1])) > _MOST_CELLS:  # Busier items each say more.
            self._rows = tally.sample(max(len(self._rows) * _MOST_CELLS // cells, _PILOT_ITEMS))
        self._entries: dict[type[Family], FittedFamily] = {}

    def ranking(self) -> list[FittedFamily]:
        """Every family, the best first. Of equals, the simpler comes first."""
        entries = []
        with progress.task("Fitting", len(FAMILIES)) as update:
            for kind in FAMILIES.values():
                entries.append(self.entry(kind, {}))
                update(len(entries))
        return sorted(
            self._refine_leaders(entries) if self._quick else entries, key=_score, reverse=True
        )

    def entry(self, kind: type[Family], fixed: dict[str, float]) -> FittedFamily:
        if kind not in self._entries:
            if kind is Empirical:
                self._entries[kind] = self._smooth()
            elif kind is Erlang and not fixed:
                self._entries[kind] = self._erlang()
            else:
                self._entries[kind] = self._fit(Parametric(self._lattice, kind, fixed))
        return self._entries[kind]

    def shape_interval(self, entry: FittedFamily) -> tuple[float, float] | None:
        """The 95% interval of the shape, if it was fitted and is not at a limit."""
        form = entry.estimate.form
        if isinstance(entry.candidate.family, Erlang) and Gamma in self._entries:
            ends = self.shape_interval(self._entries[Gamma])
            return ends and (float(max(round(ends[0]), 1)), float(max(round(ends[1]), 1)))
        if not isinstance(form, Parametric) or "shape" not in form.spans:
            return None
        if "shape" in entry.candidate.at_limit:
            return None
        point, reach = entry.estimate.point, _Z * _standard_errors(entry)
        low, high = (np.clip(end, form.low, form.high) for end in (point - reach, point + reach))
        return form.values(low)["shape"], form.values(high)["shape"]

    def _erlang(self) -> FittedFamily:
        shape = self.entry(Gamma, {}).candidate.family.parameters()["shape"]
        stages = {max(math.floor(shape + margin), 1) for margin in (0.35, 0.65)}
        forms = (Parametric(self._lattice, Erlang, {"shape": float(k)}) for k in sorted(stages))
        entries = (self._fit(form, _WHOLE_NUMBER) for form in forms)
        return max(entries, key=_score)

    def _smooth(self) -> FittedFamily:
        """This likelihood has several maxima, so the search starts from two families.

        The rates move as the hazard takes shape, so the knots are then laid out a second time. A
        quick search does without both.
        """
        others = (self.entry(kind, {}) for kind in FAMILIES.values() if kind is not Empirical)
        best = max(others, key=_score)
        if self._quick:
            return self._fit(_smooth_like(best.estimate))
        starts = dict.fromkeys([best, self.entry(Gamma, {})])
        drafts = [self._fit_pilot(_smooth_like(start.estimate))[0] for start in starts]
        return self._fit(_smooth_like(max(drafts, key=lambda draft: draft.objective)))

    def _fit_pilot(self, form: Form) -> tuple[Estimate, Floats]:
        return maximise(Estimate.at(form, self._pilot, form.start))

    def _fit(self, form: Form, extra_parameters: float = 0) -> FittedFamily:
        pilot = self._fit_pilot(form)
        return self._scored(*(pilot if self._quick else self._refined(*pilot)), extra_parameters)

    def _refined(self, estimate: Estimate, curvature: Floats) -> tuple[Estimate, Floats]:
        if len(self._rows) <= len(self._pilot):
            return estimate, curvature
        start = Estimate.at(estimate.form, self._rows, estimate.point, estimate.popularity)
        return maximise(start, curvature)

    def _scored(
        self, estimate: Estimate, curvature: Floats, extra_parameters: float
    ) -> FittedFamily:
        form, rows = estimate.form, self._rows
        parameters = form.freedom(estimate.information) + extra_parameters
        # Schwarz's charge, for the gaps that the sample is worth.
        charge = rows.thinning * math.log(rows.gaps / rows.thinning + 1) / 2 + _TIE * rows.gaps
        score = estimate.log_likelihood - charge * parameters
        family, limits = form.family(estimate.point)[0], form.at_limit(estimate.point)
        candidate = Candidate(family, estimate.log_likelihood, parameters, score, limits)
        return FittedFamily(candidate, estimate, curvature)

    def _refine_leaders(self, drafts: list[FittedFamily]) -> list[FittedFamily]:
        """Refine the drafts that are near the best. The others keep their distance behind it."""
        best = max(drafts, key=_score)
        least = _score(best) - _WITHIN_REACH * self._pilot.thinning
        finals = {
            draft: self._scored(
                *self._refined(draft.estimate, draft.curvature),
                _WHOLE_NUMBER * isinstance(draft.candidate.family, Erlang),
            )
            for draft in drafts
            if _score(draft) >= least
        }
        shift = _score(finals[best]) - _score(best)

        def shifted(draft: FittedFamily) -> FittedFamily:
            found = draft.candidate
            moved = replace(
                found, log_likelihood=found.log_likelihood + shift, score=found.score + shift
            )
            return replace(draft, candidate=moved)

        entries = [finals.get(draft) or shifted(draft) for draft in drafts]
        self._entries = dict(zip(FAMILIES.values(), entries, strict=True))
        return entries


def _score(entry: FittedFamily) -> float:
    return entry.candidate.score


def _smooth_like(estimate: Estimate) -> Smooth:
    lattice, tails = estimate.form.lattice, estimate.counts.tails
    return Smooth(lattice, estimate.curve, estimate.resolved_gaps, tails)


def _standard_errors(entry: FittedFamily) -> Floats:
    """Of each coordinate: by the curvature, or by how much the items disagree if that is more."""
    here, weight = entry.estimate, entry.estimate.rows.weight
    guess = np.sqrt(here.rows.thinning / np.diag(entry.curvature))
    curvature, scores = [], []
    for nudge in np.diag(np.minimum(2 * guess, 0.3)):
        ends = np.clip([here.point - nudge, here.point + nudge], here.form.low, here.form.high)
        below, above = map(here.moved_to, ends)
        width = (ends[1] - ends[0]).sum()
        curvature.append((below.slope - above.slope) / width)
        scores.append(weight * (above.by_row - below.by_row) / width)
    values, vectors = np.linalg.eigh((np.array(curvature) + np.transpose(curvature)) / 2)
    covariance = vectors / np.maximum(values, 1e-6) @ vectors.T
    by_item = covariance @ scores
    return np.asarray(np.sqrt(np.maximum(np.diag(covariance), (by_item**2).sum(axis=1))))
