"""A trace whose columns are in temporary files is the same trace, and takes little memory."""

import json
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from cachebench import read_trace, replay
from cachebench.support import spilling


def key_value_log(rows):
    """Out of order, with ties, sizes, writes, deletes and times to live."""
    random = np.random.default_rng(0)
    times = np.arange(rows) // 3 + random.integers(50, size=rows)
    keys = random.zipf(1.2, rows) % 300
    operations = random.choice(["get", "set", "delete"], rows, p=[0.8, 0.15, 0.05])
    cells = zip(times, keys, operations, strict=True)
    return "time,key,op,size,ttl\n" + "".join(f"{t},k{k},{o},{k + 1},{k}\n" for t, k, o in cells)


def chain_log(rows):
    prompts = (
        {"timestamp": row, "hash_ids": [0, *range(row, row + row % 7)]} for row in range(rows)
    )
    return "".join(json.dumps(prompt) + "\n" for prompt in prompts)


def columns_of(trace):
    columns = {"time": trace.time, "item": trace.item, "keys": trace.keys, "size": trace.size}
    columns |= trace.details.columns() | {"sampled": trace.sample and trace.sample.position}
    if trace.changes:
        columns |= {f"changed {name}": column for name, column in trace.changes.columns().items()}
        columns["other keys"] = trace.changes.other_keys
    return {name: repr(np.asarray(column).tolist()) for name, column in columns.items()}


@pytest.mark.parametrize(
    ("log", "options", "column"),
    [
        (key_value_log, {}, "changed ttl"),
        (key_value_log, {"sample": "50%"}, "changed position"),
        (key_value_log, {"time_col": "none"}, "changed time"),
        (chain_log, {}, "depth"),
    ],
)
def test_spilling_changes_nothing(log, options, column, read, monkeypatch):
    held = read(log(2000), **options)
    monkeypatch.setattr("cachebench.io.readers.bytes.compression.CHUNK_BYTES", 1 << 13)
    monkeypatch.setattr(spilling, "SPILL_BYTES", 100)
    monkeypatch.setattr(spilling, "PIECE", 97)
    spilled = read(log(2000), **options)
    assert column in columns_of(held)
    assert (columns_of(spilled), spilled.summary()) == (columns_of(held), held.summary())


@pytest.mark.parametrize("clock", ["time", "none"])
def test_memory_does_not_grow_with_the_requests(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("cachebench.io.readers.bytes.compression.CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr(spilling, "SPILL_BYTES", 1 << 14)
    monkeypatch.setattr(spilling, "PIECE", 1 << 12)
    rows = "".join(f"{row},{row * row % 101}\n" for row in range(20_000))

    def peak(copies):
        (tmp_path / "log.csv").write_text("time,key\n" + rows * copies)
        tracemalloc.start()
        try:
            replay(read_trace(tmp_path / "log.csv", time_col=clock), "10%", "lru,s3-fifo,belady")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # Loads the kernels.
    added_requests = 100 * 20_000
    assert peak(102) - peak(2) < 0.3 * added_requests


@pytest.mark.skipif(sys.platform != "linux", reason="reads the open files from /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_temporary_file_outlives_the_command(ending, tmp_path):
    command = [sys.executable, "-m", "cachebench", "replay", "-", "-p", "lru"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        process.stdin.write(b"a\nb\n" * 3_000_000)
        process.stdin.flush()
        descriptors = f"/proc/{process.pid}/fd"
        opened = [os.path.realpath(entry) for entry in os.scandir(descriptors)]
        process.send_signal(ending)
        assert process.wait(timeout=60) != 0
    assert any(path.startswith(str(tmp_path)) for path in opened)
    assert not list(tmp_path.iterdir())
