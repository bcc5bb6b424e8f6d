import csv
from functools import cache

import pytest

from cachebench import CachebenchError, read_trace, replay
from tests.helpers import ROOT, shared
from tests.simulator.histories import rows_of, trace_of


@cache
def prompts():
    return read_trace(ROOT / "traces" / "prompts.jsonl.gz")


@pytest.mark.parametrize("name", ["mooncake", "agents"])
def test_lru_equals_the_reference_prefix_cache_in_blocks_and_tokens(name):
    with shared("traces/prefix_hits.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["trace"] == name]
    capacities, tokens = [row["capacity"] for row in rows], rows[0]["block_tokens"]
    path = shared(f"traces/{name}.jsonl.zst")
    result = replay(path, capacities, "lru", prefix=True, block_tokens=tokens)
    assert len(rows) == 3 and result.warnings == ()
    for row, score in zip(rows, result.scores, strict=True):
        assert score.requests - score.misses == int(row["hits"])
        assert round((1 - score.token_miss_ratio) * int(row["tokens"])) == int(row["tokens_hit"])


def test_a_block_behind_a_missing_one_is_of_no_use():
    trace = trace_of(rows_of("0 read a b; 1 delete a; 2 read a b"))
    causes = replay(trace, 9, "lru", prefix=True).scores[0].misses_by_cause
    assert (causes["invalidated"], causes["broken_chain"]) == (1, 1)


def test_a_chain_longer_than_the_cache_keeps_its_start():
    trace = trace_of(rows_of("0 read a b c; 1 read a b c"))
    assert replay(trace, 2, "lru", prefix=True).scores[0].misses == 4
    without = replay(trace, 2, "lru")
    assert without.scores[0].misses == 6 and "add --prefix" in without.warnings[0]


def test_token_bytes_turn_bytes_into_blocks():
    flags = {"prefix": True, "block_tokens": 512, "token_bytes": "128KiB"}
    in_blocks, in_bytes = replay(prompts(), "160,10GiB", "lru", **flags).scores
    assert in_blocks.misses == in_bytes.misses and in_bytes.peak_occupancy == 10 * 2**30


def test_a_block_size_that_the_lengths_contradict_is_remarked_on():
    assert replay(prompts(), 99, "lru", prefix=True, block_tokens=512).warnings == ()
    (warning,) = replay(prompts(), 99, "lru", prefix=True, block_tokens=16).warnings
    assert "--block-tokens 16 does not fit" in warning


def test_a_warm_up_ends_between_chains():
    trace = trace_of(rows_of("0 read a b c; 1 read a b c; 2 read a d"))
    (score,) = replay(trace, 9, "lru", prefix=True, block_tokens=4, warmup=4).scores
    assert (score.requests, score.misses, score.token_miss_ratio) == (5, 1, 0.2)


def test_a_sample_is_refused():
    with pytest.raises(CachebenchError, match="--sample breaks the chains"):
        replay(ROOT / "traces" / "prompts.jsonl.gz", 9, "lru", prefix=True, sample="50%")
