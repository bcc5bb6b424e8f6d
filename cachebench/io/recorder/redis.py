"""A running Redis or Valkey."""

from __future__ import annotations

import math
import re
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.fields.numbers import parse_decimals
from cachebench.io.readers.formats.key_value.redis import qualify, read_blocks
from cachebench.io.readers.rows.table import RowBatch
from cachebench.io.recorder.live import LiveServer, RefusedError, ServerError, Statistics
from cachebench.io.recorder.redis_link import Command, Link
from cachebench.support.deferred import pl
from cachebench.support.units import format_bytes

COMMANDS_A_SECOND = 10_000

_PAGE = 50  # Keys that are asked about at once.
_ELEMENTS_MEASURED = 1000  # Of each collection. The default of 5 can be off by a factor of 10.
_OWN_MEMORY = 300 << 10  # Two clients, and a latency histogram for each command that is new.
_SETTINGS = ("maxmemory*", "lfu-*", "hz", "active-expire-effort")
_STATISTICS = """
    used_memory used_memory_startup mem_not_counted_for_evict mem_clients_normal maxmemory
    connected_clients client_recent_max_output_buffer instantaneous_ops_per_sec uptime_in_seconds
    keyspace_hits keyspace_misses evicted_keys expired_keys
""".split()  # noqa: SIM905
_SOME_LAG, _MOST_LAG = 0.5, 5.0  # Seconds.
_ESCAPES = {**{byte: f"\\x{byte:02x}" for byte in range(256) if not 32 <= byte < 127}}
_ESCAPES |= {ord(byte): f"\\{name}" for byte, name in zip('\\"\n\r\t\a\b', '\\"nrtab', strict=True)}
_SURVEYED = {"key": pl.String, "time": pl.Float64, "type": pl.String, "size": pl.Int64}
_SURVEYED |= dict.fromkeys(("ttl", "idle", "frequency"), pl.Float64)


class LiveRedis(LiveServer):
    counters = ("keyspace_hits", "keyspace_misses")
    example = b"".join(
        b"1.0 [2 lua] %s\n" % command
        for command in (b'"SET" "k" "v" "EXAT" "9"', b'"SADD" "k" "1"', b'"ZDIFF" "1" "k"')
    )

    def __init__(self, url: str) -> None:
        self._link, self._monitor = Link(url), Link(url, waits_for_ever=True)
        self.place, self.warnings = self._link.place, []
        self._databases: dict[int, int] = {}
        self._selected, self._free_at = 0, 0.0

    def connect(self) -> None:
        info = self._info()
        self.name = "valkey" if "valkey_version" in info else "redis"
        self.version = info.get(f"{self.name}_version", "")
        known = ("maxmemory", "maxmemory_policy")
        self.settings = {name.replace("_", "-"): info[name] for name in known if name in info}
        try:
            for pattern in _SETTINGS:
                words = [word.decode() for word in self._link.call("CONFIG GET", pattern)]
                self.settings |= zip(words[::2], words[1::2], strict=True)
        except RefusedError as error:
            self.warnings.append(
                f"{error}, so maxmemory and its policy come from INFO, and the other settings are "
                "taken as the defaults. If they differ, give them with -p."
            )

    def close(self) -> None:
        self._monitor.close()
        self._link.close()

    def _info(self) -> dict[str, str]:
        lines = self._link.call("INFO").decode(errors="replace").splitlines()
        return {name: value for name, _, value in (line.partition(":") for line in lines)}

    def statistics(self) -> Statistics:
        info = self._info()
        found = {name: float(info[name]) for name in _STATISTICS if info.get(name, "").isdigit()}
        counts = {
            int(name[2:]): tuple(map(int, re.findall(r"\d+", value)[:2]))
            for name, value in info.items()
            if re.fullmatch(r"db\d+", name)
        }
        self._databases = {database: keys for database, (keys, _) in counts.items()}
        return found | {
            "keys": sum(self._databases.values()),
            "expires": sum(expires for _, expires in counts.values()),
            "errorstat_OOM": float(info.get("errorstat_OOM", "0").rpartition("=")[2]),
        }

    def cost(self, statistics: Statistics) -> str:
        if (free := self._headroom(statistics)) < _OWN_MEMORY and not statistics["errorstat_OOM"]:
            raise ServerError(
                f"it has only {format_bytes(max(free, 0))} of maxmemory left and no key that it "
                "may evict, so a recording could make it refuse writes. Give it 1mb more first"
            )
        rate = statistics.get("instantaneous_ops_per_sec", 0)
        return (
            f"MONITOR sends a copy of each of its {rate:,.0f} commands a second, which can halve "
            "the throughput of a server that is fully busy. "
            f"Recording takes up to {format_bytes(_OWN_MEMORY)} of its memory. Keys are surveyed "
            f"before and after, with at most {COMMANDS_A_SECOND:,} reading commands a second."
        )

    def _headroom(self, statistics: Statistics) -> float:
        """The memory that it can give without refusing a write."""
        policy, limit = self.settings.get("maxmemory-policy", ""), statistics.get("maxmemory")
        evicts = policy.startswith("allkeys") or (policy != "noeviction" and statistics["expires"])
        return math.inf if evicts or not limit else limit - statistics.get("used_memory", 0)

    def survey(self, most: int) -> Iterator[pl.DataFrame]:
        """SCAN goes by the keys' hashes, so its start is a random sample."""
        databases = dict(self._databases)
        for database, keys in databases.items():
            # A small database is worth more than its share, since it holds other kinds of key.
            share = max(keys / sum(databases.values()), 0.2 / len(databases))
            quota = math.inf if sum(databases.values()) <= most else most * share
            self._select(database)
            cursor, names, pages = None, set[bytes](), list[pl.DataFrame]()
            while cursor != b"0" and len(names) < min(quota, 2 * most):
                ((cursor, page),) = self._ask([("SCAN", cursor or 0, "COUNT", _PAGE)])
                pages.append(self._measure(database, [each for each in page if each not in names]))
                names.update(page)
                yield pages[-1].clear()
            found = pl.concat(pages).drop_nulls("size")
            weight = 1.0 if cursor == b"0" else max(keys / max(len(found), 1), 1.0)
            yield found.with_columns(weight=pl.lit(weight))

    def measure(self, keys: pl.Series) -> Iterator[pl.DataFrame]:
        for start in range(0, len(keys), 20 * _PAGE):
            named: dict[int, list[bytes]] = {}
            for database, name in map(_unspelled, keys[start : start + 20 * _PAGE]):
                named.setdefault(database, []).append(name)
            for database, names in named.items():
                self._select(database)
                for first in range(0, len(names), _PAGE):
                    yield self._measure(database, names[first : first + _PAGE])

    def _measure(self, database: int, names: Sequence[bytes]) -> pl.DataFrame:
        sizes = self._ask([("MEMORY USAGE", n, "SAMPLES", _ELEMENTS_MEASURED) for n in names])
        is_lfu = self.settings.get("maxmemory-policy", "").endswith("lfu")
        questions = ("TYPE", "PTTL", "OBJECT FREQ" if is_lfu else "OBJECT IDLETIME")
        present = [name for name, size in zip(names, sizes, strict=True) if isinstance(size, int)]
        answers = iter(self._ask([(each, name) for name in present for each in questions]))
        rows, now = list[tuple[Any, ...]](), time.monotonic()
        for name, size in zip(names, sizes, strict=True):
            kind, ttl, use = (next(answers) if isinstance(size, int) else None for _ in questions)
            key, use = _spelled(database, name), use if isinstance(use, int) else None
            if size is None or ttl == -2:
                rows.append((key, now, None, None, None, None, None))
            elif isinstance(kind, bytes) and isinstance(ttl, int):
                uses = (None, use) if is_lfu else (use, None)
                seconds = math.inf if ttl < 0 else ttl / 1000
                rows.append((key, now, kind.decode(errors="replace"), size, seconds, *uses))
        return pl.DataFrame(rows, _SURVEYED, orient="row")

    def _select(self, database: int) -> None:
        if database != self._selected:
            self._link.call("SELECT", database)
            self._selected = database

    def _ask(self, commands: Sequence[Command]) -> list[Any]:
        """At a limited rate. A key of another shard gives no answer, and any other refusal ends
        the survey, unless it is of OBJECT, without which a survey is still of use."""
        if not commands:
            return []
        time.sleep(max(self._free_at - time.monotonic(), 0))
        self._free_at = time.monotonic() + len(commands) / COMMANDS_A_SECOND
        replies = self._link.pipeline(commands)
        for (name, *_), reply in zip(commands, replies, strict=True):
            is_refused = isinstance(reply, RefusedError) and not name.startswith("OBJECT")
            if is_refused and not re.search(r"\((MOVED |ASK )?\d+ \S*:\d+\)", str(reply)):
                raise reply
        return replies

    def watch(self) -> None:
        self._monitor.call("MONITOR")
        self._monitor.guard()

    def unwatch(self) -> None:
        self._monitor.close()

    def receive(self) -> bytes:
        return self._monitor.receive()

    def time_of(self, line: bytes) -> float | None:
        return float(line[: line.index(b" ")])

    def strain(self, first: Statistics, latest: Statistics, lag: float) -> str | None:
        """What MONITOR cannot send waits in the server's memory, where it evicts keys."""
        allowed = min(max(0.02 * (latest.get("maxmemory") or math.inf), 128 << 10), 32 << 20)
        waiting = latest.get("client_recent_max_output_buffer", 0)
        is_held = waiting > min(allowed, max(self._headroom(first) / 2, 64 << 10))
        if lag > _MOST_LAG or (lag > _SOME_LAG and is_held):
            return f"it fell behind the server by {lag:.1f} s, which takes the server's memory"
        return None

    def parse(self, blocks: Iterable[Block]) -> Iterator[tuple[RowBatch, pl.DataFrame]]:
        salt = secrets.randbits(63)
        for rows in read_blocks(blocks, salt=salt):
            texts = {name: rows.cells(name) for name in ("op", "command", "client", "mode")}
            texts["elements"] = rows.cells("elements")
            texts["key"] = qualify(rows.cells("db"), rows.cells("name"))
            frame = pl.DataFrame({name: cells.to_polars() for name, cells in texts.items()})
            yield (
                rows,
                frame.with_columns(
                    command=pl.col("command").str.to_lowercase(),
                    client=pl.col("client").hash(salt) % 2**24,
                    time=parse_decimals(rows.cells("time")).to_floats(),
                    size=pl.lit(rows.columns["size"]),
                    ttl=pl.lit(rows.columns["ttl"]),
                ),
            )


def _spelled(database: int, name: bytes) -> str:
    """A key as the reader of MONITOR gives it."""
    return (f'"{database}"' if database else "") + name.decode("latin-1").translate(_ESCAPES)


def _unspelled(key: str) -> tuple[int, bytes]:
    _, database, name = key.split('"', 2) if key.startswith('"') else ("", "0", key)
    return int(database), name.encode().decode("unicode_escape").encode("latin-1")
