"""A write or a refetch that logs another size brings a new version of its item."""

from collections import OrderedDict

import numpy as np
import polars as pl
import pytest

import cachebench
from tests.simulator.test_events import Told, Untold


def random_log(seed):
    """Each key is first written. A read logs the size of its copy, or a part, or none."""
    random, sizes, rows = np.random.default_rng(seed), {}, []
    for time in range(300):
        key = f"k{random.integers(12)}"
        if key not in sizes or random.random() < 0.2:
            sizes[key] = int(random.choice([20, 50, 300]))
            rows.append((time, key, "set", sizes[key]))
        else:
            rows.append((time, key, "get", int(sizes[key] * random.choice([0, 0.5, 1]))))
    return rows


def slow_lru(rows, capacity):
    """The size of each read's copy, and whether it hit."""
    held, sizes, reads = OrderedDict(), {}, []
    for _, key, operation, size in rows:
        if operation == "set":
            sizes[key] = size
        else:
            reads.append((sizes[key], key in held))
        held.pop(key, None)
        if sizes[key] <= capacity:
            held[key] = sizes[key]
        while sum(held.values()) > capacity:
            held.popitem(last=False)
    return reads


@pytest.mark.parametrize("policy", ["lru", Told, Untold])
def test_sizes_that_writes_change_equal_the_reference(policy):
    for seed in range(8):
        rows, capacity = random_log(seed), 250 + 100 * seed
        log = pl.DataFrame(rows, ["time", "key", "op", "size"], orient="row")
        ours, bound = cachebench.replay(
            log, f"{capacity}B", [policy, "pfoo-l"], fills="none"
        ).scores
        reads = slow_lru(rows, capacity)
        missed = [size for size, hit in reads if not hit]
        assert (ours.misses, ours.load.origin_bytes) == (len(missed), sum(missed))
        assert ours.byte_miss_ratio == pytest.approx(sum(missed) / sum(size for size, _ in reads))
        assert bound.misses <= ours.misses


def test_a_logged_refetch_changes_the_size_and_a_log_of_reads_alone_keeps_the_largest():
    log = {"time": range(7), "key": list("aababab"), "size": [90, 10, 50, 10, 50, 10, 50]}
    statuses = {"cache_status": ["MISS", "EXPIRED", "MISS", "HIT", "HIT", "HIT", "HIT"]}
    log = {name: list(column) for name, column in log.items()}
    assert cachebench.replay(log | statuses, "100B", "lru").scores[0].misses == 2
    assert cachebench.replay(log | statuses, "100B", "lru", sizes="largest").scores[0].misses == 6
    assert cachebench.replay(log, "100B", "lru").scores[0].misses == 6
