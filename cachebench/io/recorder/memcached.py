"""A running memcached."""

from __future__ import annotations

import math
import re
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from urllib.parse import urlsplit

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.formats.key_value.memcached import read_blocks, unquoted
from cachebench.io.readers.rows.table import RowBatch
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.recorder.live import LiveServer, RefusedError, ServerError, Statistics
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError

_PATIENCE = 10.0  # Seconds.
_SETTINGS = (
    "maxbytes",
    "growth_factor",
    "chunk_size",
    "item_size_max",
    "slab_automove",
    "evictions",
)
_STATISTICS = """
    uptime time bytes get_hits get_misses cmd_get cmd_touch evictions delete_hits delete_misses
    incr_hits incr_misses decr_hits decr_misses log_worker_dropped log_watcher_skipped
""".split()  # noqa: SIM905
_MOST_DROPPED = 0.01  # Of the gets.


class _Link:
    def __init__(self, address: tuple[str, int] | str) -> None:
        try:
            if isinstance(address, str):
                self.socket = socket.socket(socket.AF_UNIX)
                self.socket.settimeout(_PATIENCE)
                self.socket.connect(address)
            else:
                self.socket = socket.create_connection(address, _PATIENCE)
        except OSError as error:
            raise ServerError(f"the connection failed ({error.strerror or error})") from None
        self._replies = self.socket.makefile("rb")

    def ask(self, command: str) -> Iterator[bytes]:
        """The lines of the reply, up to END."""
        with suppress(OSError):  # The read then fails too.
            self.socket.sendall(f"{command}\r\n".encode())
        while (line := self.receive()) != b"END":
            if re.match(rb"[A-Z_]*ERROR|-ERR|BUSY|BADCLASS|NOTSTARTED|LOCKED|WATCHER_", line):
                raise RefusedError(f"it refuses `{command}` ({line[:80].decode('latin-1')})")
            yield line

    def receive(self) -> bytes:
        with suppress(OSError):
            if (line := self._replies.readline(1 << 16)).endswith(b"\n"):
                return line.rstrip()
        raise ServerError("the connection was lost")

    def close(self) -> None:
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
        self._replies.close()
        self.socket.close()


class LiveMemcached(LiveServer):
    name = "memcached"
    counters = ("get_hits", "get_misses")
    example = b"ts=1.1 gid=1 type=item_get key=k status=found clsid=1 cfd=9 size=1\n"

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            if "@" in url or not (parts.hostname or parts.path):
                raise ValueError
            self._address = (parts.hostname, parts.port or 11211) if parts.hostname else parts.path
        except ValueError:
            raise OptionError(
                "the URL is not understood. Write memcached://HOST:PORT, or memcached:///PATH for "
                "a socket. A memcached that needs a password cannot be recorded."
            ) from None
        self.place, self.warnings = parts.netloc or parts.path, []
        self._links: list[_Link] = []

    def connect(self) -> None:
        self._links.append(_Link(self._address))
        self.version = self._stats("stats").get("version", "")
        stated = self._stats("stats settings")
        self.settings = {name: stated[name] for name in _SETTINGS if name in stated}

    def close(self) -> None:
        for link in self._links:
            link.close()

    def _stats(self, command: str) -> dict[str, str]:
        lines = (line.decode("latin-1").split(" ", 2) for line in self._links[0].ask(command))
        return {words[1]: words[2] for words in lines if len(words) == 3}

    def statistics(self) -> Statistics:
        stated = self._stats("stats")
        found = {name: float(stated[name]) for name in _STATISTICS if name in stated}
        slabs = self._stats("stats slabs")
        for name, pages in slabs.items():
            if name.endswith(":total_pages"):
                found[f"pages_of_{slabs[name.replace('total_pages', 'chunk_size')]}"] = float(pages)
        return found | {"keys": float(stated.get("curr_items", 0))}

    def cost(self, statistics: Statistics) -> str:
        return (
            "`watch` sends a line for each command, which slows a server that is fully busy. It "
            "takes none of the memory for items. Keys are surveyed first, by the LRU crawler."
        )

    def survey(self, most: int) -> Iterator[pl.DataFrame]:
        """The crawler goes by the keys' hashes, so its start is a random sample."""
        statistics, now, lines = self.statistics(), time.monotonic(), []
        weight = 1.0
        with closing(_Link(self._address)) as link:
            for line in link.ask("lru_crawler metadump hash"):
                lines.append(line.decode("latin-1"))
                if len(lines) >= most:
                    weight = max(statistics["keys"] / most, 1.0)
                    break
        text = pl.Series(lines, dtype=pl.String)
        expiry, used, size = (
            text.str.extract(rf" {name}=(-?\d+)").cast(pl.Int64) for name in ("exp", "la", "size")
        )
        keys = unquoted(Cells.of_text(text.str.extract(r"key=(\S+)"))) if lines else None
        found = pl.DataFrame({"key": keys.to_polars() if keys else text, "size": size})
        yield found.with_columns(
            time=pl.lit(now),
            ttl=pl.when(expiry < 0).then(math.inf).otherwise(expiry - statistics["time"]),
            idle=(statistics["time"] - used).clip(0),
            weight=pl.lit(weight),
        ).drop_nulls()

    def measure(self, keys: pl.Series) -> Iterator[pl.DataFrame]:
        return iter(())

    def watch(self) -> None:
        has_deletions = tuple(map(int, re.findall(r"\d+", self.version)[:3])) >= (1, 6, 20)
        self._links.append(link := _Link(self._address))
        next(link.ask("watch fetchers mutations" + " deletions" * has_deletions))
        link.socket.settimeout(None)

    def unwatch(self) -> None:
        self._links[-1].close()

    def receive(self) -> bytes:
        return self._links[-1].receive()

    def time_of(self, line: bytes) -> float | None:
        found = re.match(rb"ts=(\d+)\.(\d+)", line)
        return int(found[1]) + int(found[2]) / 1e6 if found else None

    def strain(self, first: Statistics, latest: Statistics, lag: float) -> str | None:
        """memcached holds no backlog. It drops the lines instead."""
        worker, watcher, gets = (
            latest.get(name, 0) - first.get(name, 0)
            for name in ("log_worker_dropped", "log_watcher_skipped", "cmd_get")
        )
        if worker + watcher > _MOST_DROPPED * gets:
            return f"it fell behind the server, which dropped {worker + watcher:,.0f} lines"
        return None

    def parse(self, blocks: Iterable[Block]) -> Iterator[tuple[RowBatch, pl.DataFrame]]:
        for rows in read_blocks(blocks):
            names = ("key", "op", "status", "size", "ttl")
            frame = pl.DataFrame({name: rows.cells(name).to_polars() for name in names})
            numbers = pl.col("size", "ttl").cast(pl.Int64, strict=False)
            yield rows, frame.with_columns(numbers, time=pl.lit(rows.columns["time"]) / 1e6)
