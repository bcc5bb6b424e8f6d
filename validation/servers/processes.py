"""Starts a server on a free port of the loopback interface, and always stops it."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

LOOPBACK = "127.0.0.1"
PATIENCE = 120  # Seconds. It only ends a wait that has failed, however busy the machine is.
PROGRAMS = {
    "nginx": ("nginx",),
    "varnish": ("varnishd", "varnishncsa"),
    "redis": ("redis-server",),
    "valkey": ("valkey-server",),
    "memcached": ("memcached",),
}


@dataclass(frozen=True)
class Observed:
    """What a real server did with a workload."""

    log: Path
    reads: int
    hits: int
    config: Path | None = None
    log_format: str | None = None

    @property
    def hit_ratio(self) -> float:
        return self.hits / self.reads


def find_program(name: str) -> str | None:
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")


def missing_programs(server: str) -> list[str]:
    return [name for name in PROGRAMS[server] if find_program(name) is None]


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return listener.getsockname()[1]


def is_root() -> bool:
    return os.geteuid() == 0


@contextmanager
def running(command: Sequence[object], folder: Path) -> Iterator[Callable[..., None]]:
    """Run `command` in the foreground. Gives a function that waits until a condition holds."""
    name, *arguments = map(str, command)
    messages = folder / f"{name}.messages"
    with messages.open("wb") as sink:
        process = subprocess.Popen(
            [find_program(name) or name, *arguments],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=sink,
            stderr=sink,
        )

    def wait_until(condition: Callable[[], bool]) -> None:
        give_up = time.monotonic() + PATIENCE
        while not condition():
            if process.poll() is not None or time.monotonic() > give_up:
                raise RuntimeError(f"{name} does not answer:\n{messages.read_text()}")
            time.sleep(0.05)

    try:
        yield wait_until
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(PATIENCE)
        process.kill()
        process.wait()


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def connect(port: int) -> socket.socket:
    connection = socket.create_connection((LOOPBACK, port), PATIENCE)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
