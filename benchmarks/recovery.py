"""Does `fit` find the family and shape of synthetic traffic, and are its intervals honest?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import print_table
from cachebench.analysis.replay import replay
from cachebench.trace import Trace
from cachebench.traffic.fitting import fit
from cachebench.traffic.models.families import Family, make_family
from cachebench.traffic.models.scale import zipf_model
from cachebench.traffic.models.synthesis import synthesize

# No shape is its family's typical one, at which the search starts.
TRUTHS = [
    make_family("poisson"),
    make_family("pareto", 1.7),
    make_family("erlang", 6),
    make_family("gamma", 0.35),
    make_family("weibull", 0.7),
    make_family("lognormal", 1.2),
    make_family("hyperexponential", 2.2),
]
SPARSE, DENSE = (20_000, 100_000), (1_000, 200_000)
ZIPF, REPEATS = 0.5, 40


def draw(family: Family, items: int, requests: int, seed: int = 0, zipf: float = ZIPF) -> Trace:
    return synthesize(zipf_model(family, zipf, items), requests=requests, seed=seed)


def floored(trace: Trace, share_of_zeros: float = 0.2) -> Trace:
    """The trace on a clock so coarse that this share of its gaps are zero."""
    order = np.argsort(trace.item, kind="stable")
    time, same_item = trace.time[order], np.diff(trace.item[order]) == 0
    low, high = trace.duration * 1e-9, trace.duration
    for _ in range(20):
        tick = np.sqrt(low * high)
        zeros = (np.diff(np.floor(time / tick)) == 0)[same_item].mean()
        low, high = (tick, high) if zeros < share_of_zeros else (low, tick)
    return replace(trace, time=np.floor(trace.time / tick) * tick)


def found(trace: Trace, truth: Family) -> str:
    family = fit(trace, family="scale").model.family
    shape, true_shape = family.summary()["shape"], truth.summary()["shape"]
    return f"{family} ({shape / true_shape - 1:+.1%})" if shape and true_shape else str(family)


def shapes() -> Iterator[list[object]]:
    for truth in TRUTHS:
        traces = [draw(truth, *size) for size in (SPARSE, DENSE)]
        yield [truth, *(found(one, truth) for trace in traces for one in (trace, floored(trace)))]


def coverage(truth: Family, items: int, requests: int) -> list[str]:
    """How often the intervals of the shape, and of the rates, hold the truth."""
    model, shapes_held, rates_held = zipf_model(truth, ZIPF, items), 0, []
    for seed in range(REPEATS):
        fitted = fit(synthesize(model, requests=requests, seed=seed), family=truth.name)
        low, high = fitted.shape_interval or (np.inf, np.inf)
        shapes_held += low <= truth.summary()["shape"] <= high
        rate = model.rates_for(fitted.trace)
        rates_held.append(np.mean((fitted.rate_low <= rate) & (rate <= fitted.rate_high)))
    return [f"{shapes_held} of {REPEATS}", f"{np.mean(rates_held):.1%}"]


def held_out(truth: Family) -> list[object]:
    model = zipf_model(truth, ZIPF, 1000)
    trace = synthesize(model, requests="1M")
    true = replay(trace, policies="optimal", model=model, warmup="50%").scores[0].miss_ratio
    fitted = replay(trace, policies="optimal", family="scale", holdout="50%").scores[0].miss_ratio
    return [truth, f"{true:.4f}", f"{fitted:.4f}", f"{fitted - true:+.4f}"]


def main() -> None:
    print_table(
        "The family and shape that fit chooses",
        ("truth", "20,000 items", "on a coarse clock", "1,000 items", "on a coarse clock"),
        shapes(),
    )
    print_table(
        "95% intervals that hold the truth",
        ("truth", "shape, 20,000 items", "rates", "shape, 1,000 items", "rates"),
        ([truth, *coverage(truth, *SPARSE), *coverage(truth, *DENSE)] for truth in TRUTHS[1:]),
    )
    print_table(
        "Miss ratio of optimal on the second half of a million requests",
        ("truth", "true model", "fitted on the first half", "difference"),
        map(held_out, TRUTHS),
    )
