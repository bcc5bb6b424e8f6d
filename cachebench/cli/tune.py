"""`cachebench tune`."""

from typing import Annotated, Any

from typer import Option

from cachebench.cli import options
from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.options import TraceFiles, reads_traces

Server = Annotated[
    str | None,
    Option(
        "-p",
        "--policy",
        metavar="SERVER",
        help="nginx, varnish, redis or memcached with today's settings, as in nginx:valid=10m.",
    ),
]
Memory = Annotated[
    str | None, Option("-c", "--capacity", metavar="SIZE", help="Today's memory, such as 512MiB.")
]
TargetMiss = Annotated[
    str | None,
    Option(
        "--target-miss",
        metavar="SHARE",
        help="Find the least memory for this miss ratio, such as 20%.  [default: today's]",
    ),
]
MaxAge = Annotated[
    str | None,
    Option(
        "--max-age",
        metavar="TIME",
        help="Let nginx or Varnish serve responses up to this old. Without it, none gets staler.",
    ),
]


@reads_traces
def command(
    traces: TraceFiles,
    policy: Server = None,
    capacity: Memory = None,
    target_miss: TargetMiss = None,
    max_age: MaxAge = None,
    warmup: options.Warmup = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    **reading: Any,
) -> None:
    """Find better settings for nginx, Varnish, Redis or memcached on its own log.

    It prints the lines to paste, the hit ratio to expect in the same memory, and the least memory
    that would do. -o takes .json, .csv or .parquet.

    \b
    Examples:
      cachebench tune access.log --config /etc/nginx/nginx.conf
      cachebench tune monitor.log -p redis:maxmemory-policy=allkeys-lru -c 2GiB
      cachebench tune varnish.log -p varnish -c 256MiB --target-miss 20%
    """
    check_outputs("tune", outputs, [*traces, reading.get("config")])
    from cachebench.analysis.tuning import tune

    result = tune(
        traces,
        policy,
        capacity,
        target_miss=target_miss,
        max_age=max_age,
        warmup=warmup,
        seed=seed,
        jobs=jobs,
        **reading,
    )
    deliver(result, as_json, outputs)
