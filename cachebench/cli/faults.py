"""How a command ends when it cannot go on: with one line and a status, never with a traceback."""

import errno
import io
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

import typer

from cachebench.cli.console import complain
from cachebench.support.errors import CachebenchError

_INTERRUPTED = 130
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_LARGEST_LIBRARY = 256 << 20


@contextmanager
def ending_cleanly() -> Iterator[None]:
    _notice_short_writes()
    try:
        try:
            yield
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except KeyboardInterrupt:
        _leave(_INTERRUPTED)
    except typer.Exit as stop:
        _leave(stop.exit_code)
    except SystemExit as stop:
        _leave(stop.code)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        _leave(1)
    except BaseException as error:  # A panic in polars is no Exception.
        if (message := _explain(error)) is None:
            raise
        complain("error", message)
        _leave(2)


def _explain(error: BaseException) -> str | None:
    if isinstance(error, CachebenchError):
        return str(error)
    if _is_out_of_memory(error):
        return "out of memory. Read less with --sample or --limit, or use fewer cores with -j."
    if not isinstance(error, OSError) or error.errno is None:
        return None
    if error.errno in _NO_ROOM:
        place = error.filename or "the output"
        return f"{place} cannot be written: {error.strerror}. Make room, or send it elsewhere."
    return f"{error.filename or 'reading or writing failed'}: {error.strerror}."


def _is_out_of_memory(error: BaseException) -> bool:
    """Threads and libraries that are refused memory fail in many ways, so we ask for some, too."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    try:
        mmap.mmap(-1, _LARGEST_LIBRARY, access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return True
    return False


def _notice_short_writes() -> None:
    """Under PYTHONUNBUFFERED, a write that a full disk cuts short would pass for a whole one."""
    if isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        text = sys.stdout
        binary = io.BufferedWriter(io.FileIO(text.fileno(), "w", closefd=False))
        sys.stdout = io.TextIOWrapper(binary, text.encoding, text.errors, line_buffering=True)


def _leave(status: str | int | None) -> NoReturn:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # Python would try again at exit, and complain.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if status == _INTERRUPTED:  # Do not wait for a thread that is compiling or sorting.
        os._exit(_INTERRUPTED)
    sys.exit(status)
