"""The settings and workloads on which the models are held against the real servers."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cachebench import Trace, read_trace, replay, tune
from cachebench.policies.registry import make_policy
from cachebench.support.units import parse_bytes
from validation.servers.key_value import run_memcached, run_redis
from validation.servers.processes import Observed
from validation.servers.web import run_nginx, run_varnish
from validation.servers.workload import Workload

_RUNNERS = {
    "nginx": run_nginx,
    "varnish": run_varnish,
    "redis": run_redis,
    "memcached": run_memcached,
}
ADVICE_LIMIT = 1.5


@dataclass(frozen=True)
class Measurement:
    what: str
    real: float
    predicted: float
    limit: float
    """In points."""
    lag: float = 0.0
    """Where two runs are compared, the most seconds by which either fell behind its workload."""
    harm: str = ""
    """What the server did that a hit ratio hides."""

    @property
    def error(self) -> float:
        return 100 * (self.predicted - self.real)


@dataclass(frozen=True)
class Scenario:
    policy: str
    capacity: str
    workload: Workload
    limit: float = 1.0
    follows_advice: bool = False
    """Whether the real server is then run again, with each piece of `tune`'s advice."""

    @property
    def server(self) -> str:
        return self.policy.partition(":")[0]

    def measure(self) -> list[Measurement]:
        lines = "\n".join(make_policy(self.policy).config(parse_bytes(self.capacity)))
        with tempfile.TemporaryDirectory() as folder:
            real, log = self._run(lines, Path(folder, "today"))
            # Where the server has a file of settings, the prediction comes from that file.
            today = {"config": real.config}
            capacity, policy = (None, None) if real.config else (self.capacity, self.policy)
            (score,) = replay(log, capacity, policy, **today).scores
            what = f"{self.policy} at {self.capacity}"
            measured = [Measurement(what, real.hit_ratio, 1 - score.miss_ratio, self.limit)]
            for choice in (
                tune(log, policy, capacity, **today).results if self.follows_advice else ()
            ):
                again, second_log = self._run(choice.config, Path(folder, choice.goal))
                what = f"advice: {choice.score.policy} at {choice.score.capacity}"
                lag = max(map(self._lag, (log, second_log)))
                promised = 1 - choice.score.miss_ratio
                measured.append(Measurement(what, again.hit_ratio, promised, ADVICE_LIMIT, lag))
        return measured

    def _run(self, lines: str, folder: Path) -> tuple[Observed, Trace]:
        folder.mkdir()
        real = _RUNNERS[self.server](lines, self.workload, folder)
        return real, read_trace(real.log, config=real.config, log_format=real.log_format)

    def _lag(self, log: Trace) -> float:
        due = np.linspace(0, self.workload.seconds, log.requests)
        return float(np.abs(log.spread_time - log.time[0] - due).max())


_SITE = Workload(
    rate=200, keys=8000, zipf=0.9, ttls=(None, None, 4, 40), private=0.05, missing=0.02, seed=11
)
_FLAT_SITE = Workload(rate=200, zipf=0.7, median_size=500, writes=0.02, seed=12)
_OBJECTS = Workload(
    rate=300, keys=30_000, median_size=300, ttls=(None, 8, 30), writes=0.04, deletes=0.01, seed=13
)
_COUNTERS = Workload(rate=300, keys=60_000, zipf=0.9, repeats=0.05, median_size=60, seed=14)
_PAGES = Workload(
    rate=300, zipf=0.9, median_size=6000, size_spread=1.2, ttls=(None, 6, 45), writes=0.03, seed=15
)

FULL = (
    Scenario("nginx:valid=20s:inactive=60s:keys-zone=1m", "6MiB", _SITE),
    Scenario(
        "nginx:valid=1m+404 10s:inactive=8s:keys-zone=96k:min-uses=3", "32MiB", _SITE, 1, True
    ),
    Scenario("nginx:valid=25s:keys-zone=1m", "8MiB", _FLAT_SITE),
    Scenario("varnish:default-ttl=15s:default-grace=3s:default-keep=20s", "3MiB", _SITE),
    Scenario("varnish", "2MiB", _FLAT_SITE),
    Scenario("redis:maxmemory-policy=allkeys-lru", "1600KiB", _COUNTERS, 1, True),
    Scenario("redis:maxmemory-policy=allkeys-lfu", "2MiB", _OBJECTS, 1.5),
    Scenario("redis:maxmemory-policy=allkeys-random", "2MiB", _OBJECTS, 1.5, True),
    Scenario("redis:maxmemory-policy=volatile-lru", "3MiB", _OBJECTS),
    Scenario("redis:maxmemory-policy=volatile-lfu", "3MiB", _OBJECTS, 1.5),
    Scenario("redis:maxmemory-policy=volatile-random", "3MiB", _OBJECTS, 1.5),
    Scenario("redis:maxmemory-policy=volatile-ttl", "3MiB", _OBJECTS, 1.5),
    Scenario("redis:maxmemory-policy=noeviction", "2500KiB", _OBJECTS, 2),
    Scenario("memcached", "40MiB", _PAGES, 1.5),
    Scenario("memcached:growth-factor=1.6", "20MiB", _PAGES, 1.5),
)

# A model replays the times that the server logged, so a slow machine changes both alike. These
# leave out what hangs on the phase of a server's clock, which a few seconds cannot even out.
_BRIEF = Workload(3, 2000, keys=6000, zipf=0.9, repeats=0, missing=0.03, writes=0.02, seed=21)
SHORT = (
    Scenario("nginx:valid=1h:inactive=1h:keys-zone=64k:min-uses=2", "1GiB", _BRIEF, 2),
    Scenario("varnish:default-ttl=1h:lru-interval=0s", "2MiB", _BRIEF, 2),
    Scenario("redis:maxmemory-policy=allkeys-lfu:lfu-decay-time=0", "4MiB", _BRIEF, 2),
    Scenario("memcached:growth-factor=2:slab-automove=0", "9MiB", _BRIEF, 2),
)
