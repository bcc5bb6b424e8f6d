"""What a policy owes to a model that was fitted on the very keys that are scored.

It is replayed once more, with each key's model fitted on other keys. On a long trace, both of the
replays that are compared run on one sample of the keys, in a cache scaled down to match.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from cachebench.simulator.policy import Beliefs, Outcome, Run
from cachebench.support.arrays import Flags, Floats, Integers, frozen
from cachebench.trace import Trace, logged_requests
from cachebench.trace.sampling import sample_keys

_LEAST_REQUESTS, _LEAST_HELD = 400_000, 256  # In a sample, and in its cache.
_LEAST_THINNING = 4  # Two replays of a larger sample save too little.

ReplayCurve = Callable[[Sequence[Run]], Iterator[Outcome]]


def with_optimism(
    runs: Sequence[Run], outcomes: Iterator[Outcome], replay: ReplayCurve
) -> Iterator[Outcome]:
    """`outcomes`, which `replay` gave for `runs`, with their `hindsight_hits`."""
    for one_in, alike in groupby(runs, _thinning):
        if one_in == 1:
            yield from _on_all_keys(list(alike), outcomes, replay)
        else:
            yield from _on_sample(list(alike), outcomes, replay, one_in)


def _on_all_keys(
    runs: list[Run], outcomes: Iterator[Outcome], replay: ReplayCurve
) -> Iterator[Outcome]:
    for run, other in zip(runs, replay(_cross_validated(runs)), strict=True):
        outcome = next(outcomes)
        yield replace(outcome, hindsight_hits=_gains(run, outcome.hits, other.hits))


def _on_sample(
    runs: list[Run], outcomes: Iterator[Outcome], replay: ReplayCurve, one_in: int
) -> Iterator[Outcome]:
    whole = runs[0]
    common, kept = whole.shared.get(
        ("optimism", whole.trace, whole.beliefs, one_in), lambda: _sampled(whole, one_in)
    )
    small = [
        replace(
            run,
            trace=common.trace,
            capacity=run.capacity // one_in,
            first_scored=common.first_scored,
            beliefs=common.beliefs,
            costs=common.costs,
            progress=common.progress,
        )
        for run in runs
    ]
    for run, own, other in zip(small, replay(small), replay(_cross_validated(small)), strict=True):
        gains = np.zeros(whole.trace.items)
        gains[kept] = _gains(run, own.hits, other.hits) * one_in
        yield replace(next(outcomes), hindsight_hits=gains)


def _thinning(run: Run) -> int:
    """One key in how many is enough: a power of two, so that capacities share a sample."""
    trace = run.trace
    held = min(run.capacity / (run.sizes.mean() if len(run.sizes) else 1), trace.items)
    most = int(min((trace.requests - run.first_scored) / _LEAST_REQUESTS, held / _LEAST_HELD))
    return 1 if most < _LEAST_THINNING or run.setup.prefix else 1 << most.bit_length() - 1


def _sampled(run: Run, one_in: int) -> tuple[Run, Integers]:
    trace, kept = sample_keys(run.trace, one_in)
    assert trace.sample is not None
    whole = run.trace.sample
    start = run.first_scored if whole is None else whole.position[run.first_scored]
    return replace(
        run,
        trace=trace,
        first_scored=min(int(np.searchsorted(trace.sample.position, start)), trace.requests - 1),
        beliefs=_beliefs_about(run.beliefs, trace, kept),
        costs=frozen(run.costs[kept], np.float64) if len(run.costs) else run.costs,
        progress=np.zeros_like(run.progress),
    ), kept


def _beliefs_about(beliefs: Beliefs, sample: Trace, kept: Integers) -> Beliefs:
    stride, others = logged_requests(sample) / sample.requests, beliefs.cross_validated
    return replace(
        beliefs,
        rate=None if beliefs.rate is None else frozen(beliefs.rate[kept], np.float64),
        tables=[tables.with_stride(stride) for tables in beliefs.tables],
        part=None if beliefs.part is None else beliefs.part[kept],
        cross_validated=others and _beliefs_about(others, sample, kept),
    )


def _cross_validated(runs: Iterable[Run]) -> list[Run]:
    return [
        replace(run, beliefs=run.beliefs.cross_validated or run.beliefs, logs_stays=False)
        for run in runs
    ]


def _gains(run: Run, hits: Flags, other_hits: Flags) -> Floats:
    differing = run.first_scored + np.flatnonzero((hits != other_hits)[run.first_scored :])
    gains = np.bincount(run.trace.item[differing], 2.0 * hits[differing] - 1, run.trace.items)
    return gains.astype(np.float64)
