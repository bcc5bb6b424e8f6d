"""What the configurations of servers share: directives, and includes within limits."""

import glob
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cachebench.support.errors import InputError
from cachebench.support.text import printable
from cachebench.support.units import format_bytes

MAX_BYTES, MAX_FILES, MAX_INCLUDE_DEPTH = 4 << 20, 2000, 16
_MOST_WILD_FOLDERS = 2
_HOMES = ("nginx", "redis", "varnish")

Chain = tuple[Path, ...]
"""A file, after those that include it."""


@dataclass(frozen=True)
class Directive:
    name: str
    args: tuple[str, ...]
    file: str
    line: int
    children: tuple["Directive", ...] = ()
    start: int = 0
    """Where it begins in its file's text, as `Config.texts` has it."""
    end: int = 0
    """Just after its `;`, or its block's `}`."""
    spans: tuple[tuple[int, int], ...] = ()
    """Where each of `args` begins and ends, with any quotes."""
    opening: int = 0
    """Just after its block's `{`; 0 if it has no block."""

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line:,}"

    def walk(self) -> Iterator["Directive"]:
        yield self
        for child in self.children:
            yield from child.walk()


class Includes:
    """Reads the files of one configuration."""

    def __init__(self, main: Path, edited: Mapping[str, str] | None = None) -> None:
        self._folder, self._edited = main.parent, edited or {}
        self.texts: dict[str, str] = {}
        self._bytes = self._files = 0
        self.warnings: list[str] = []

    def read(self, file: Path) -> str:
        try:
            with file.open("rb") as opened:
                content = opened.read(MAX_BYTES - self._bytes + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{file}: cannot be read ({cause}). Check the path.") from error
        self._bytes += len(content)
        if self._bytes > MAX_BYTES:
            raise InputError(
                f"{file}: the configuration is larger than the limit of {format_bytes(MAX_BYTES)}. "
                "Give a file with only the directives of the log and the cache."
            )
        encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        text = content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        return self.texts.setdefault(str(file), self._edited.get(str(file), text))

    def follow(self, include: Directive, chain: Chain) -> Iterator[tuple[str, Chain]]:
        """The text of each file that `include` names. One that is absent gives a warning."""
        for pattern in include.args[:1]:
            files = self._matches(pattern)
            self._files += max(len(files), 1)
            if self._files > MAX_FILES or len(chain) > MAX_INCLUDE_DEPTH:
                raise InputError(
                    f"{include.place}: the includes pass the limit of {MAX_FILES:,} files, or of "
                    f"{MAX_INCLUDE_DEPTH} within each other. Check that none includes itself."
                )
            if not files and not pattern.endswith("mime.types"):
                self.warnings.append(
                    f"{include.place}: include {printable(pattern, 80)} names no file here, so "
                    "whatever it sets is not known."
                )
            for file in files:
                yield self.read(file), (*chain, file)

    def _matches(self, pattern: str) -> list[Path]:
        """A copy of a server's folder still says /etc/nginx/, so it is looked in first."""
        parts = Path(pattern).parts
        if sum(map(glob.has_magic, parts[:-1])) > _MOST_WILD_FOLDERS or "\0" in pattern:
            return []
        homes = [at + 1 for at, part in enumerate(parts[:-1]) if part in _HOMES]
        copied = [str(Path(*parts[at:])) for at in homes if Path(pattern).is_absolute()]
        for each in (*copied, pattern):
            names = islice(glob.iglob(each, root_dir=self._folder), MAX_FILES + 1)  # noqa: PTH207
            with suppress(OSError):
                if files := sorted(filter(Path.is_file, map(self._folder.joinpath, names))):
                    return files
        return []
