"""Flags that several commands share, and the library's options as flags."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cachebench.analysis.options import BY, FAMILY, JOBS, MODEL, SEED, SHAPE, WARMUP
from cachebench.io.options import ReadingOptions
from cachebench.support.options import Flag, chosen, flag_name, flags_of, with_keywords

Command = Callable[..., None]


def _option(keyword: str, flag: Flag) -> Any:
    names = filter(None, (flag.short, flag_name(keyword)))
    return Option(*names, metavar=flag.metavar or None, help=flag.help, min=flag.least)


def with_flags(group: type) -> Callable[[Command], Command]:
    """Add the flags of `group` to a command. Those that were given are its `**options`."""
    flags = flags_of(group)
    keywords = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=flag.default,
            annotation=Annotated[
                flag.kind | None if flag.default is None else flag.kind, _option(name, flag)
            ],
        )
        for name, flag in flags.items()
    ]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def flagged(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in flags}
            command(**arguments, **chosen(group, {n: v for n, v in given.items() if v != []}))

        signature = flagged.__signature__ = with_keywords(command, keywords)  # type: ignore[attr-defined]
        flagged.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
        return flagged

    return decorate


reads_traces = with_flags(ReadingOptions)

TraceFiles = Annotated[
    list[str],
    Argument(metavar="TRACE...", help="Logs or traces, compressed or not; - is standard input."),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object instead of text.")]
Outputs = Annotated[
    list[Path] | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Also save the result, in the format that the extension names. May be repeated.",
    ),
]
By = Annotated[str | None, _option("by", BY)]
ModelFile = Annotated[Path | None, _option("model", MODEL)]
FamilyName = Annotated[str | None, _option("family", FAMILY)]
Shape = Annotated[float | None, _option("shape", SHAPE)]
Seed = Annotated[int, _option("seed", SEED)]
Jobs = Annotated[int | None, _option("jobs", JOBS)]
Warmup = Annotated[str | None, _option("warmup", WARMUP)]
Zipf = Annotated[
    float | None, Option("--zipf", metavar="B", help="Zipf exponent: item i has the rate (N/i)^B.")
]
ItemCount = Annotated[
    str | None, Option("--items", metavar="N", help="Items in the catalogue, such as 1000 or 1M.")
]
Capacities = Annotated[
    list[str] | None,
    Option(
        "-c",
        "--capacity",
        metavar="LIST",
        help="Items (10k), a share of the items (10%), bytes (64MiB), a range (1%..50%) "
        "or unlimited, separated by commas.  [default: 10%]",
    ),
]
Policies = Annotated[
    list[str] | None,
    Option(
        "-p",
        "--policy",
        metavar="LIST",
        help="Policies, as in optimal,lru,s3-fifo:small=0.2 or mine.py:MyPolicy, or all. "
        "`cachebench policies` lists them.",
    ),
]
