"""A prediction beside the replay that it saves, and the timer policies beside our own LRU."""

from dataclasses import replace
from functools import partial

from benchmarks.harness import CAPACITY, ITEMS, ZIPF, best_seconds, print_table, workload
from cachebench import plan_timers, predict, replay
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Beliefs, Run
from cachebench.theory.forecast import POLICIES
from cachebench.theory.rules import TIMER_POLICIES

TRAFFIC = (("pareto", 2), ("erlang", 4))


def prediction_row(family: str, shape: float) -> list[str]:
    model, trace = workload(family, shape)
    million = trace.head(1_000_000)
    work = (
        partial(predict, None, CAPACITY, family=family, shape=shape, zipf=ZIPF, items=ITEMS),
        partial(predict, model, CAPACITY),
        partial(predict, model, target_miss="5%"),
        partial(plan_timers, model, CAPACITY),
        lambda: replay(replace(million), CAPACITY, POLICIES, model=model, jobs=1),
        lambda: replay(replace(million), CAPACITY, "optimal", model=model, jobs=1),
    )
    return [str(model.family), *(f"{best_seconds(one):.3f} s" for one in work)]


def timer_row(family: str, shape: float) -> list[str]:
    """Calibration is included. Regrouping the trace by item, which the four share, is not."""
    model, trace = workload(family, shape)
    run = Run(trace, CAPACITY, beliefs=Beliefs(model, model.rates_for(trace), trace))
    policies = map(make_policy, (*TIMER_POLICIES, "lru"))
    seconds = (best_seconds(partial(policy.replay, run)) for policy in policies)
    return [str(model.family), *(f"{trace.requests / one / 1e6:.1f}" for one in seconds)]


def main() -> None:
    print_table(
        "Predicting for a million items, and replaying a million requests on one thread",
        [
            "Traffic",
            "`predict`, Zipf",
            "`predict`, model",
            "`--target-miss`",
            "`timers`",
            "`replay`, the same 7 policies",
            "`replay`, `optimal` alone",
        ],
        (prediction_row(*traffic) for traffic in TRAFFIC),
    )
    print_table(
        "Timer policies with their calibration, in millions of requests a second",
        ["Traffic", *(f"`{name}`" for name in (*TIMER_POLICIES, "lru"))],
        (timer_row(*traffic) for traffic in TRAFFIC),
    )
