"""The recorder against real servers, which these tests start on the loopback interface."""

import os
import signal
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl
import pytest
import redis

from cachebench import CachebenchError, read_trace, record, replay
from cachebench.io.recorder.live import ServerError
from cachebench.io.recorder.redis import LiveRedis
from cachebench.io.writers.recording import Spool
from tests.helpers import cli
from validation.servers.processes import (
    LOOPBACK,
    connect,
    free_port,
    is_root,
    listens,
    missing_programs,
    running,
)

PASSWORD, VALUE = "pa55/word", "a-private-value"
IN_URL = "pa55%2Fword"
ODD_KEY = b'odd:"\\\xff\n'


@contextmanager
def served(server, folder, *arguments):
    if missing_programs(server):
        give_up = pytest.fail if os.environ.get("CACHEBENCH_REQUIRE_SERVERS") else pytest.skip
        give_up("needs the server: apt-get install redis-server memcached")
    port = free_port()
    command = ["memcached", "-l", LOOPBACK, "-U", 0, *["-u", "root"] * is_root(), "-p", port]
    if server == "redis":
        command = ["redis-server", "--bind", LOOPBACK, "--port", port, "--save", ""]
    with running([*command, *arguments], folder) as wait_until:
        wait_until(lambda: listens(port))
        yield port


@pytest.fixture
def server(tmp_path):
    settings = "--maxmemory", "20mb", "--maxmemory-policy", "allkeys-lru"
    with served("redis", tmp_path, "--requirepass", PASSWORD, *settings) as port:
        client = redis.Redis(LOOPBACK, port, 2, PASSWORD, retry=None)
        client.mset({f"user:{n}:cart": VALUE for n in range(30)} | {ODD_KEY: VALUE})
        client.url = f"redis://:{IN_URL}@{LOOPBACK}:{port}"
        yield client
        client.close()


@contextmanager
def once_watched(server, action):
    """Run `action` as soon as MONITOR runs. A SIGINT then ends the recording, as Ctrl-C would."""

    def run():
        while not any("O" in each["flags"] for each in server.client_list()):
            time.sleep(0.01)
        time.sleep(0.25)
        if action() != "no signal":
            time.sleep(0.25)
            os.kill(os.getpid(), signal.SIGINT)

    (thread := threading.Thread(target=run, daemon=True)).start()
    yield
    thread.join()


def use(server):
    for n in range(60):
        if server.get(f"user:{n}:cart") is None:
            server.set(f"user:{n}:cart", VALUE, ex=500)
    server.get(ODD_KEY)
    server.hset("profile", VALUE, VALUE)
    server.sadd("tags", VALUE)
    server.eval("return 1", 0, VALUE)
    server.publish("news", VALUE)
    server.auth(PASSWORD)


def all_text(file):
    return pl.read_parquet(file).write_csv() + str(pl.read_parquet_metadata(file))


def test_a_recording_holds_no_secret_and_the_recorder_writes_nothing(server, tmp_path):
    with once_watched(server, lambda: use(server)):
        done = cli("record", server.url, "-o", file := tmp_path / "r.parquet")
    assert done.status == 0
    assert "MONITOR sends a copy" in done.err
    for secret in (VALUE, PASSWORD, IN_URL):
        assert secret not in all_text(file) + done.out + done.err
    calls = {name[8:]: stats["calls"] for name, stats in server.info("commandstats").items()}
    writing = set(server.acl_cat("write")) | {"config|set", "client|kill"}
    assert {n: c for n, c in calls.items() if n in writing} == {
        "mset": 1,
        "set": 30,
        "hset": 1,
        "sadd": 1,
    }
    assert [path.name for path in tmp_path.iterdir() if "parquet" in path.name] == ["r.parquet"]

    trace = read_trace(file)
    assert set(trace.recording.before["key"]) < set(trace.keys)
    (score,) = replay(file).scores
    assert (score.policy.split(":")[:2], score.capacity.amount) == (
        ["redis", "maxmemory-policy=allkeys-lru"],
        20 * 2**20,
    )
    assert (score.requests, score.misses) == (61, 30)


def test_hashed_keys_keep_their_pattern_and_their_result(server, tmp_path):
    with once_watched(server, lambda: use(server)):
        record(server.url, file := tmp_path / "r.parquet", hash_keys=True)
    for name in ("user:7:", "profile", "odd"):
        assert name not in all_text(file)
    assert read_trace(file).keys.str.contains(r'^"2"user:\w{21}:cart$').sum() == 60
    assert replay(file).scores[0].misses == 30


@pytest.mark.parametrize(("denied", "has_survey"), [("-config", True), ("-memory", False)])
def test_a_refused_question_is_one_warning(server, tmp_path, denied, has_survey):
    server.execute_command("ACL", "SETUSER", "ann", "on", ">pw", "~*", "+@all", denied)
    with once_watched(server, lambda: use(server)):
        url = server.url.replace(f":{IN_URL}", "ann:pw")
        (warning,) = record(url, file := tmp_path / "r.parquet").warnings
    trace = read_trace(file)
    assert f"refuses {denied[1:].upper()}" in warning
    assert (trace.is_surveyed, trace.requests) == (has_survey, 61)
    assert replay(trace).scores[0].capacity.amount == 20 * 2**20


def test_a_lost_connection_keeps_what_came_before(server, tmp_path):
    def use_and_end():
        use(server)
        time.sleep(0.1)
        with suppress(redis.ConnectionError):
            server.shutdown(nosave=True)
        return "no signal"

    with once_watched(server, use_and_end):
        done = cli("record", server.url, "-o", file := tmp_path / "r.parquet")
    assert done.status == 2
    assert "the recording stopped, since the connection" in done.err.splitlines()[-1]
    assert read_trace(file).requests == 61


def test_a_full_disk_keeps_what_came_before(server, tmp_path, monkeypatch):
    add, added = Spool.add, []

    def add_twice(spool, *arguments):
        added.append(None)
        if len(added) > 2:
            raise OSError(28, "No space left on device")
        add(spool, *arguments)

    def use_twice():
        use(server)
        while len(added) < 3:
            server.get("more")
            time.sleep(0.05)
        return "no signal"

    monkeypatch.setattr(Spool, "add", add_twice)
    monkeypatch.setattr("cachebench.io.recorder.session._LONGEST_BLOCK", 0.5)
    with once_watched(server, use_twice):
        recorded = record(server.url, file := tmp_path / "r.parquet")
    assert "No space left" in recorded.stopped_because
    assert read_trace(file).requests == recorded.reads > 0


@pytest.mark.parametrize(
    ("lag", "waiting", "stops"), [(0.1, 9e6, False), (1, 1e4, False), (1, 9e5, True), (6, 0, True)]
)
def test_it_stops_once_its_lag_takes_the_servers_memory(lag, waiting, stops):
    server = LiveRedis(f"redis://{LOOPBACK}")
    server.settings = {"maxmemory-policy": "allkeys-lru"}
    statistics = {"maxmemory": 6e6, "client_recent_max_output_buffer": waiting}
    assert bool(server.strain(statistics, statistics, lag)) == stops


def test_a_log_that_is_not_read_is_closed_from_outside(server):
    live = LiveRedis(server.url)
    live.watch()
    server.set("large", "x" * 200_000)
    give_up = time.monotonic() + 60
    while any("O" in each["flags"] for each in server.client_list()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    with pytest.raises(ServerError, match="fell behind"):
        while True:
            live.receive()
    live.close()


def test_what_cannot_be_recorded_is_refused_without_the_password(server, tmp_path):
    server.execute_command("ACL", "SETUSER", "ann", "on", ">pw", "~*", "+@all", "-monitor")
    for url, said in {
        server.url.replace(IN_URL, "wrong55"): "refuses this one",
        server.url.replace(IN_URL, PASSWORD): "%2F",
        server.url.replace("redis:", "http:"): "not understood",
        server.url.replace(f":{IN_URL}", "ann:pw"): "refuses MONITOR",
        server.url.replace("redis:", "memcached:"): "cannot be recorded",
    }.items():
        done = cli("record", url, "-o", tmp_path / "r.parquet")
        assert (done.status, said in done.err, "a55" in done.err) == (2, True, False)
    server.config_set("maxmemory-policy", "noeviction")
    server.config_set("maxmemory", server.info("memory")["used_memory"] + 200_000)
    with pytest.raises(CachebenchError, match="could make it refuse writes"):
        record(server.url, tmp_path / "r.parquet")
    assert not list(tmp_path.glob("*parquet*"))


def test_the_reads_are_those_that_the_server_counts(server, tmp_path):
    commands = """
        EXISTS s s; TYPE s; TTL s; OBJECT ENCODING s; TOUCH s; DUMP s; STRLEN s; GETEX s EX 99
        SET s v GET; GETSET s v; SET s v NX; INCR n; APPEND s v; COPY s t; GETDEL t; EXPIRE s 99
        HSET h f v; HGETALL h; HDEL h g; RPUSH l 1 2 3; LPOP l; LRANGE l 0 1; SORT l; LTRIM l 0 9
        SADD a 1; SINTERSTORE b a a; SISMEMBER a 1; ZADD z 1 m; ZUNIONSTORE y 2 z z; ZRANGE z 0 1
        ZRANGESTORE y z 0 1; XADD x * f v; XINFO STREAM x; XGROUP CREATE x g 0
        XACK x g 1-1; XPENDING x g; BITOP AND d s s; PFADD p e; PFCOUNT p; PFMERGE q p; MGET s t
    """.replace("\n", ";")
    counted = []

    def reads():
        stats = server.info("stats")
        counted.append(stats["keyspace_hits"] + stats["keyspace_misses"])

    def send():
        reads()
        for command in filter(str.strip, commands.split(";")):
            server.execute_command(*command.split())
        reads()

    with once_watched(server, send):
        recorded = record(server.url, tmp_path / "r.parquet")
    assert recorded.reads == counted[1] - counted[0]


def test_memcached_is_recorded_with_the_keys_that_it_held(tmp_path):
    with served("memcached", tmp_path, "-m", 40, "-f", 1.5) as port, connect(port) as client:
        stop = threading.Event()
        client.sendall(f"set user:1 0 900 {len(VALUE)} noreply\r\n{VALUE}\r\n".encode())

        def ask():
            while not stop.wait(0.002):
                client.sendall(b"get user:1\r\n")
                client.recv(999)

        (thread := threading.Thread(target=ask)).start()
        try:
            record(f"memcached://{LOOPBACK}:{port}", file := tmp_path / "r.parquet", "1.5s")
        finally:
            stop.set()
            thread.join()
    (score,) = replay(file).scores
    assert (score.policy, score.capacity.amount) == ("memcached:growth-factor=1.5", 40 * 2**20)
    assert (score.misses, read_trace(file).recording.before["key"].to_list()) == (0, ["user:1"])
    assert VALUE not in all_text(file)


def test_a_recording_of_the_first_format_still_opens():
    (score,) = replay(Path(__file__).with_name("recording-v1.parquet")).scores
    assert (score.rule.name, score.requests, score.misses) == ("redis", 433, 93)
