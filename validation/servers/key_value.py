"""Redis and memcached, used as a look-aside cache: the client sets each key that it misses."""

import select
import shlex
import socket
from abc import ABC, abstractmethod
from pathlib import Path

from validation.servers.processes import (
    LOOPBACK,
    Observed,
    connect,
    free_port,
    is_root,
    listens,
    running,
)
from validation.servers.workload import DELETE, READ, Entry, Workload

_LAST_KEY = "end-of-the-workload"


class _Client(ABC):
    watch: bytes
    """The command that turns a connection into a log."""

    def __init__(self, connection: socket.socket) -> None:
        self.send, self.replies = connection.sendall, connection.makefile("rb")

    @abstractmethod
    def get(self, key: str) -> bool: ...

    @abstractmethod
    def set(self, entry: Entry) -> None: ...

    @abstractmethod
    def delete(self, key: str) -> None: ...


class _Redis(_Client):
    watch = b"MONITOR\r\n"

    def _call(self, *words: object) -> bytes:
        parts = "".join(f"${len(word)}\r\n{word}\r\n" for word in map(str, words))
        self.send(f"*{len(words)}\r\n{parts}".encode())
        return self.replies.readline()

    def get(self, key: str) -> bool:
        length = int(self._call("GET", key)[1:])
        return length >= 0 and bool(self.replies.read(length + 2))

    def set(self, entry: Entry) -> None:
        self._call("SET", entry.name, "x" * entry.size, *(("EX", entry.ttl) if entry.ttl else ()))

    def delete(self, key: str) -> None:
        self._call("DEL", key)


class _Memcached(_Client):
    watch = b"watch fetchers mutations\r\n"

    def _call(self, command: str) -> bytes:
        self.send(f"{command}\r\n".encode())
        return self.replies.readline()

    def get(self, key: str) -> bool:
        reply = self._call(f"get {key}").split()
        return reply != [b"END"] and bool(self.replies.read(int(reply[3]) + len("\r\nEND\r\n")))

    def set(self, entry: Entry) -> None:
        self._call(f"set {entry.name} 0 {entry.ttl or 0} {entry.size}\r\n{'x' * entry.size}")

    def delete(self, key: str) -> None:
        self._call(f"delete {key}")


def run_redis(lines: str, workload: Workload, folder: Path) -> Observed:
    port, config, log = free_port(), folder / "redis.conf", folder / "monitor.log"
    config.write_text(f'bind {LOOPBACK}\nport {port}\nsave ""\n{lines}\n')
    with running(["redis-server", config], folder) as wait_until:
        wait_until(lambda: listens(port))
        return Observed(log, *_drive(_Redis, port, workload, log), config)


def run_memcached(lines: str, workload: Workload, folder: Path) -> Observed:
    port, log = free_port(), folder / "watch.log"
    place = ["-l", LOOPBACK, "-p", port, "-U", 0, *(("-u", "root") if is_root() else ())]
    with running(["memcached", *place, *shlex.split(lines)], folder) as wait_until:
        wait_until(lambda: listens(port))
        return Observed(log, *_drive(_Memcached, port, workload, log))


def _drive(kind: type[_Client], port: int, workload: Workload, log: Path) -> tuple[int, int]:
    """The reads and the hits. The log is drained as it comes, so that the server never holds it."""
    found, logged = [], bytearray()
    with connect(port) as watcher, connect(port) as connection:
        watcher.sendall(kind.watch)
        logged += watcher.recv(64)
        client = kind(connection)
        for operation, entry in workload.paced():
            if operation == READ:
                found.append(client.get(entry.name))
            if operation == DELETE:
                client.delete(entry.name)
            elif operation != READ or not found[-1]:
                client.set(entry)
            while select.select([watcher], [], [], 0)[0]:
                logged += _receive(watcher)
        client.get(_LAST_KEY)
        while _LAST_KEY.encode() not in logged[-200:]:
            logged += _receive(watcher)
        client.replies.close()
    # redis-cli prints MONITOR's lines without the + that the protocol puts before each.
    lines = (line.removeprefix(b"+") for line in bytes(logged).splitlines())
    log.write_bytes(b"".join(line + b"\n" for line in lines if _LAST_KEY.encode() not in line))
    return len(found), sum(found)


def _receive(watcher: socket.socket) -> bytes:
    if received := watcher.recv(2**20):
        return received
    raise RuntimeError("the server closed the log.")
