"""Each part beside a slow and obvious twin. They run uncompiled, so indices are checked."""

import numpy as np
import pytest

from cachebench.policies.learned.ages import age_at, make_bins, position
from cachebench.policies.learned.features import FEATURES, INPUTS, NO_ECHO, PROFILE
from cachebench.policies.learned.network import learn, make_network, predict
from cachebench.policies.learned.training_samples import (
    close_sample,
    make_training_samples,
    open_sample,
)
from cachebench.policies.learned.yields import best_yield, make_stays
from cachebench.support.compiled import kernel
from cachebench.support.compiled.lanes import WIDTH, filled


@pytest.mark.parametrize(("per_octave", "unit"), [(1, 2), (3, 50)])
def test_an_age_falls_between_the_edges_of_its_bin(per_octave, unit):
    bins = make_bins(per_octave, unit)
    for age in np.geomspace(0.5, 50_000, 200):
        place = position(bins, age)
        assert bins.edges[int(place)] <= age / unit < bins.edges[int(place) + 1]
        assert age_at(bins, place) == pytest.approx(age, rel=1e-5)


def test_the_best_yield_is_that_of_the_best_of_all_stays():
    bins, random = make_bins(1, 2), np.random.default_rng(0)
    for _ in range(20):
        mass = np.exp(random.uniform(-8, -1.5, WIDTH))
        reached = np.exp(mass - np.cumsum(mass))
        hits = reached * -np.expm1(-mass)
        time = hits / mass * bins.widths[:WIDTH]
        twin = [max(np.cumsum(hits[i:17]) / np.cumsum(time[i:17])) for i in range(17)]
        ours = best_yield(filled(mass), bins, 0, make_stays())
        assert np.asarray(ours)[:17] == pytest.approx(twin, rel=0.01)


@pytest.mark.parametrize(("since", "returned"), [(0, True), (0, False), (40, False)])
def test_a_sample_descends_the_likelihood(since, returned):
    random, network = np.random.default_rng(0), make_network(make_bins(1, 2), 0)
    weights, bins, age = network.weights, network.bins, 300.0
    weights += random.normal(0, 0.02, len(weights)).astype(np.float32)
    inputs = random.uniform(-0.5, 0.5, INPUTS).astype(np.float32)
    inputs[FEATURES:] = 6.25, 3.5, 0.75, NO_ECHO

    def log_mass():
        return np.log(np.asarray(predict(weights, network.prior, network.hidden, inputs), float))

    passed = [np.clip((a / 2 - bins.edges[:-1]) / bins.widths, 0, 1) for a in (since, age)]
    requests = returned * (np.arange(WIDTH) == int(position(bins, age)))
    exposure, mass = np.where(requests, 0.5, passed[1] - passed[0]), np.exp(log_mass())
    slope = (mass * exposure - requests) / (1 + 0.7 * mass)
    learn(network, inputs, since, age, returned)
    layers = np.split(np.arange(len(weights)), np.cumsum([FEATURES, WIDTH, 1]) * WIDTH)
    for layer, gain in zip(layers, (1, 1, 1, 3), strict=True):
        direction, before = np.zeros_like(weights), log_mass()
        direction[layer] = 3e-4 * np.sign(network.gradient[layer])
        weights += direction
        change = slope @ (log_mass() - before)
        weights -= direction
        assert change > 0
        assert change == pytest.approx(gain * network.gradient @ direction, rel=0.05)


@kernel
def watch(training_samples, profiles, items):
    for now in range(1, len(items) + 1):
        profile = profiles[items[now - 1]]
        if profile["last_request"]:
            close_sample(training_samples, profile, now, True)
        profile["last_request"] = now
        open_sample(training_samples, profiles, items[now - 1], 1.0, 10)


def test_samples_reach_far_back_and_each_knows_its_own_gap():
    items, period, requests = np.arange(800_000) % 100_000, 100_000, 800_000
    training_samples = make_training_samples(0)
    watch(training_samples, np.zeros(period, PROFILE), items)
    start = training_samples.rings["start"]
    assert len(set(start)) == len(start) == training_samples.state[0]["kept"]
    assert (requests - start < 8192).sum() == 8192
    assert requests - start.min() == pytest.approx(8192 * (1 + 4 + 16 + 64), rel=0.05)
    has_ended = start + period <= requests
    assert training_samples.rings["returned"].tolist() == has_ended.tolist()
    assert set(training_samples.rings["age"][has_ended]) == {period - 0.5}
