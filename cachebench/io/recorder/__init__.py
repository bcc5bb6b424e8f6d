"""Records the commands and the keys of a live Redis, Valkey or memcached."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.recorder.hashing import hider_of
from cachebench.io.recorder.live import LiveServer, ServerError
from cachebench.io.recorder.memcached import LiveMemcached
from cachebench.io.recorder.redis import LiveRedis
from cachebench.io.recorder.session import Session
from cachebench.io.writers.recording import Spool
from cachebench.support import progress
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError, OutputError
from cachebench.support.files import PathLike, check_output
from cachebench.support.units import format_duration, parse_duration, require_count

__all__ = ["Recorded", "record"]

# A process that is suspended would leave the log to pile up in the server, so Ctrl-Z ends it too.
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP")


@dataclass(frozen=True)
class Recorded:
    """What `record` wrote."""

    file: str
    bytes: int
    server: str
    version: str
    seconds: float
    reads: int
    changes: int
    """Writes, deletes and new times to live."""
    keys: int
    """Those that the server held."""
    surveyed: int
    hit_ratio: float | None
    """By the server's own counters."""
    stopped_because: str | None
    """What went wrong, if the recording was cut short by anything but the user."""
    warnings: tuple[str, ...]


def record(
    url: str,
    output: PathLike,
    duration: str | float = "10min",
    *,
    hash_keys: bool = False,
    survey: str | int = 25_000,
) -> Recorded:
    """Record a live server, with commands that only read. No value or password is stored.

    Ctrl-C ends it early. So does a fault, which the result then names. Both keep what it has.

    Args:
        url: `redis://HOST:PORT`, `rediss://` for TLS, `unix:///PATH`, or `memcached://HOST:PORT`.
        output: The Parquet file to write.
        duration: Seconds, or text such as `"10min"`.
        hash_keys: Hide each key, and keep only the patterns that many keys share.
        survey: The most keys whose size and time to live are asked, before and again after.
    """
    seconds = parse_duration(duration) if isinstance(duration, str) else duration
    if not seconds or not seconds > 0:
        raise OptionError("--for needs a duration, such as 60s or 10min.")
    most_keys = require_count(survey, "--survey")
    server = LiveMemcached(url) if url.lower().startswith("memcached:") else LiveRedis(url)
    check_output(output, [".parquet"])
    spool = Spool(output)
    try:
        with closing(server), _ending_signals() as stop:
            session = Session(server, spool, most_keys, stop.is_set)
            _run(server, session, seconds, stop)
            server.close()
            return _save(session, spool, output, hash_keys)
    except ServerError as error:
        raise InputError(f"cannot record {server.place}: {error}.") from None
    except OSError as error:
        raise OutputError(f"{output}: cannot be written: {error.strerror}.") from error
    finally:
        spool.release()


def _run(server: LiveServer, session: Session, seconds: float, stop: threading.Event) -> None:
    server.connect()
    statistics = server.statistics()
    progress.notice(
        f"recording {server.name} {server.version} at {server.place} for "
        f"{format_duration(seconds)}. {server.cost(statistics)} Ctrl-C ends it early."
    )
    list(server.parse([Block(server.example, 1)]))
    session.survey_before(int(statistics["keys"]))
    if stop.is_set():
        raise KeyboardInterrupt
    session.follow(seconds)
    session.survey_after(lambda: stop.is_set() or bool(session.fault))


def _save(session: Session, spool: Spool, output: PathLike, hash_keys: bool) -> Recorded:
    header, hide = session.header(), None
    if hash_keys:
        parts = [spool.surveys()["key"], *(part["key"].unique() for part in spool.events("key"))]
        hide = hider_of(pl.concat(parts).unique().sort())
    is_whole = spool.write(header, lambda rows: session.on_one_clock(hide(rows) if hide else rows))
    is_event = pl.col("survey").is_null()
    totals = pl.scan_parquet(Path(output), glob=False).select(
        seconds=pl.col("time").filter(is_event).max() - pl.col("time").filter(is_event).min(),
        reads=(pl.col("op") == "read").sum(),
        changes=(pl.col("op") != "read").sum(),
        surveyed=(pl.col("survey") == "before").sum(),
    )
    counts = totals.fill_null(0).collect().row(0, named=True)
    counters = header["counters"] or [[0, 0, 0]]
    hits, misses = (counters[-1][column] - counters[0][column] for column in (1, 2))
    idle = "the server had no reads in that time, so there is nothing to replay."
    return Recorded(
        file=str(output),
        bytes=Path(output).stat().st_size,
        server=header["server"],
        version=header["server_version"],
        keys=int(header["statistics"].get("keys", 0)),
        hit_ratio=hits / (hits + misses) if hits + misses else None,
        stopped_because=session.fault or (None if is_whole else "the disk takes no more"),
        warnings=(*header["warnings"], *[idle] * (not counts["reads"])),
        **counts,
    )


@contextmanager
def _ending_signals() -> Iterator[threading.Event]:
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        getattr(signal, name) for name in _ENDING_SIGNALS if is_main and hasattr(signal, name)
    ]
    # Under nohup, the terminal's going away is no reason to stop.
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
