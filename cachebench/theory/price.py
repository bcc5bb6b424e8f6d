"""A price on fetches, so that a policy that prefetches does not follow every wobble of a hazard.

An item is stored at the ages that maximise hits − θ · time − price · prefetches. For every θ at
once, those are the ages at which a flattened hazard exceeds θ: its nearly isotonic regression, in
which each rise costs the price times the chance that a gap lasts that long.

The tables have a row for each distribution of gaps and a column for each bin of age: `hits` is the
chance that the gap ends in the bin, and `time` is how long it is expected to spend there.
"""

import numpy as np

from cachebench.support.arrays import Floats, frozen
from cachebench.support.compiled import kernel

_LEAST_PRICE, _GREATEST_PRICE, _NOISE = 0.02, 0.2, 12


def default_price(requests: int) -> float:
    """In hits for each prefetch. A hazard fitted in free form to fewer `requests` wobbles more."""
    return float(np.clip(_NOISE / np.sqrt(requests), _LEAST_PRICE, _GREATEST_PRICE))


def priced_hazard(hits: Floats, time: Floats, price: float) -> Floats:
    """The hazard without the rises that are not worth a fetch. `threshold` ranks by it."""
    hits, time = frozen(hits, np.float64), frozen(time, np.float64)
    flattened = np.empty(hits.shape)
    _flatten(hits, time, price * _survival(hits), flattened)
    return flattened


def net_hits(hits: Floats, price: float) -> Floats:
    """Hits whose sum from any bin on is less the price of fetching the item at that bin."""
    net = hits * (1 - price)
    net[:, 0] += price
    net[:, -1] -= price * _survival(hits)[:, -1]
    return net


def _survival(hits: Floats) -> Floats:
    """The chance that a gap outlasts each bin, summed from the end to keep the tail's digits."""
    survival = np.zeros(hits.shape)
    survival[:, :-1] = np.cumsum(hits[:, :0:-1], axis=1)[:, ::-1]
    never = 1 - hits.sum(axis=1, keepdims=True)
    return np.asarray(survival + never * (never > 1e-6))


@kernel
def _flatten(hits: Floats, time: Floats, toll: Floats, flattened: Floats) -> None:
    """The slopes of the shortest path that stays from 0 to `toll` above cumulative hits by time.

    From each corner, the range of slopes that stay in bounds narrows until it is empty. The bound
    that was then the tightest on the other side is the next corner.
    """
    bins = hits.shape[1]
    for row in range(len(hits)):
        first, lift = 0, 0.0
        while first < bins:
            least, most, least_at, most_at = -np.inf, np.inf, first, first
            gain, spent, is_upper = -lift, 0.0, False
            for age in range(first, bins):
                gain, spent = gain + hits[row, age], spent + time[row, age]
                low = gain / spent
                high = (gain + toll[row, age]) / spent if age < bins - 1 else low
                is_upper = low > most
                if is_upper or high < least:
                    break
                if low >= least:
                    least, least_at = low, age
                if high <= most:
                    most, most_at = high, age
            last = most_at if is_upper else least_at
            for age in range(first, last + 1):
                flattened[row, age] = most if is_upper else least
            first, lift = last + 1, toll[row, last] if is_upper else 0.0
