"""`cachebench record`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cachebench.cli.console import complain, show
from cachebench.cli.options import AsJson
from cachebench.support.errors import InputError


def command(
    url: Annotated[
        str,
        Argument(
            metavar="URL",
            help="redis://[USER:PASSWORD@]HOST:PORT, rediss:// for TLS, unix:///PATH, or "
            "memcached://HOST:PORT. The password may be in REDISCLI_AUTH instead.",
        ),
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE", help="The .parquet file to write.")
    ],
    duration: Annotated[
        str, Option("--for", metavar="TIME", help="How long to record. Ctrl-C ends it early.")
    ] = "10min",
    hash_keys: Annotated[
        bool, Option("--hash-keys", help="Hide each key, and keep the patterns that many share.")
    ] = False,
    survey: Annotated[
        str, Option(metavar="N", help="The most keys whose size and time to live are asked.")
    ] = "25k",
    as_json: AsJson = False,
) -> None:
    """Record a live Redis, Valkey or memcached.

    It sends only commands that read, and stores no value and no password. replay and tune need
    no flags for the file that it writes.

    \b
    Example:
      cachebench record redis://localhost:6379 --for 10min -o cache.parquet
    """
    from cachebench.io.recorder import record
    from cachebench.report.terminal.record import render_recorded
    from cachebench.support.result import SCHEMA
    from cachebench.support.units import format_duration

    recorded = record(url, output, duration, hash_keys=hash_keys, survey=survey)
    if as_json:
        print(json.dumps({"schema": SCHEMA, **asdict(recorded)}, indent=2), flush=True)
    else:
        show(render_recorded(recorded))
    for warning in recorded.warnings:
        complain("warning", warning)
    if recorded.stopped_because:
        raise InputError(
            f"the recording stopped, since {recorded.stopped_because}. "
            f"{output} keeps its first {format_duration(recorded.seconds)}."
        )
