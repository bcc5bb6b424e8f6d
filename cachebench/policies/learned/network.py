"""A small neural network from a request's features to the hazard of its item at every later age.

Its output for a bin is the logarithm of the bin's mass: the hazard times the bin's width. It learns
by gradient descent on the likelihood of gaps, those still open included.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.ages import EDGES, NUMBERS, WIDTHS, position
from cachebench.policies.learned.features import (
    COUNT,
    FEATURES,
    IS_NEW,
    LAST_GAP,
    MEAN_GAP,
    bin_of,
)
from cachebench.policies.learned.rows import add_to, blank_rows, clipped, exponential
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline
from cachebench.support.compiled.lanes import (
    WIDTH,
    Lanes,
    Singles,
    filled,
    load,
    shifted,
    square_root,
    store,
    total,
    where_above,
)

# Where each layer starts among the weights: a row for each feature, a row for each hidden unit, a
# row of biases, and two rows for each gap's echo.
_OUTPUT = FEATURES * WIDTH
_BIAS = _OUTPUT + WIDTH * WIDTH
_ECHOES = _BIAS + WIDTH
_ROWS = _ECHOES // WIDTH + 2 * (MEAN_GAP + 1 - LAST_GAP)

# Before any lesson, the hazard falls as age^−0.7, rises with the count, and is low for a new item.
_PRIOR = (0.2 * NUMBERS - 3.6).astype(np.float32)
_PRIOR_A_COUNT, _PRIOR_IF_NEW = 1.5, -1.5
_LEAST, _MOST = -18.0, 2.5
_ECHO_GAIN = 2.0
_FIRST_WEIGHTS = 0.5

_BATCH = 32
_STEP = 0.004
_SHRINKAGE = 0.01
_SQUARES_AVERAGED, _WEIGHTS_AVERAGED = 500, 16  # Steps.
_DAMPING = 0.1


class Network(NamedTuple):
    weights: Singles
    steady: Singles
    """The weights' recent average. Forecasts use it, to be spared the noise of single steps."""
    gradient: Singles
    """Summed over the lessons of the current batch."""
    mean_square: Singles
    """Of each weight's recent gradients."""
    hidden: Singles
    """The hidden units of the latest prediction, then a row for their errors."""
    lessons: Integers


def make_network(seed: int) -> Network:
    weights, steady, gradient, mean_square = (blank_rows(_ROWS) for _ in range(4))
    weights[:_OUTPUT] = np.random.default_rng(seed).uniform(-1, 1, _OUTPUT) * _FIRST_WEIGHTS
    steady[:] = weights
    return Network(weights, steady, gradient, mean_square, blank_rows(2), np.zeros(1, np.int64))


@inline
def predict(weights: Singles, hidden: Singles, features: Singles) -> Lanes:
    """The mass of each bin."""
    inputs = _weigh(features, FEATURES, weights, 0)
    store(hidden, 0, where_above(inputs, 0.0, inputs, 0.0))
    output = _smooth(_weigh(hidden, WIDTH, weights, _OUTPUT) + load(weights, _BIAS))
    if not features[IS_NEW]:
        for gap in range(LAST_GAP, MEAN_GAP + 1):
            output = output + _ECHO_GAIN * load(weights, _echo(features, gap))
    prior = load(_PRIOR, 0) + (_PRIOR_A_COUNT * features[COUNT] + _PRIOR_IF_NEW * features[IS_NEW])
    return exponential(clipped(output + prior, _LEAST, _MOST))


@inline
def learn(network: Network, features: Singles, age: float, returned: bool) -> None:
    """Learn from a gap that ended in a request at `age`, or had not ended by then."""
    weights, gradient, hidden = network.weights, network.gradient, network.hidden
    exposure = clipped((age - load(EDGES, 0)) / load(WIDTHS, 0), 0.0, 1.0)
    distance = load(NUMBERS, 0) - int(position(age))
    error = predict(weights, hidden, features) * exposure
    error = error - where_above(distance * distance, 0.0, 0.0, 1.0 * returned)
    if not features[IS_NEW]:
        for gap in range(LAST_GAP, MEAN_GAP + 1):
            add_to(gradient, _echo(features, gap), error)
    error = _smooth(error)
    add_to(gradient, _BIAS, error)
    for unit in range(WIDTH):
        add_to(gradient, _OUTPUT + unit * WIDTH, hidden[unit] * error)
        hidden[WIDTH + unit] = total(load(weights, _OUTPUT + unit * WIDTH) * error)
    error = where_above(load(hidden, 0), 0.0, load(hidden, WIDTH), 0.0)
    for feature in range(FEATURES):
        add_to(gradient, feature * WIDTH, features[feature] * error)
    network.lessons[0] += 1
    if network.lessons[0] % _BATCH == 0:
        _descend(network)


@inline
def _descend(network: Network) -> None:
    """One step of RMSProp, with weights that shrink toward the prior."""
    steps = network.lessons[0] // _BATCH
    span, lag = min(steps, _SQUARES_AVERAGED), min(1 + steps / 8, _WEIGHTS_AVERAGED)
    for row in range(0, _ROWS * WIDTH, WIDTH):
        gradient, weights = load(network.gradient, row), load(network.weights, row)
        square = load(network.mean_square, row)
        square = square + (gradient * gradient + 1e-12 - square) * (1 / span)
        step = gradient / (square_root(square) + _DAMPING) + _SHRINKAGE * weights
        # Both tiny terms keep idle weights from sinking into the floats that are slow to work on.
        weights = weights - _STEP * step + 1e-12
        store(network.weights, row, weights)
        add_to(network.steady, row, (weights - load(network.steady, row)) * (1 / lag))
        store(network.mean_square, row, square)
        store(network.gradient, row, filled(0.0))


@inline
def _weigh(values: Singles, count: int, weights: Singles, start: int) -> Lanes:
    """The rows from `start` on, each times its value. Two sums let the additions overlap."""
    even = odd = filled(0.0)
    for row in range(0, count, 2):
        even = even + values[row] * load(weights, start + row * WIDTH)
        odd = odd + values[row + 1] * load(weights, start + (row + 1) * WIDTH)
    return even + odd


@inline
def _echo(features: Singles, gap: int) -> int:
    """Where the weights for ages relative to one of the item's own gaps start.

    They slide with the gap, so what is learned of one period or rate holds for all others.
    """
    return _ECHOES + (2 * (gap - LAST_GAP) + 1) * WIDTH - bin_of(features[gap])


@inline
def _smooth(bins: Lanes) -> Lanes:
    """Share each bin with those near it. It is symmetric, so it also carries errors back."""
    near = bins + shifted(bins, -1) + shifted(bins, 1)
    return 0.5 * bins + 0.35 * (near + shifted(near, -1) + shifted(near, 1))
