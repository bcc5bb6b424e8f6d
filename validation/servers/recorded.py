"""A warm server under a real client: recorded, predicted, and then set as `tune` advises."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import redis

from cachebench import read_trace, replay, tune
from validation.servers.applications import BACKLOG, Request, Traffic, User
from validation.servers.processes import LOOPBACK, connect, free_port, is_root, listens, running
from validation.servers.scenarios import Measurement

PREDICTION_LIMIT, ADVICE_LIMIT = 2, 4

_HURRY = 3  # How much faster the traffic runs while a cache fills.
_LONGEST_FILLING = 200  # Seconds.


class _Redis:
    scheme = "redis"

    def __init__(self, port: int) -> None:
        self._client, self._jobs = redis.Redis(LOOPBACK, port), redis.Redis(LOOPBACK, port, 3)

    def counts(self) -> tuple[int, int, int]:
        """Hits, misses and evictions."""
        stats = self._client.info("stats")
        return stats["keyspace_hits"], stats["keyspace_misses"], stats["evicted_keys"]

    def follow(self, config: str) -> None:
        for line in config.splitlines():
            self._client.config_set(*line.split())

    def jobs(self) -> int:
        return self._jobs.dbsize()


class _Memcached:
    scheme = "memcached"

    def __init__(self, port: int) -> None:
        self._port = port

    def counts(self) -> tuple[int, int, int]:
        with connect(self._port) as connection, connection.makefile("rb") as replies:
            connection.sendall(b"stats\r\n")
            stats = dict(line.split()[1:3] for line in iter(replies.readline, b"END\r\n"))
        return int(stats[b"get_hits"]), int(stats[b"get_misses"]), int(stats[b"evictions"])


@dataclass(frozen=True)
class RecordedScenario:
    what: str
    program: str
    config: str
    rates: dict[Request, float] = field(hash=False)
    target_miss: str | None = None
    seconds: float = 60
    follows_advice: bool = True

    @property
    def server(self) -> str:
        return self.program.removesuffix("-server")

    def measure(self) -> list[Measurement]:
        traffic = Traffic(self.rates)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "recording.parquet")
            with self._served(self.config, traffic, Path(folder)) as (server, port):
                self._settle(server, traffic)
                url, length = f"{server.scheme}://{LOOPBACK}:{port}", f"{self.seconds}s"
                command = [sys.executable, "-m", "cachebench", "record", url, "--for", length]
                subprocess.run([*command, "-o", file], check=True, capture_output=True)
                trace = read_trace(file)
                (score,) = replay(trace).scores
                what = f"{self.what}, {self.server} {trace.recording.version}"
                real, predicted = trace.logged_hit_ratio, 1 - score.miss_ratio
                measured = [Measurement(what, real, predicted, PREDICTION_LIMIT)]
                advice = self._advice(trace) if self.follows_advice else {}
                if isinstance(server, _Redis):
                    for config, promised in advice.items():
                        server.follow(config)
                        measured.append(self._trial(server, traffic, config, promised))
                    return measured
            for config, promised in advice.items():  # memcached takes new flags only at its start.
                with self._served(config, traffic, Path(folder)) as (server, _):
                    measured.append(self._trial(server, traffic, config, promised))
        return measured

    def _advice(self, trace: object) -> dict[str, float]:
        """Each configuration that differs from today's, with the hit ratio that it promises."""
        tuning = tune(trace)
        choices = list(tuning.results)
        if self.target_miss is not None:
            choices.append(tune(trace, target_miss=self.target_miss).least_memory)
        if tuning.withheld or None in choices:
            raise RuntimeError(f"{self.what}: no advice. {' '.join(tuning.warnings)}")
        changes = (each for each in choices if each.config != tuning.current.config)
        return {each.config: 1 - each.score.miss_ratio for each in changes}

    def _trial(
        self, server: _Redis | _Memcached, traffic: Traffic, config: str, promised: float
    ) -> Measurement:
        self._settle(server, traffic)
        before = server.counts()
        time.sleep(self.seconds * 2 / 3)
        hits, misses, _ = (now - then for now, then in zip(server.counts(), before, strict=True))
        harm = f"refused {len(traffic.errors):,} commands" if traffic.errors else ""
        if User.job in self.rates and server.jobs() < BACKLOG:
            harm = f"evicted {BACKLOG - server.jobs():,} jobs"
        what = f"advice: {', '.join(config.splitlines())}"
        return Measurement(what, hits / (hits + misses), promised, ADVICE_LIMIT, harm=harm)

    def _settle(self, server: _Redis | _Memcached, traffic: Traffic) -> None:
        """Until it evicts, and for a while after, so that it holds what its policy would."""
        evicted, give_up = server.counts()[2], time.monotonic() + _LONGEST_FILLING
        traffic.speed = _HURRY
        while server.counts()[2] == evicted and time.monotonic() < give_up:
            time.sleep(0.2)
        time.sleep(self.seconds / 3)
        traffic.speed = 1
        time.sleep(self.seconds / 6)

    @contextmanager
    def _served(
        self, config: str, traffic: Traffic, folder: Path
    ) -> Iterator[tuple[_Redis | _Memcached, int]]:
        port = free_port()
        if self.program == "memcached":
            arguments = ["-l", LOOPBACK, "-p", port, "-U", 0, *["-u", "root"] * is_root()]
            arguments += config.split()
        else:
            arguments = [folder / "server.conf"]
            arguments[0].write_text(f'bind {LOOPBACK}\nport {port}\nsave ""\n{config}\n')
        with running([self.program, *arguments], folder) as wait_until:
            wait_until(lambda: listens(port))
            with traffic.sent_to(port):
                yield (_Memcached if self.program == "memcached" else _Redis)(port), port


def _redis(memory: str, policy: str) -> str:
    return f"maxmemory {memory}\nmaxmemory-policy {policy}"


_SHARED = {User.page: 130, User.login: 25, User.rate_limit: 20, User.job: 6}
_MIXED = {User.fragment: 90, User.revocation: 30, User.collection: 80}
RECORDED = (
    *(
        RecordedScenario(what, program, config, rates, target)
        for program in ("redis-server", "valkey-server")
        for what, config, rates, target in (
            ("hashes", _redis("3mb", "allkeys-lru"), {User.profile: 200}, "30%"),
            ("pages beside a backlog", _redis("6mb", "volatile-lru"), _SHARED, "45%"),
        )
    ),
    RecordedScenario(
        "EXISTS and collections", "redis-server", _redis("4mb", "allkeys-lru"), _MIXED
    ),
    RecordedScenario(
        "small keys", "valkey-server", _redis("2200kb", "allkeys-lru"), {User.prices: 40}, "35%"
    ),
    RecordedScenario(
        "news", "valkey-server", _redis("6mb", "allkeys-lfu"), {User.story: 80, User.page: 100}
    ),
    RecordedScenario("pages", "memcached", "-m 32", {User.memcached_page: 250}, "40%"),
)
BRIEF = RecordedScenario(
    "hashes",
    "redis-server",
    _redis("2500kb", "allkeys-lru"),
    {User.profile: 600, User.revocation: 100},
    seconds=3,
    follows_advice=False,
)
