"""Numbering keys, sampling them, and refusing what will not fit."""

import re

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench.io.readers import read_trace
from cachebench.io.readers.building import keys
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support import memory, spilling
from cachebench.support.errors import InputError
from tests.io.readers.writing import keys_of, times_of

KEYS = np.random.default_rng(0).integers(0, 20_000, 100_000)
LOG = "time,key\n" + "".join(f"{time},{key}\n" for time, key in enumerate(KEYS))


@given(st.lists(st.lists(st.text("a\0é", min_size=1, max_size=17)), min_size=1))
def test_keys_are_numbered_as_a_dictionary_would(batches):
    table, numbers = keys.KeyTable(), {}
    for batch in [["first"], *batches]:
        expected = [numbers.setdefault(key, len(numbers)) for key in batch]
        assert table.number(Cells.of_strings(batch)).tolist() == expected
    assert table.finish().to_polars().to_list() == list(numbers)


def test_keys_whose_hashes_collide_stay_apart(monkeypatch):
    monkeypatch.setattr(keys, "fingerprints", lambda cells: np.full(len(cells), -1))
    names = [f"a long key {number % 50}" for number in range(200)]
    assert keys_of(read_trace({"key": names})) == names


def test_a_long_key_with_a_short_ones_hash_is_another_key(monkeypatch):
    monkeypatch.setattr(keys, "fingerprints", lambda cells: np.full(len(cells), -1))
    for names in (["short", "a long key"] * 2, ["a long key", "short"] * 2):
        assert keys_of(read_trace({"key": names})) == names


def test_a_sample_keeps_every_request_of_its_keys_with_their_times(read):
    trace = read(LOG, sample="10%")
    kept = np.flatnonzero(np.isin(KEYS, trace.keys.cast(int)))
    assert times_of(trace) == trace.sample.position.tolist() == kept.tolist()
    assert (trace.sample.rate, trace.sample.requests) == (0.1, len(KEYS))
    assert trace.items == pytest.approx(0.1 * len(set(KEYS)), rel=0.07)


def test_a_sample_is_the_same_in_any_format_and_part_of_any_larger_one(read):
    sampled = set(read(LOG, sample="2%").keys)
    assert sampled == set(read_trace(KEYS[::-1], sample=0.02).keys)
    assert sampled < set(read(LOG, sample="5%").keys)


def test_the_sampling_hash_never_changes():
    names = [*map(str, range(40)), *(f"/a/longer/key/{number}" for number in range(40))]
    assert keys_of(read_trace({"key": names}, sample="10%")) == [
        "0",
        "5",
        "13",
        "15",
        "18",
        "25",
        "27",
        "30",
        "33",
        "/a/longer/key/14",
        "/a/longer/key/26",
        "/a/longer/key/28",
        "/a/longer/key/29",
        "/a/longer/key/31",
        "/a/longer/key/33",
        "/a/longer/key/34",
    ]


def test_a_trace_that_will_not_fit_is_refused_early_with_a_rate_that_fits(read, monkeypatch):
    monkeypatch.setattr("cachebench.io.readers.bytes.compression.CHUNK_BYTES", 1 << 16)
    monkeypatch.setattr(memory, "available_bytes", lambda: 1 << 20)
    with pytest.raises(InputError, match="1 MiB is available") as refusal:
        read(LOG.replace("\n50000,", "\nunreached,"), strict=True)
    rate = re.search(r"--sample (\S+%) would fit", str(refusal.value))[1]
    assert read(LOG, sample=rate).sample.requests == len(KEYS)


def test_requests_need_room_in_memory_only_if_the_disk_has_none(read, monkeypatch):
    log = "key\n" + "a\nb\n" * 100_000
    monkeypatch.setattr(memory, "available_bytes", lambda: 1 << 20)
    monkeypatch.setattr(spilling, "free_bytes", lambda: 1 << 30)
    assert read(log).requests == 200_000
    monkeypatch.setattr(spilling, "free_bytes", lambda: 1 << 20)
    with pytest.raises(InputError, match=r"1 MiB is available.*TMPDIR"):
        read(log)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system has no such limit")
def test_a_limit_on_address_space_counts(monkeypatch):
    limit = psutil.Process().memory_info().vms + (1 << 20)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda _process, _kind: (limit, limit))
    assert memory.available_bytes() < 1 << 27


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "cache"),
    [
        ("0::/pod/box", "pod", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/box",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_a_containers_limit_counts(tmp_path, monkeypatch, membership, folder, limit, usage, cache):
    group = tmp_path / folder
    (group / "box").mkdir(parents=True)
    for name, text in {
        limit: "5000",
        usage: "3000",
        "memory.stat": f"{cache} 500",
        f"box/{limit}": "max",
    }.items():
        (group / name).write_text(text)
    (tmp_path / "own").write_text(membership)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    assert memory.available_bytes() == 2500
