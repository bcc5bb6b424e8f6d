"""What the four servers have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from cachebench.servers.http.gaps import Gap
from cachebench.servers.spelling import parse_seconds, parse_size
from cachebench.simulator.events import (
    EventStream,
    stream_of,
)
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.simulator.setup import Feature
from cachebench.support.errors import OptionError
from cachebench.trace import Trace

_LATEST_TIME = 1e11  # Beyond it a server's timers would be lost in a float's rounding.


@dataclass(frozen=True)
class Server(Policy):
    """A real server. Its fields are its settings, with its own names, spellings and defaults."""

    honours = Feature.WRITES | Feature.TTL_FOR
    tracks_validity = True

    name: ClassVar[str]
    memory_step: ClassVar[int] = 1024
    """Its memory is set in whole multiples of this many bytes."""

    def replay(self, run: Run) -> Outcome:
        trace = run.trace
        if not trace.has_clock:
            raise OptionError(
                f"-p {self.name} runs on a clock, and this trace has none. "
                "Name its column with --time-col, or use -p lru."
            )
        if max(-trace.time[0], trace.time[-1]) > _LATEST_TIME:
            raise OptionError(
                f"-p {self.name}: the trace's times run over thousands of years. "
                "Give their unit with --time-unit."
            )
        return self.serve(run, stream_of(run, for_server=True, with_versions=run.in_bytes))

    def prepare(self, trace: Trace) -> Trace:
        """The log as this server's cache sees it. All the policies of its replay get that trace."""
        return trace

    @property
    def groups_by(self) -> str | None:
        """The attribute by which its results are broken down, unless the user names another."""
        return None

    def gaps(self, trace: Trace) -> list[Gap]:
        """What a replay of this log does not know."""
        return []

    def overridden(self, typed: Mapping[str, Any]) -> Self:
        """This server, as its files set it up, but for the settings that the user typed."""
        return replace(self, **typed)

    @abstractmethod
    def serve(self, run: Run, stream: EventStream) -> Outcome: ...

    @abstractmethod
    def config(self, capacity: int) -> list[str]:
        """The lines that give the real server these settings and this many bytes."""

    def typed(self) -> str:
        """As `-p` takes it."""
        settings = ((field, getattr(self, field.name)) for field in fields(self))
        changed = (
            f"{field.name.replace('_', '-')}={'on' if value is True else value}"
            for field, value in settings
            if field.metadata and value != field.default
        )
        return ":".join([self.name, *changed])

    def _seconds(self, setting: str) -> float:
        seconds = parse_seconds(getattr(self, setting))
        self._require(setting, seconds is not None, "a time such as 30s, 10m or 1h")
        return seconds or 0.0

    def _bytes(self, setting: str) -> int:
        size = parse_size(getattr(self, setting))
        self._require(setting, size is not None and size < 2**53, "a size such as 512k or 10m")
        return size or 0

    def _require_within(self, setting: str, least: float, most: float) -> None:
        self._require(setting, least <= getattr(self, setting) <= most, f"{least} to {most:,}")

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            setting = f"{name.replace('_', '-')}={getattr(self, name)}"
            raise OptionError(f"{setting} is out of range: give {expected}.")
