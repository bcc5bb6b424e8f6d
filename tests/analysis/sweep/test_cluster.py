"""A real scheduler and two worker processes, all on loopback and with no dashboard."""

import json
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import psutil
import pytest

from cachebench import replay, replay_on_cluster, sweep
from cachebench.support.errors import CachebenchError
from tests.analysis.sweep.support import (
    COMMAND,
    SCRIPTED,
    has_ended,
    stalled_process,
    wait_for,
    write_log,
)
from tests.helpers import ROOT, cli

distributed = pytest.importorskip("distributed")


def start_cluster(folder, workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with start_cluster(tmp_path_factory.mktemp("dask"), workers=2) as started:
        yield started


def test_the_table_equals_the_local_one_and_each_resumes_the_other(cluster, logs, request):
    Path("bad.csv").write_text("")
    cells = ([*logs, "bad.csv", "gone.csv"], "10%,2kB", "optimal,random,lru")
    options = {"family": "poisson", "warmup": "10%", "output": "r.parquet"}
    remote = sweep(*cells, **options, scheduler=cluster.scheduler_address)
    assert list(remote.failed) == ["bad.csv", "gone.csv"]

    replayed = request.getfixturevalue("replayed")
    assert sweep(*cells, **options).to_dict() == remote.to_dict()
    assert replayed == ["bad.csv"]
    assert sweep(*cells, **options | {"output": None}).to_dict() == remote.to_dict()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_the_manuals_commands_start_a_cluster_and_sweep_on_it(logs, request):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    page = (ROOT / "docs" / "sweeps.md").read_text("utf-8").replace("/data/*.zst", logs[0])
    page = page.replace("10.0.0.5", "127.0.0.1").replace("8786", str(port))
    *servers, last = re.findall(r"^(?:dask|cachebench) .*127\.0\.0\.1.*", page, re.MULTILINE)
    assert len(servers) == 2
    for server in servers:
        process = psutil.Popen([sys.executable, "-m", *server.split()])
        request.addfinalizer(lambda process=process: (process.terminate(), process.wait(60)))
    wait_for(lambda: is_listening(port))
    finished = cli(*last.split()[1:], "-p", "lru")
    assert finished.status == 0, finished.err
    assert len(pl.read_parquet("results.parquet")) == 2


def test_the_table_is_the_same_when_a_worker_is_killed_mid_run(cluster, logs, request):
    names = [write_log("0.csv", last_key="stall"), *logs[:2]]
    Path("gate").touch()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(
            sweep, names, 10, SCRIPTED, output="r.parquet", scheduler=cluster.scheduler_address
        )
        try:
            stalled = stalled_process()
            worker = stalled.parent()
            assert worker.pid in [nanny.pid for nanny in cluster.workers.values()]
            worker.kill()
            wait_for(lambda: has_ended(stalled))
        finally:
            Path("gate").unlink()
        assert not running.result(120).failed

    request.getfixturevalue("replayed")
    assert pl.read_parquet("r.parquet").equals(sweep(names, 10, SCRIPTED).to_polars())


def assert_same_fleet(remote, local):
    assert remote["trace"] == pytest.approx(local["trace"])
    for ours, theirs in zip(remote["results"], local["results"], strict=True):
        nodes = zip(ours.pop("nodes"), theirs.pop("nodes"), strict=True)
        for one, other in [(ours, theirs), *nodes]:
            assert one.pop("misses_by_cause") == other.pop("misses_by_cause")
            assert one == pytest.approx(other)


def test_a_fleet_on_the_cluster_equals_one_process(cluster, logs):
    flags = "--route file -c 10%,7 -p lru,belady --shield 20 --warmup 30% --ttl 40 --stale 9 --json"
    command = ["replay", *logs, *flags.split()]
    remote = cli(*command, "--scheduler", cluster.scheduler_address)
    assert_same_fleet(json.loads(remote.out), json.loads(cli(*command).out))
    refused = cli(*command, "--by", "key", "--scheduler", cluster.scheduler_address)
    assert "--by needs the whole log" in refused.err


def test_a_fleet_is_the_same_when_a_worker_is_killed(cluster, logs):
    names = [write_log("0.csv", last_key="stall"), logs[0]]
    Path("gate").touch()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(replay_on_cluster, names, cluster.scheduler_address, 10, SCRIPTED)
        try:
            stalled = stalled_process()
            stalled.parent().kill()
            wait_for(lambda: has_ended(stalled))
        finally:
            Path("gate").unlink()
        remote = running.result(120)
    assert_same_fleet(remote.to_dict(), replay(names, 10, SCRIPTED, route="file").to_dict())
    assert "on 2 nodes by file" in repr(remote)


def test_a_killed_sweep_leaves_no_replay_running_on_the_cluster(cluster, logs):
    arguments = ["sweep", write_log("0.csv", last_key="stall"), "-p", SCRIPTED]
    Path("gate").touch()
    with subprocess.Popen([*COMMAND, *arguments, "--scheduler", cluster.scheduler_address]) as run:
        try:
            replay = stalled_process()
            run.kill()
            wait_for(lambda: has_ended(replay))
        finally:
            Path("gate").unlink()


def test_a_scheduler_that_goes_away_is_a_clear_error(logs, monkeypatch):
    notices = []
    monkeypatch.setattr("cachebench.support.progress.notice", notices.append)
    with start_cluster(Path("dask").resolve(), workers=0) as empty, ThreadPoolExecutor(1) as thread:
        running = thread.submit(sweep, logs, 10, "lru", scheduler=empty.scheduler_address)
        wait_for(lambda: any("Waiting for a worker" in notice for notice in notices))
        empty.close()
        with pytest.raises(CachebenchError, match="run the same command to resume"):
            running.result(120)


def test_workers_of_another_version_are_refused(cluster, logs, monkeypatch):
    monkeypatch.setattr("cachebench.support.workers.cluster.__version__", "99")
    with pytest.raises(CachebenchError, match="Install version 99 on every worker"):
        sweep(logs, 10, "lru", scheduler=cluster.scheduler_address)


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler_is_a_clear_error(logs, monkeypatch, listens):
    monkeypatch.setattr("cachebench.support.workers.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listens:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        run = cli("sweep", *logs, "-p", "lru", "-o", "r.parquet", "--scheduler", address)
    assert run.status == 2
    assert f"--scheduler {address}: no Dask scheduler answers" in run.err
    assert not list(Path().glob("r.*"))
