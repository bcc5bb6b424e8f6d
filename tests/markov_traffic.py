"""Traffic whose best causal policy is known, with that policy's miss ratio on the second half."""

import numpy as np

from cachebench import replay, synthesize
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import make_trace


def steady(zipf, keys, seed=0):
    """Independent requests, 5 a key. Nothing but its count so far tells a key's rate."""
    weight = np.arange(1, keys + 1) ** -float(zipf)
    drawn = np.random.default_rng(seed).choice(keys, 5 * keys, p=weight / weight.sum())
    trace, capacity = make_trace(drawn.tolist()), keys // 10
    count, with_at_least, hits = [0] * keys, [0] * (len(drawn) + 2), []
    for key in drawn.tolist():
        own = count[key]
        above, tied = with_at_least[own + 1], with_at_least[own] - with_at_least[own + 1]
        hits.append(min(max((capacity - above) / tied, 0), 1) if own else 0)
        count[key] += 1
        with_at_least[own + 1] += 1
    return trace, capacity, 1 - np.mean(hits[len(hits) // 2 :])


def flipping(keys=600, seconds=35, seed=0):
    """Each key flips between two rates. The optimum ranks by the exact filter of that."""
    random, rate, leaving = np.random.default_rng(seed), np.array([1, 20]), np.array([0.05, 0.45])
    events = []
    for key in range(keys):
        time, state = 0.0, int(random.random() < 0.1)
        while time < seconds:
            stay = min(random.exponential(1 / leaving[state]), seconds - time)
            events += [
                (time + stay * at, key) for at in random.random(random.poisson(stay * rate[state]))
            ]
            time, state = time + stay + 1e-12, 1 - state
    times, drawn = zip(*sorted(events), strict=True)
    values, vectors = np.linalg.eig(leaving[:, None] * [[-1, 1], [1, -1]] - np.diag(rate))
    inverse, capacity = np.linalg.inv(vectors), keys // 10
    belief, last, misses = np.tile([0.9, 0.1], (keys, 1)), np.zeros(keys), []

    def now(rows, time):
        chances = (
            belief[rows] @ vectors * np.exp((time - last[rows])[..., None] * values)
        ) @ inverse
        return chances / chances.sum(axis=-1, keepdims=True)

    for request, (time, key) in enumerate(zip(times, drawn, strict=True)):
        if request >= len(times) // 2 and request % 2:
            busy = now(slice(None), time)[:, 1]
            misses.append((busy > busy[key]).sum() >= capacity)
        belief[key], last[key] = now(key, time) * rate, time
    return make_trace(drawn, times), capacity, np.mean(misses)


def renewal(family, shape, keys=1000, requests=200_000, swell=0.0):
    """The paper's traffic. A swell stretches the clock for all keys alike, which moves no rank."""
    model = zipf_model(make_family(family, shape), 0.5, keys)
    trace, capacity = synthesize(model, requests=requests), keys // 10
    least = replay(trace, capacity, "optimal", model=model, warmup="50%").miss_ratio("optimal")
    days = np.linspace(0, 4, 10_000)
    load = np.cumsum(1 + swell * np.sin(2 * np.pi * days))
    times = np.interp(trace.time / trace.time[-1], load / load[-1], days * 86_400)
    return make_trace(trace.item.tolist(), times if swell else trace.time), capacity, least


KNOWN_OPTIMA = {
    "uniform Poisson, 20,000 keys": lambda: steady(0, 20_000),
    "uniform Poisson, 2,000 keys": lambda: steady(0, 2000),
    "steady Zipf 0.8, 20,000 keys": lambda: steady(0.8, 20_000),
    "steady Zipf 0.8, 2,000 keys": lambda: steady(0.8, 2000),
    "two rates": flipping,
    "Pareto 2": lambda: renewal("pareto", 2),
    "Erlang 4": lambda: renewal("erlang", 4),
    "Pareto 2, daily swell": lambda: renewal("pareto", 2, swell=0.9),
}
