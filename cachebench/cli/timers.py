"""`cachebench timers`."""

from typing import Annotated, Any

from typer import Argument, Option

from cachebench.cli import console
from cachebench.cli.options import (
    AsJson,
    FamilyName,
    ItemCount,
    ModelFile,
    Outputs,
    Shape,
    Zipf,
    reads_traces,
)
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import OptionError
from cachebench.support.result import Result


@reads_traces
def command(
    traces: Annotated[
        list[str] | None,
        Argument(metavar="[TRACE]...", help="A log to fit and calibrate on, in place of a model."),
    ] = None,
    model: ModelFile = None,
    family: FamilyName = None,
    shape: Shape = None,
    zipf: Zipf = None,
    items: ItemCount = None,
    capacity: Annotated[
        str,
        Option(
            "-c",
            "--capacity",
            metavar="SIZE",
            help="The mean occupancy: items (1000), a share of them (10%), or bytes.",
        ),
    ] = DEFAULT_CAPACITY,
    policy: Annotated[
        str,
        Option(
            "-p",
            "--policy",
            metavar="NAME",
            help="threshold (the best), ttl (never prefetches), prefetch or fixed-ttl.",
        ),
    ] = "threshold",
    by: Annotated[
        str | None,
        Option(
            "--by",
            metavar="key",
            help="Give at most 25 rules, each a pattern of keys and an idle time.",
        ),
    ] = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Set timers: how long to keep a key, or when to prefetch it.

    Timers from a model fill the capacity in the long run. Timers from a log fill it on that log.

    \b
    Examples:
      cachebench timers access.log --by key -c 1GiB -o rules.csv -o rules.conf
      cachebench timers access.log -c 64MiB -p ttl -o timers.csv
      cachebench timers --model model.parquet -c 10% -o timers.csv
      cachebench timers --family erlang --shape 4 --zipf 0.8 --items 1000
    """
    console.check_outputs("timers_by_key" if by else "timers", outputs, [model, *(traces or ())])
    if traces and any(given is not None for given in (model, zipf, items)):
        raise OptionError("a log gives its own keys and rates. Leave out --model, --zipf, --items.")
    if by is not None and not traces:
        raise OptionError("--by key finds its rules in a log. Name the log, or leave the flag out.")
    if reading and not traces:
        flag = next(iter(reading)).replace("_", "-")
        raise OptionError(f"--{flag} is for reading a log. Name the log, or leave the flag out.")
    if traces:
        from cachebench.analysis.timers import calibrate_timers

        timers: Result = calibrate_timers(
            traces, capacity, by=by, policy=policy, family=family, shape=shape, **reading
        )
    else:
        from cachebench.analysis.timers import plan_timers

        timers = plan_timers(
            model, capacity, policy=policy, family=family, shape=shape, zipf=zipf, items=items
        )
    console.deliver(timers, as_json, outputs)
