"""The search for the threshold at which a falling amount, such as occupancy, meets a goal."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from cachebench.support.deferred import optimize

_FARTHEST = 700.0  # Thresholds run from e^−700 to e^700.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Bracket:
    """Two close thresholds: `strict` gives at most the goal, and `loose`, the lower, gives more.

    Ties make the amount jump between them. They are equal where one threshold meets the goal, and
    0 where none exceeds it.
    """

    strict: float
    loose: float
    shortfall: float = 0.0
    """What `strict` leaves of the goal, to be made up from the ties."""


def find_threshold(
    amount_at: Callable[[float], float],
    goal: float,
    guess: float,
    *,
    width: float = 1e-11,
    slack: float = 0.0,
) -> Bracket:
    """Narrow the bracket to the relative `width`, or stop within the relative `slack` of `goal`."""
    most = goal * (1 + _ROUNDING)
    if amount_at(0.0) <= most:
        return Bracket(0.0, 0.0)
    amounts: dict[float, float] = {}

    @cache
    def excess(log_threshold: float) -> float:
        amount = amounts[log_threshold] = amount_at(math.exp(log_threshold))
        if abs(amount - goal) < slack * goal:
            return 0.0
        # Amounts go much as a power of the threshold, so their log is nearly straight.
        distance = abs(math.log((amount / most + 0.01) / 1.01)) or _ROUNDING
        return distance if amount > most else -distance

    near = far = math.log(guess)
    step = math.copysign(0.5, excess(near))
    while excess(near) * excess(far) > 0:
        if abs(far) >= _FARTHEST:
            beyond = 0.0 if step < 0 else math.exp(far)
            return Bracket(beyond, beyond)
        near, far, step = far, min(max(far + step, -_FARTHEST), _FARTHEST), 3 * step
    root = far if excess(far) == 0 else optimize.brentq(excess, near, far, xtol=width, maxiter=500)
    if excess(root) == 0:
        return Bracket(math.exp(root), math.exp(root))
    strict = min(at for at, amount in amounts.items() if amount <= most)
    loose = max(at for at, amount in amounts.items() if amount > most)
    shortfall = goal - amounts[strict]
    if shortfall < 1e-9 * goal:
        return Bracket(math.exp(strict), math.exp(strict))
    return Bracket(math.exp(strict), math.exp(loose), shortfall)
