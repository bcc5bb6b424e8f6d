"""The paper's model of a trace: each item's rate, and the shape that all items' gaps share.

tally                   each item's gaps, as a histogram
lattice, likelihood     the chance of those at each rate of a grid, and the likeliest popularity
forms, search, choice   the likeliest shape of each family, and the best family
rates                   each item's rate
residuals, patterns     how the trace departs from the model
diagnostics             what that amounts to
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

from threadpoolctl import threadpool_limits

from cachebench.support.errors import InputError
from cachebench.support.units import format_count
from cachebench.trace import Trace
from cachebench.traffic.fitting.choice import Candidate, FamilySearch
from cachebench.traffic.fitting.diagnostics import (
    FitVerdict,
    describe_traffic,
    diagnose,
    reach_verdict,
)
from cachebench.traffic.fitting.patterns import BusyItems
from cachebench.traffic.fitting.rates import counted_rates, long_run_rates, posterior_rates
from cachebench.traffic.fitting.residuals import Comparison
from cachebench.traffic.fitting.results import Fit
from cachebench.traffic.fitting.tally import GapTally, Resolution, whole_ticks
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.families.poisson import Poisson
from cachebench.traffic.models.fitted_log import FittedLog
from cachebench.traffic.models.scale import Model

_FEWEST_GAPS, _FEWEST_TICKS = 20, 3
_LONG = 10**6  # Requests.


def fit_scale(
    trace: Trace, asked: tuple[type[Family], dict[str, float]] | None, *, quick: bool = False
) -> Fit:
    """The family that was asked for, with the parameters that were fixed; or else the best.

    With `quick`, the best family of a long trace is found from smaller samples of its items.
    """
    timed = whole_ticks(trace)
    if lack := _lack_of_timing(timed):
        return _count_only(trace, *(asked or (Poisson, {})), lack)
    # On matrices this small, threads gain nothing, crawl on a busy machine, and change last digits.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as beside:
        is_quick = quick and asked is None and trace.requests >= _LONG
        return _fit_gaps(trace, timed, asked, is_quick, beside)


def _fit_gaps(
    trace: Trace,
    timed: Trace,
    asked: tuple[type[Family], dict[str, float]] | None,
    quick: bool,
    beside: Executor,
) -> Fit:
    clock, _ = Resolution.of(timed), trace.counts  # Both threads need what these two cache.
    log, busy = beside.submit(FittedLog.of, trace), beside.submit(BusyItems.of, timed, clock)
    tally = GapTally(timed, clock)
    search = FamilySearch(tally, quick=quick)
    entries = search.ranking() if asked is None else [search.entry(*asked)]
    chosen, estimate = entries[0].candidate, entries[0].estimate
    modelled = posterior_rates(
        tally if timed is trace else GapTally(trace, clock), estimate, quick=quick
    )
    window = Resolution.of(trace).window
    model = Model(
        chosen.family, trace.keys, modelled.rate, modelled.default, window, log=log.result()
    )
    diagnostics = diagnose(estimate, busy.result(), model.rates_for(timed))
    verdict = reach_verdict(diagnostics, trace.requests - trace.items)
    rates = long_run_rates(modelled, trace, verdict)
    if rates is not modelled:
        model = replace(model, rate=rates.rate, gap_scale=rates.rate / modelled.rate)
    return Fit(
        trace,
        model,
        describe_traffic(chosen.family, busy.result(), diagnostics),
        verdict,
        rates.low,
        rates.high,
        search.shape_interval(entries[0]),
        tuple(entry.candidate for entry in entries),
        diagnostics,
        Comparison.of([entry.estimate for entry in entries]),
        (*trace.source.warnings, *_limit_warnings(chosen)),
    )


def _lack_of_timing(trace: Trace) -> str | None:
    """Why the trace says nothing of the shape of its gaps, if it does not."""
    gaps = trace.requests - trace.items
    if gaps < _FEWEST_GAPS:
        return f"items repeat only {format_count(gaps, 'time')}" if gaps else "no item repeats"
    if trace.duration == 0:
        return "all requests have the same time"
    if trace.duration < _FEWEST_TICKS * trace.tick:
        return "the clock ticks too few times"
    if trace.items == 1 and not trace.has_clock:
        return "there is one item and no clock"
    return None


def _count_only(trace: Trace, kind: type[Family], fixed: dict[str, float], lack: str) -> Fit:
    if kind is Empirical or (kind.typical_shape is not None and "shape" not in fixed):
        remedy = "" if kind is Empirical else "Give one with --shape, or leave out --family."
        raise InputError(
            f"no {kind.name} shape can be fitted, since {lack}. {remedy or 'Leave out --family.'}"
        )
    family = kind(**fixed)
    rates = counted_rates(trace.counts, Resolution.of(trace).window or 1.0)
    assumed = f"the shape of the gaps cannot be fitted, since {lack}. The model assumes {family}."
    if trace.duration == 0 and trace.requests > 1:
        assumed += " To use the order of the requests as their clock, pass --time-col none."
    return Fit(
        trace,
        Model(family, trace.keys, rates.rate, rates.default, log=FittedLog.of(trace)),
        describe_traffic(family),
        FitVerdict("unknown", f"There is too little data to check the model: {lack}."),
        rates.low,
        rates.high,
        warnings=(*trace.source.warnings, assumed),
    )


def _limit_warnings(chosen: Candidate) -> list[str]:
    family = chosen.family
    return [
        f"the {family.name} {name} ran to its limit of {family.parameters()[name]:.4g}: the "
        "traffic is beyond what this family can describe."
        for name in chosen.at_limit
    ]
