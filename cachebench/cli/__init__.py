"""The command line. Each command is one thin file: parse, call the library, print.

Nothing here imports the library at the top of a file, so that `--help` answers at once.
"""

import atexit
import gc
import os
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated

import typer

from cachebench.cli.console import TerminalWatcher
from cachebench.cli.faults import ending_cleanly
from cachebench.cli.shortcut import read_plainly
from cachebench.support import progress
from cachebench.support.version import __version__

COMMANDS = (
    "replay",
    "tune",
    "record",
    "inspect",
    "fit",
    "predict",
    "timers",
    "synth",
    "convert",
    "sweep",
    "policies",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cachebench {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """How far is a cache from the best that any policy could do, and what should run instead?

    \b
    Example:
      cachebench replay access.log -c 1%,10%
    """


def make_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are too small to share out.
    gc.set_threshold(500_000)  # Imports make many objects, and little garbage.
    atexit.register(gc.freeze)  # Spares the last collection, which is slow after so many imports.
    with ending_cleanly(), progress.watched_by(TerminalWatcher()):
        _run(*sys.argv[1:])


def _run(name: str = "", *words: str) -> None:
    if name == "replay" and os.name == "posix":  # On Windows, typer also expands patterns.
        command = import_module(f"{__name__}.{name}").command
        if (arguments := read_plainly(command, words)) is not None:
            command(**arguments)
            return
    make_app([name] if name in COMMANDS else COMMANDS)(prog_name="cachebench")
