"""Output files, written whole or not at all, and never over an input."""

import os
import re
import signal
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cachebench.support.errors import OutputError

PathLike = str | os.PathLike[str]

_ENDING_SIGNALS = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
_unfinished: set[Path] = set()


def check_output(
    path: PathLike, suffixes: Collection[str], inputs: Iterable[PathLike] = ()
) -> None:
    """Refuse, before any long work, a path that could not be written or that is an input."""
    target = Path(path)
    if not target.name.lower().endswith(tuple(suffix.lower() for suffix in suffixes)):
        raise OutputError(f"{target}: the extension chooses the format. Use {', '.join(suffixes)}.")
    if target.is_dir():
        raise OutputError(f"{target} is a folder. Name a file.")
    if not target.parent.is_dir():
        raise OutputError(f"{target}: there is no folder {target.parent}. Create it first.")
    if any(_same_file(target, Path(source)) for source in inputs):
        raise OutputError(f"{target} is also read or written by this command. Choose another name.")


@contextmanager
def written_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{os.urandom(4).hex()}.partial{target.suffix}")
    try:
        with _removed_if_killed(scratch):
            yield scratch
            scratch.replace(target)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror or error}.") from error
    except Exception as error:  # Polars has its own words for a failed write.
        if not (found := re.search(r"\(os error (\d+)\)|transport error", str(error))):
            raise
        cause = os.strerror(int(found[1])) if found[1] else "the disk may be full"
        raise OutputError(f"{path}: cannot be written: {cause}.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def _removed_if_killed(scratch: Path) -> Iterator[None]:
    """These signals end a process without unwinding it. A program's own handlers stay in place."""

    def end(number: int, _frame: object) -> None:
        for path in tuple(_unfinished):
            with suppress(OSError):
                path.unlink()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in _ENDING_SIGNALS if is_main and signal.getsignal(n) == signal.SIG_DFL]
    _unfinished.add(scratch)
    for number in numbers:
        signal.signal(number, end)
    try:
        yield
    finally:
        _unfinished.discard(scratch)
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()
