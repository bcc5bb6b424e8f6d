import numpy as np
import pytest

from cachebench.traffic.fitting.markov import fit_markov, learning
from cachebench.traffic.fitting.markov.learning import Histories, count_sample, learn
from cachebench.traffic.fitting.markov.start import phased_start
from cachebench.traffic.models.markov.filtering import gaps_after
from tests.helpers import make_trace


def prepared(keys):
    trace = make_trace(keys)
    start = phased_start(trace.requests, 1.0)
    return trace, start, Histories.of(trace, gaps_after(trace), start.edges)


def plain_counts(trace, tables):
    """The textbook's forward and backward passes, one item at a time."""
    first, moves, ended, log_likelihood = 0, 0, np.zeros_like(tables.gaps), 0
    for item in range(trace.items):
        ages = np.diff(np.flatnonzero(trace.item == item), append=trace.requests)
        bins = np.searchsorted(tables.edges, ages, "right") - 1
        evidence = tables.gaps[:, bins].T.copy()
        low, high = tables.edges[bins[-1] : bins[-1] + 2]
        evidence[-1] *= (high - ages[-1]) / (high - low)
        evidence[-1] += tables.gaps[:, bins[-1] + 1 :].sum(axis=1)
        forward, backward = [tables.start * evidence[0]], [np.ones(len(tables.start))]
        for row, later in zip(evidence[1:], evidence[:0:-1], strict=True):
            forward.append(forward[-1] @ tables.transitions * row)
            backward.insert(0, tables.transitions @ (later * backward[0]))
        chance = forward[-1].sum()
        log_likelihood += np.log(chance)
        first += forward[0] * backward[0] / chance
        for now in range(len(ages) - 1):
            ended[:, bins[now]] += forward[now] * backward[now] / chance
            pull = evidence[now + 1] * backward[now + 1]
            moves += np.outer(forward[now], pull) * tables.transitions / chance
    return first, moves, ended[:, :-1].T, log_likelihood


def test_the_expected_counts_are_those_of_the_textbook():
    trace, start, histories = prepared((np.random.default_rng(0).zipf(1.2, 400) % 50).tolist())
    found = count_sample(histories, start, np.ones(trace.items, bool))
    expected = plain_counts(trace, start)
    ours = found.first, found.moves, found.ended, found.log_likelihood
    for one, other in zip(ours, expected, strict=True):
        assert one == pytest.approx(other, rel=1e-3, abs=1e-6)


def test_a_busy_item_read_in_pieces_has_each_request_counted_once():
    trace, start, histories = prepared(np.random.default_rng(0).integers(3, size=5000).tolist())
    assert trace.counts.min() > 3 * learning._PIECE
    found = count_sample(histories, start, np.ones(3, bool))
    assert (found.first.sum(), found.moves.sum(), found.ended.sum()) == pytest.approx(
        (3, 4997, 4997), rel=1e-4
    )


def test_the_period_of_a_loop_is_learnt():
    trace, start, histories = prepared((np.arange(20_000) % 300).tolist())
    tables = learn(histories, start, np.ones(trace.items, bool))
    assert (tables.start @ tables.gaps)[(tables.edges <= 300).sum() - 1] > 0.98


def test_steady_rates_replace_rich_tables_only_where_nothing_more_shows():
    random = np.random.default_rng(0)
    keys = random.zipf(1.3, 6000) % 1000
    bursty = np.where(random.random(6000) < 0.05, np.roll(keys, 3), keys)
    steady, rich = (fit_markov(make_trace(each.tolist()), False).tables for each in (keys, bursty))
    assert np.array_equal(steady.transitions, np.eye(64))
    assert not np.array_equal(rich.transitions, np.eye(64))
