from collections import OrderedDict

import numpy as np
import polars as pl
import pytest

import cachebench
from cachebench.trace.fills import without_fills

POLICIES = "lru,arc,sieve,s3-fifo"


def reads_of(seed, prefix="page", count=6000, keys=500, rate=200):
    random = np.random.default_rng(seed)
    weights = 1 / np.arange(1, keys + 1) ** 0.9
    names = random.choice(keys, count, p=weights / weights.sum())
    times = np.cumsum(random.exponential(1 / rate, count))
    return [(time, f"{prefix}:{name}", "get") for time, name in zip(times, names, strict=True)]


def fills_of(reads, delay, capacity=60):
    """What clients write after their misses in an LRU cache, each after a delay of its own."""
    random, held, coming, fills = np.random.default_rng(0), OrderedDict(), [], []
    for time, key, _ in reads:
        for fill in sorted(fill for fill in coming if fill[0] <= time):
            coming.remove(fill)
            held[fill[1]] = held.pop(fill[1], None)
            if len(held) > capacity:
                held.popitem(last=False)
        if key in held:
            held.move_to_end(key)
        else:
            coming.append((time + delay * random.lognormal(0, 0.7), key, "set"))
            fills.append(coming[-1])
    return fills


def log_of(*parts):
    rows = sorted(row for part in parts for row in part)
    return cachebench.read_trace(pl.DataFrame(rows, ["time", "key", "op"], orient="row"))


def miss_ratios(trace, **flags):
    return [score.miss_ratio for score in cachebench.replay(trace, 60, POLICIES, **flags).scores]


@pytest.mark.parametrize("delay", [1e-6, 0.005, 0.05, 0.4])
def test_reads_with_their_fills_miss_as_the_reads_alone_do(delay):
    reads = reads_of(1)
    log = log_of(reads, fills_of(reads, delay))
    assert miss_ratios(log) == pytest.approx(miss_ratios(log_of(reads)), abs=0.003)


def test_fills_none_replays_each_as_a_write():
    reads = reads_of(1)
    lru, arc, *_ = miss_ratios(log_of(reads, fills_of(reads, 1e-6)), fills="none")
    assert arc == lru > miss_ratios(log_of(reads))[1]


def test_a_session_that_is_saved_on_every_request_has_no_fills():
    pages, sessions = reads_of(1), reads_of(2, "session")
    saves = [(time + 0.003, key, "set") for time, key, _ in sessions]
    rest = without_fills(log_of(pages, fills_of(pages, 0.01), sessions, saves))
    assert len(rest.changes.item) == len(saves)
    assert rest.keys.gather(rest.changes.item).str.starts_with("session").all()


def test_writes_that_have_nothing_to_do_with_reads_are_no_fills():
    for seed in range(5):
        writes = [(time, key, "set") for time, key, _ in reads_of(seed + 9, count=1500, rate=50)]
        assert without_fills(log_of(reads_of(seed), writes)).source.fills == 0


def test_keys_that_are_never_filled_stay_absent():
    pages, revoked = reads_of(1), reads_of(2, "revoked", count=2000, rate=70)
    result = cachebench.replay(log_of(pages, fills_of(pages, 0.01), revoked), "unlimited")
    assert result.scores[0].misses == len(revoked) + len({key for _, key, _ in pages})
    assert any("revoked:*" in warning for warning in result.warnings)


def test_the_time_until_a_fill_is_the_logged_latency():
    rows = [(0, "a", "get"), (0.04, "a", "set"), (5, "b", "get"), (5.04, "b", "set")]
    log = log_of(rows, [(9, "c", "get"), (9.01, "c", "get")])
    assert [
        cachebench.replay(log, 9, "lru", latency=each).scores[0].misses for each in (None, "logged")
    ] == [3, 4]
