"""From the mass of each bin of age to the hits that an item yields for its time in the cache."""

from cachebench.policies.learned.ages import Bins
from cachebench.policies.learned.rows import blank_rows
from cachebench.simulator.buffers import as_index
from cachebench.support.compiled import inline
from cachebench.support.compiled.lanes import WIDTH, Lanes, Singles, load, store

_HORIZON = 17  # Bins.
# Rows with a lane for each bin, which describe a stay that starts there.
_HITS, _TIME, _SURVIVAL, _END = range(0, 4 * WIDTH, WIDTH)


def make_stays() -> Singles:
    return blank_rows(4)


@inline
def hazard_of(mass: Lanes, bins: Bins) -> Lanes:
    return mass / load(bins.widths, 0)


@inline
def best_yield(mass: Lanes, bins: Bins, first: int, stays: Singles) -> Lanes:
    """From the bin `first` on, the best ratio of hits to time stored, over all stays from each.

    The best stay from a bin takes in the best stay from its end for as long as that yields more.
    """
    # With 1/(1 + m + m²/2) for e^(−m), neither ratio below loses digits when m is tiny.
    series = 1.0 + 0.5 * mass
    survivals = 1.0 / (1.0 + mass * series)
    store(stays, _HITS, mass * series * survivals)
    store(stays, _TIME, load(bins.widths, 0) * series * survivals)
    store(stays, _SURVIVAL, survivals)
    stop = min(first + _HORIZON, WIDTH)
    for step in range(stop - first):
        start = as_index(stop - 1 - step)
        hits, time, survival = stays[_HITS + start], stays[_TIME + start], stays[_SURVIVAL + start]
        end = start + 1
        while end < stop and stays[_HITS + end] * time > hits * stays[_TIME + end]:
            hits += survival * stays[_HITS + end]
            time += survival * stays[_TIME + end]
            survival *= stays[_SURVIVAL + end]
            end = as_index(int(stays[_END + end]))
        stays[_HITS + start], stays[_TIME + start] = hits, time
        stays[_SURVIVAL + start], stays[_END + start] = survival, end
    return load(stays, _HITS) / load(stays, _TIME)
