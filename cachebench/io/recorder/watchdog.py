"""Closes a connection that nobody reads.

It is a process of its own, so that it still runs while the recorder is suspended or stuck. It
imports nothing of the package, so that it starts at once.
"""

import os
import select
import socket
import subprocess
import sys
import time
from contextlib import suppress

PATIENCE = 1.0
"""Seconds for which much may lie unread. The two kernels' buffers hold the first megabytes."""

_MUCH = 48 << 10
_CLOSED_IT = 3  # Its exit status.


class Watchdog:
    def __init__(self, descriptor: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[descriptor],
            start_new_session=True,
        )

    def dismiss(self) -> bool:
        """Whether it had closed the connection."""
        if self._process.stdin is not None:
            self._process.stdin.close()
        return self._process.wait() == _CLOSED_IT


def _guard(descriptor: int) -> int:
    """Until standard input ends, as it also does if the recorder dies."""
    import fcntl
    import termios

    read_at = time.monotonic()
    while not select.select([sys.stdin], [], [], PATIENCE / 50)[0]:
        unread = fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4))
        if int.from_bytes(unread, sys.byteorder) < _MUCH:
            read_at = time.monotonic()
        elif time.monotonic() - read_at > PATIENCE:
            with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as connection:
                connection.shutdown(socket.SHUT_RDWR)
            return _CLOSED_IT
    return 0


if __name__ == "__main__":
    sys.exit(_guard(int(sys.argv[1])))
