"""Takes a server's log off the network as fast as it comes, so that the server never holds it."""

import math
import threading
import time
from collections import deque

from cachebench.io.recorder.live import LiveServer, ServerError
from cachebench.support.units import format_bytes

_MOST_WAITING = 256 << 20
_CLOCK_CHECKS = 0.02  # Seconds between two looks at a line's time.


class Feed:
    def __init__(self, server: LiveServer) -> None:
        self._server = server
        self._lines: deque[bytes] = deque()
        self._received = self._taken = 0
        self._lag = 0.0
        self._is_closed = False
        self.offset = -math.inf
        """The server's clock less `time.monotonic()`, by the line that came soonest."""
        self.heard_at = time.monotonic()
        self.fault: str | None = None
        """Why the log has ended."""
        server.watch()
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def take(self, most: float = math.inf) -> bytes:
        """The lines that have come, up to about `most` bytes."""
        lines, size = [], 0
        while self._lines and size < most:
            lines.append(line := self._lines.popleft())
            size += len(line)
        self._taken += size
        return b"\n".join([*lines, b""])

    @property
    def has_lines(self) -> bool:
        return bool(self._lines)

    def take_lag(self) -> float:
        """The most seconds by which a line came late, since the last call."""
        lag, self._lag = self._lag, 0.0
        return lag

    def close(self) -> None:
        self._is_closed = True
        self._server.unwatch()
        self._thread.join(1)

    def _drain(self) -> None:
        checked_at = 0.0
        try:
            while self._received - self._taken < _MOST_WAITING:
                self._lines.append(line := self._server.receive())
                self._received += len(line)
                self.heard_at = now = time.monotonic()
                if now - checked_at > _CLOCK_CHECKS and (logged := self._server.time_of(line)):
                    checked_at, self.offset = now, max(self.offset, logged - now)
                    self._lag = max(self._lag, now + self.offset - logged)
            self.fault = f"it fell behind the server by {format_bytes(_MOST_WAITING)} of commands"
            self._server.unwatch()
        except ServerError as error:
            self.fault = None if self._is_closed else str(error)
        except Exception:  # A client that is closed in the middle of a read fails in many ways.
            if not self._is_closed:
                self.fault = "the server's log cannot be read"
                self._server.unwatch()
