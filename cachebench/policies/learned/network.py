"""A small neural network from a request's features to the hazard of its item at every later age.

Its output for a bin is the logarithm of the bin's mass: the hazard times the bin's width. It learns
by gradient descent on the likelihood of gaps, those still open included.
"""

from typing import NamedTuple

import numpy as np

from cachebench.policies.learned.ages import Bins, in_units, position
from cachebench.policies.learned.features import COUNT, FEATURES, INPUTS, IS_NEW, NO_ECHO
from cachebench.policies.learned.rows import add_to, blank_rows, clipped, exponential
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, trailing_zeros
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
# row of biases, and two rows for each echo.
_OUTPUT = FEATURES * WIDTH
_BIAS = _OUTPUT + WIDTH * WIDTH
_ECHOES = _BIAS + WIDTH
_ROWS = _ECHOES // WIDTH + 2 * (INPUTS - FEATURES)

_NUMBERS = np.arange(WIDTH, dtype=np.float32)
# Before any sample, the hazard falls as age^−0.7, rises with the count, and is low for a new item.
_PRIOR_POWER, _PRIOR_LEVEL = -0.7, -3.4
_PRIOR_A_COUNT, _PRIOR_IF_NEW = 1.5, -0.6
_LEAST, _MOST = -18.0, 3.0
_ECHO_GAIN = 3.0
_FIRST_WEIGHTS = 0.4

_BATCH = 24
_STEP = 0.004
_SHRINKAGE = 0.01
_SQUARES_AVERAGED, _WEIGHTS_AVERAGED = 500, 16  # Steps.
_DAMPING = 0.07
_TEMPERING = 0.7


class Network(NamedTuple):
    weights: Singles
    steady: Singles
    """The weights' recent average. Forecasts use it, to be spared the noise of single steps."""
    gradient: Singles
    """Summed over the samples of the current batch."""
    mean_square: Singles
    """Of each weight's recent gradients."""
    hidden: Singles
    """The hidden units of the latest prediction, then a row for their errors."""
    training_samples: Integers
    bins: Bins
    prior: Singles
    step: float


def make_network(bins: Bins, seed: int) -> Network:
    weights, steady, gradient, mean_square = (blank_rows(_ROWS) for _ in range(4))
    weights[:_OUTPUT] = np.random.default_rng(seed).uniform(-1, 1, _OUTPUT) * _FIRST_WEIGHTS
    steady[:] = weights
    middles = 1.0 + bins.edges[:-1] + bins.widths / 2
    prior = _PRIOR_LEVEL + np.log(bins.widths * middles.astype(float) ** _PRIOR_POWER)
    # Rounded, since the last digits of a logarithm differ among processors.
    prior = prior.round(2).astype(np.float32)
    hidden, training_samples = blank_rows(2), np.zeros(1, np.int64)
    return Network(
        weights, steady, gradient, mean_square, hidden, training_samples, bins, prior, _STEP
    )


@inline
def predict(weights: Singles, prior: Singles, hidden: Singles, inputs: Singles) -> Lanes:
    """The mass of each bin."""
    sums = _weigh(inputs, FEATURES, weights, 0)
    store(hidden, 0, where_above(sums, 0.0, sums, 0.0))
    output = _smooth(_weigh(hidden, WIDTH, weights, _OUTPUT) + load(weights, _BIAS))
    for echo in range(FEATURES, INPUTS):
        if inputs[echo] != NO_ECHO:
            row, part = _echo_row(inputs, echo)
            near, far = load(weights, row), load(weights, row - 1)
            output = output + _ECHO_GAIN * (near + part * (far - near))
    level = _PRIOR_A_COUNT * float(inputs[COUNT]) + _PRIOR_IF_NEW * float(inputs[IS_NEW])
    return exponential(clipped(output + load(prior, 0) + level, _LEAST, _MOST))


@inline
def learn(network: Network, inputs: Singles, since: float, age: float, returned: bool) -> None:
    """Learn from the part of a gap between two ages. It ended at the second if `returned`."""
    weights, gradient, hidden = network.weights, network.gradient, network.hidden
    exposure = _share_passed(network.bins, age) - _share_passed(network.bins, since)
    distance = load(_NUMBERS, 0) - int(position(network.bins, age))
    requests = where_above(distance * distance, 0.0, 0.0, 1.0 * returned)
    # As in a life table, a request falls in the middle of its bin. Otherwise a period that ends
    # just past an edge would call for an endless mass.
    exposure = where_above(requests, 0.0, 0.5, exposure)
    mass = predict(weights, network.prior, hidden, inputs)
    # Bins where a request is all but certain decide no eviction, so their errors count for less.
    error = (mass * exposure - requests) / (1.0 + _TEMPERING * mass)
    for echo in range(FEATURES, INPUTS):
        if inputs[echo] != NO_ECHO:
            row, part = _echo_row(inputs, echo)
            add_to(gradient, row, error - part * error)
            add_to(gradient, row - 1, part * error)
    error = _smooth(error)
    add_to(gradient, _BIAS, error)
    active = 0  # A bit for each hidden unit. The others pass on no error.
    for unit in range(WIDTH):
        active |= int(hidden[unit] > 0) << unit
    while active:
        unit, active = trailing_zeros(active) % WIDTH, active & active - 1
        add_to(gradient, _OUTPUT + unit * WIDTH, hidden[unit] * error)
        hidden[WIDTH + unit] = total(load(weights, _OUTPUT + unit * WIDTH) * error)
    error = where_above(load(hidden, 0), 0.0, load(hidden, WIDTH), 0.0)
    for feature in range(FEATURES):
        add_to(gradient, feature * WIDTH, inputs[feature] * error)
    network.training_samples[0] += 1
    if network.training_samples[0] % _BATCH == 0:
        _descend(network)


@inline
def _descend(network: Network) -> None:
    """One step of RMSProp, with weights that shrink toward the prior."""
    steps = network.training_samples[0] // _BATCH
    span, lag = min(steps, _SQUARES_AVERAGED), min(1 + steps / 8, _WEIGHTS_AVERAGED)
    for row in range(0, _ROWS * WIDTH, WIDTH):
        gradient, weights = load(network.gradient, row), load(network.weights, row)
        square = load(network.mean_square, row)
        square = square + (gradient * gradient + 1e-12 - square) * (1 / span)
        step = gradient / (square_root(square) + _DAMPING) + _SHRINKAGE * weights
        # Both tiny terms keep idle weights from sinking into the floats that are slow to work on.
        weights = weights - network.step * step + 1e-12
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
def _share_passed(bins: Bins, age: float) -> Lanes:
    return clipped((in_units(bins, age) - load(bins.edges, 0)) / load(bins.widths, 0), 0.0, 1.0)


@inline
def _echo_row(inputs: Singles, echo: int) -> tuple[int, float]:
    """Where the weights for ages relative to an earlier gap start, and the part of a bin to add.

    They slide with the gap, so what is learned of one period or rate holds for all others.
    """
    whole = int(inputs[echo])
    return _ECHOES + (2 * (echo - FEATURES) + 1) * WIDTH - whole, float(inputs[echo]) - whole


@inline
def _smooth(bins: Lanes) -> Lanes:
    """Share each bin with the others, most with the near. Symmetric, so it carries errors back."""
    near = bins + shifted(bins, -1) + shifted(bins, 1)
    return 1.2 * bins + 0.12 * (near + shifted(near, -1) + shifted(near, 1)) + 0.04 * total(bins)
