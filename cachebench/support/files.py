"""Output files, written whole or not at all, and never over an input."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cachebench.support.errors import OutputError

PathLike = str | os.PathLike[str]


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


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()
