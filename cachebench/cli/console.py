"""Where the command line speaks: results to standard output, all else to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cachebench.support.files import PathLike, check_output
from cachebench.support.progress import Preview, Update
from cachebench.support.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.progress import Progress

    from cachebench.support.result import Result

_MOST_PREVIEWS = 16  # Lines.


def complain(kind: str, message: str) -> None:
    lines = "\n".join(printable(line) for line in message.split("\n"))
    if sys.stderr is not None:
        with suppress(OSError):  # A note that cannot be given must not cost the result.
            print(f"{kind}: {lines}", file=sys.stderr)


def show(shown: "RenderableType") -> str:
    """Print at 80 columns, whatever the terminal, so that the output is the same everywhere."""
    from rich.console import Console

    console = Console(width=80, markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        console.print(shown, crop=False)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    print(text.encode(console.encoding, "backslashreplace").decode(console.encoding), flush=True)
    return text


def check_outputs(
    view: str, outputs: Sequence[Path] | None, inputs: Iterable[PathLike | None]
) -> None:
    """Refuse a bad `-o` before the work starts."""
    from cachebench.report.formats import FORMATS

    sources = [source for source in inputs if source is not None]
    for output in outputs or ():
        check_output(output, FORMATS[view], sources)


def deliver(result: "Result", as_json: bool, outputs: Sequence[Path] | None = None) -> None:
    """Save `result` to each output, then print it, and the warnings that it does not hold."""
    from cachebench import report

    page = None
    try:
        for output in outputs or ():
            result.save(output)
            page = output if output.suffix.lower() == ".html" else page
    finally:  # Long work is not lost to a full disk.
        said = ""
        if as_json:
            print(report.as_json(result), flush=True)
        else:
            said = " ".join(show(report.render(result, page)).split())
        for warning in result.warnings:
            if warning not in said:
                complain("warning", warning)


class TerminalWatcher:
    """Draws progress bars, on a terminal only, and gives each notice once."""

    def __init__(self) -> None:
        self._bars: Progress | None = None
        self._previews: list[str] = []
        self._noticed: set[str] = set()

    @contextmanager
    def task(self, label: str, total: float | None) -> Iterator[Update]:
        if sys.stderr is None or not sys.stderr.isatty():
            yield lambda _done: None
            return
        with self._live_bars() as bars:
            task = bars.add_task(printable(label, 40), total=total)
            try:
                yield lambda done: bars.update(task, completed=done)
            finally:
                bars.remove_task(task)

    @contextmanager
    def previews(self) -> Iterator[Preview]:
        if self._bars is not None:  # It is a step of other work, whose result is another.
            yield lambda _line: None
            return
        try:
            yield lambda line: self._previews.append(printable(line, 79))
        finally:
            self._previews.clear()

    def notice(self, message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            complain("note", message)

    @contextmanager
    def _live_bars(self) -> Iterator["Progress"]:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
        from rich.text import Text

        if self._bars is not None:
            yield self._bars
            return
        previews = self._previews

        class Bars(Progress):
            def get_renderables(self) -> Iterator["RenderableType"]:
                if previews:
                    yield Text("\n".join(["miss ratios so far", *previews[-_MOST_PREVIEWS:]]))
                yield from super().get_renderables()

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Bars(*columns, console=Console(stderr=True), transient=True) as self._bars:
            try:
                yield self._bars
            finally:
                self._bars = None
