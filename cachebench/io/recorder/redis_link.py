"""A connection to Redis or Valkey that can send only commands that read."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.connection import Connection, parse_url

from cachebench.io.recorder.live import RefusedError, ServerError
from cachebench.io.recorder.watchdog import Watchdog
from cachebench.support.errors import OptionError

READING_COMMANDS = (
    *("INFO", "CONFIG GET", "MONITOR", "SELECT", "SCAN"),
    *("TYPE", "PTTL", "MEMORY USAGE", "OBJECT IDLETIME", "OBJECT FREQ"),
)
"""None of them counts as a use of a key, for LRU or for LFU."""

Command = tuple[Any, ...]

_OWN_NAMES = ["driver_info"] if hasattr(redis, "DriverInfo") else ["lib_name", "lib_version"]
_PATIENCE = 10.0  # Seconds.
_BAD_URL = (
    "the URL is not understood. Write redis://[USER:PASSWORD@]HOST:PORT, rediss:// for TLS, or "
    "unix:///PATH. In a password, write / ? # and @ as %2F %3F %23 and %40."
)


class Link:
    def __init__(self, url: str, waits_for_ever: bool = False) -> None:
        try:
            url = re.sub(r"(?i)^valkey", "redis", url)
            parts, arguments = urlsplit(url), parse_url(url)  # type: ignore[no-untyped-call]
            # A password with a / in it ends the host early, and would be shown as one.
            is_misread = "@" in parts.path + parts.fragment + parts.query.partition("=")[0]
            if is_misread or not (arguments.get("host") or arguments.get("path")):
                raise ValueError
            if password := arguments.get("password") or os.environ.get("REDISCLI_AUTH"):
                arguments["password"] = password
            self.place: str = arguments.get("path") or (
                f"{arguments['host']}:{arguments.get('port', 6379)}"
            )
            self._password: str | None = password
            # Each command that is new to a server takes 25 KB of its memory, so there is no
            # HELLO, no name and no PING.
            arguments |= {"protocol": 2, "db": 0, **dict.fromkeys(_OWN_NAMES)}
            arguments |= {"client_name": None, "health_check_interval": 0}
            arguments |= {"decode_responses": False, "socket_connect_timeout": _PATIENCE}
            arguments["socket_timeout"] = None if waits_for_ever else _PATIENCE
            self._connection = arguments.pop("connection_class", Connection)(**arguments)
        except (ValueError, TypeError, redis.RedisError):
            raise OptionError(_BAD_URL) from None  # Their messages quote parts of the URL.
        self._is_lost = False
        self._watchdog: Watchdog | None = None

    def call(self, *command: Any) -> Any:
        (reply,) = self.pipeline([command])
        if isinstance(reply, RefusedError):
            raise reply
        return reply

    def pipeline(self, commands: Sequence[Command]) -> list[Any]:
        """The reply to each, or a `RefusedError`."""
        if others := {command[0] for command in commands} - set(READING_COMMANDS):
            raise ValueError(f"{others} may write")
        if self._is_lost:  # The client would connect again, in database 0.
            raise ServerError("the connection was lost")
        with self._explained():
            self._connection.send_packed_command(self._connection.pack_commands(commands))
            return [self._reply(command[0]) for command in commands]

    def guard(self) -> None:
        """Have the connection closed if it is no longer read. `_sock` is private to the client."""
        if os.name == "posix" and (socket := getattr(self._connection, "_sock", None)):
            self._watchdog = Watchdog(socket.fileno())

    def receive(self) -> bytes:
        try:
            line: bytes = self._connection.read_response()
        except (redis.RedisError, OSError):
            if self._watchdog and self._watchdog.dismiss():
                raise ServerError(
                    "it fell behind the server, which takes the server's memory"
                ) from None
            raise ServerError("the connection was lost") from None
        return line

    def close(self) -> None:
        self._connection.disconnect()
        if self._watchdog:
            self._watchdog.dismiss()

    def _reply(self, name: str) -> Any:
        try:
            return self._connection.read_response()
        except redis.ResponseError as error:
            return RefusedError(f"it refuses {name} ({self._said(error)})")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except redis.AuthenticationError:
            raise ServerError(
                "it needs a password, or refuses this one. Give it in the URL or in REDISCLI_AUTH"
            ) from None
        except (redis.RedisError, OSError, ValueError) as error:
            self._is_lost = True
            raise ServerError(f"the connection failed ({self._said(error)})") from None

    def _said(self, error: Exception) -> str:
        """A server that does not know a command quotes its arguments: a key, or the password."""
        said = str(error).partition(", with args")[0].partition("\n")[0]
        return (said.replace(self._password, "***") if self._password else said)[:160].rstrip(". ")
