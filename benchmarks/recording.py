"""What `record` costs a real Redis, and how long `tune` takes on a minute's recording."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import redis

from benchmarks.harness import print_table, run_process
from validation.servers.applications import Traffic, User
from validation.servers.processes import LOOPBACK, find_program, free_port, listens, running

_CACHEBENCH = sys.executable, "-m", "cachebench"


def main() -> None:
    if not (find_program("redis-server") and find_program("redis-benchmark")):
        print("\nrecording: left out, since it needs redis-server and redis-benchmark.")
        return
    cost_to_the_server(commands=100_000, rounds=3)
    time_to_tune(seconds=60)


def cost_to_the_server(commands: int, rounds: int) -> None:
    """50 clients send GETs and SETs of 200 bytes as fast as the server answers."""
    with _server("1gb") as (port, folder):
        client = redis.Redis(LOOPBACK, port)
        _flood(client, port, commands)
        plain, recorded, memory = [], [], []
        for _ in range(rounds):
            plain.append(_flood(client, port, commands))
            before = client.info("memory")["used_memory"]
            with _recorder(port, folder / "flood.parquet", "1h") as recorder:
                while not any("O" in each["flags"] for each in client.client_list()):
                    time.sleep(0.1)
                memory.append(client.info("memory")["used_memory"] - before)
                recorded.append(_flood(client, port, commands))
                recorder.terminate()
    rows = [
        (what, *(f"{median(run[at] for run in runs):,.1f}" for runs in (plain, recorded)))
        for at, what in enumerate(("thousands of commands a second", "µs of CPU for a command"))
    ]
    rows.append(("KiB of used_memory for the recorder", 0, f"{max(memory) / 1024:,.0f}"))
    print_table("recording: a Redis that is fully busy", ("", "alone", "recorded"), rows)


def time_to_tune(seconds: int) -> None:
    with _server("2500kb") as (port, folder), Traffic({User.prices: 100}).sent_to(port):
        time.sleep(seconds / 3)
        with _recorder(port, file := folder / "small.parquet", f"{seconds}s"):
            pass
        kept = file.read_bytes()
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "small.parquet")).write_bytes(kept)
        rows = [
            (" ".join(["tune", *flags]), f"{median(times):.1f}", 30)
            for flags in ((), ("--target-miss", "30%"))
            for times in [
                [run_process([*_CACHEBENCH, "tune", file, *flags]).seconds for _ in "123"]
            ]
        ]
    title = f"recording: {seconds} s at 1,200 reads a second"
    print_table(title, ("command", "seconds", "target"), rows)


def _flood(client: redis.Redis, port: int, commands: int) -> tuple[float, float]:
    def cpu_seconds() -> float:
        info = client.info("cpu")
        return info["used_cpu_user"] + info["used_cpu_sys"]

    started, used = time.perf_counter(), cpu_seconds()
    load = f"-h {LOOPBACK} -p {port} -t get,set -d 200 -r 10000 -n {commands // 2} -q"
    subprocess.run(["redis-benchmark", *load.split()], check=True, capture_output=True)
    return commands / (time.perf_counter() - started) / 1000, 1e6 * (
        cpu_seconds() - used
    ) / commands


@contextmanager
def _server(memory: str) -> Iterator[tuple[int, Path]]:
    port = free_port()
    place = "--bind", LOOPBACK, "--port", port, "--save", ""
    limit = "--maxmemory", memory, "--maxmemory-policy", "allkeys-lru"
    with tempfile.TemporaryDirectory() as folder:  # noqa: SIM117
        with running(["redis-server", *place, *limit], Path(folder)) as wait_until:
            wait_until(lambda: listens(port))
            yield port, Path(folder)


@contextmanager
def _recorder(port: int, file: Path, length: str) -> Iterator[subprocess.Popen[bytes]]:
    command = [*_CACHEBENCH, "record", f"redis://{LOOPBACK}:{port}", "--for", length, "-o", file]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as recorder:
        yield recorder
        said = recorder.communicate()[1]
    if recorder.returncode:
        raise RuntimeError(said.decode())
