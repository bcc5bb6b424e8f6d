"""The command line. Each command is one thin file: parse, call the library, print.

Nothing here imports the library at the top of a file, so that `--help` answers at once.
"""

import atexit
import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from cachebench import __version__
from cachebench.cli.console import TerminalWatcher, complain
from cachebench.support import progress
from cachebench.support.errors import CachebenchError

COMMANDS = (
    "replay",
    "inspect",
    "fit",
    "predict",
    "timers",
    "synth",
    "convert",
    "sweep",
    "policies",
)

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cachebench {__version__}")
        raise typer.Exit


@app.callback()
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


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are too small to share out.
    gc.set_threshold(50_000)  # Imports make many objects, and little garbage.
    atexit.register(gc.freeze)  # Spares the last collection, which is slow once numba is loaded.
    try:
        with progress.watched_by(TerminalWatcher()):
            app(prog_name="cachebench")
    except CachebenchError as error:
        complain("error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("error", "out of memory. Read less with --sample or --limit.")
        sys.exit(2)
    except SystemExit as stop:
        if stop.code == 130:  # Ctrl-C: do not wait for a thread that is compiling or sorting.
            os._exit(130)
        raise
