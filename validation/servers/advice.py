"""Follows `tune`'s diff on a real nginx or Varnish that is warm and has many clients at once."""

import asyncio
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template
from typing import Any

from cachebench import tune
from cachebench.analysis.replay.extent import parse_extent
from cachebench.analysis.tuning.results import Choice, Lever, Tuning
from validation.servers.processes import (
    LOOPBACK,
    find_program,
    free_port,
    is_root,
    listens,
    running,
)
from validation.servers.scenarios import Measurement
from validation.servers.shop import Shop, Visit, browse
from validation.servers.web import logging_varnish

CONFIGS = Path(__file__).parent / "configs"
VARNISH_FORMAT = (
    '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-agent}i" %{Varnish:handling}x %{Host}i '
    '%{VSL:Timestamp:Start[1]}x %D "%{Cache-Control}o" "%{Cookie}i"'
)
_TODAY_LIMIT, _PROMISE_LIMIT = 2, 3
_STATUS = re.compile(r'"GET .*?" ([A-Za-z]{3,}) \w+\.shop\.example ')
_SERVED = ("HIT", "STALE", "UPDATING", "hit")


class _Marked(Template):
    delimiter = "@"


@dataclass(frozen=True)
class Site:
    """A server's files in a folder of their own."""

    config: Path
    port: int
    origin_port: int

    @staticmethod
    def of(file: str, text: str, folder: Path) -> "Site":
        site = Site(folder / file, free_port(), free_port())
        common = (CONFIGS / "common.conf").read_text()
        (folder / "common.conf").write_text(common)
        marks = {"listen": f"{LOOPBACK}:{site.port}", "host": LOOPBACK, "port": site.origin_port}
        site.config.write_text(_Marked(text).safe_substitute(marks))
        return site

    @property
    def is_varnish(self) -> bool:
        return self.config.suffix == ".vcl"

    def apply(self, diff: str) -> None:
        """Patch the files, and have the server check them."""
        _succeed(["patch", "-p0", "--fuzz=0", "--batch"], self.config.parent, diff)
        check = ["varnishd", "-j", "none", "-C", "-f", self.config]
        _succeed(check if self.is_varnish else [*self._nginx(), "-t"], self.config.parent)

    @contextmanager
    def running(self, parameters: str = "") -> Iterator[None]:
        """With an empty cache and an empty log."""
        folder = self.config.parent
        (folder / "access.log").unlink(missing_ok=True)
        for cache in folder.glob("cache-*"):
            shutil.rmtree(cache)
        if self.is_varnish:
            arguments = ["-f", self.config, *shlex.split(parameters)]
            with logging_varnish(arguments, VARNISH_FORMAT, self.port, folder):
                yield
        else:
            with running(self._nginx(), folder) as wait_until:
                wait_until(lambda: listens(self.port))
                yield

    def serve(self, visits: Sequence[Visit], parameters: str = "") -> tuple[list[str], float]:
        """The lines that it logs, and the most seconds by which it fell behind."""
        with self.running(parameters):
            lag = asyncio.run(browse(visits, self.port, self.origin_port))
        lines = self.config.with_name("access.log").read_text().splitlines(keepends=True)
        return [line for line in lines if '"GET ' in line], lag

    def _nginx(self) -> list[object]:
        own = "daemon off; pid nginx.pid;" + " user root;" * is_root()
        return ["nginx", "-e", "stderr", "-p", self.config.parent, "-c", self.config, "-g", own]


def _succeed(command: Sequence[object], folder: Path, given: str = "") -> None:
    name, *arguments = map(str, command)
    program = [find_program(name) or name, *arguments]
    done = subprocess.run(program, cwd=folder, input=given, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{name} refuses:\n{done.stdout[-2000:]}{done.stderr[-2000:]}\n{given}")


@dataclass(frozen=True)
class Advice:
    what: str
    file: str
    shop: Shop
    options: Mapping[str, Any] = field(default_factory=dict)
    """Of `tune`."""
    parameters: str = ""
    """Of varnishd."""
    lever: str | None = None
    """The kind of lever whose diff is followed, in place of the recommended one."""

    follows_advice = True

    @property
    def server(self) -> str:
        return "varnish" if self.file.endswith(".vcl") else "nginx"

    def measure(self) -> list[Measurement]:
        visits = list(self.shop.visits())
        unlogged = sum(visit.time < self.shop.warm for visit in visits)
        with tempfile.TemporaryDirectory() as folder:
            site = Site.of(self.file, (CONFIGS / self.file).read_text(), Path(folder))
            before, lag = site.serve(visits, self.parameters)
            (log := Path(folder, "today.log")).write_text("".join(before[unlogged:]))
            tuning = tune(log, config=site.config, **self.options)
            levers = (lever for lever in tuning.levers if lever.kind == self.lever)
            advised = next(levers, None) if self.lever else tuning.recommended
            if advised is None or not advised.diff:
                raise RuntimeError(f"{self.what}: there is no diff to follow.\n{tuning}")
            site.apply(advised.diff)
            after, later_lag = site.serve(visits, self.parameters)
        today = self._compared("today", before[unlogged:], tuning, tuning.current, _TODAY_LIMIT)
        kept = self._compared("with the diff", after[unlogged:], tuning, advised, _PROMISE_LIMIT)
        return [today, replace(kept, lag=max(lag, later_lag))]

    def _compared(
        self, when: str, lines: list[str], tuning: Tuning, choice: Choice | Lever, limit: float
    ) -> Measurement:
        """Over the same end of the log."""
        statuses = [found[1] for found in map(_STATUS.search, lines) if found]
        warmup = parse_extent("--warmup", tuning.warmup)
        scored = statuses[warmup.from_start(tuning.trace) if warmup else 0 :]
        real = sum(status in _SERVED for status in scored) / len(scored)
        what = f"{self.what}: {when}, {choice.score.capacity}"
        return Measurement(what, real, 1 - choice.score.miss_ratio, limit)


_PAGES = (0.7, 0.3, 0, 0)
_BUSY = Shop(kinds=_PAGES, seed=34)
_TRACKED = Shop(tracked=0.4, shuffled=0.4, analytics=0.3, sessions=0.05, seed=31)
_VARNISH = {"policy": "varnish:default-ttl=20s", "capacity": "16m", "log_format": VARNISH_FORMAT}

ADVICE = (
    Advice("nginx, three zones", "zones.conf", Shop(kinds=(0.4, 0.1, 0.3, 0.2), sessions=0.1)),
    Advice("nginx, gzip", "gzip.conf", Shop(kinds=_PAGES, seed=32)),
    Advice("nginx, stale serving", "stale.conf", Shop(kinds=_PAGES, products=100, seed=33)),
    Advice("nginx, a longer life", "micro.conf", _BUSY, {"max_age": "15s"}),
    Advice("nginx, to serve stale", "micro.conf", _BUSY, {"max_age": "15s"}, lever="stale"),
    Advice("nginx, the default key", "key.conf", _TRACKED),
    Advice("Varnish, the built-in VCL", "builtin.vcl", _TRACKED, _VARNISH, "-s malloc,16m -t 20"),
)
