"""`cachebench tune`."""

from typing import Annotated, Any

from typer import Option

from cachebench.analysis.options import TuneOptions
from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.options import AsJson, Outputs, TraceFiles, with_flags

Today = Annotated[
    str | None,
    Option(
        "-p",
        "--policy",
        metavar="SERVER",
        help="nginx, varnish, redis or memcached with today's settings, as in nginx:valid=10m, "
        "or a policy.  [default: the server of --config, or lru]",
    ),
]
Memory = Annotated[
    str | None, Option("-c", "--capacity", metavar="SIZE", help="Today's memory, such as 512MiB.")
]


@with_flags(TuneOptions)
def command(
    traces: TraceFiles,
    policy: Today = None,
    capacity: Memory = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Find what to change first in a cache, from its own log.

    It ranks the key, lifetimes, stale serving, memory and the server's settings by what each wins,
    and finds the least memory that would do. It never edits your files: -o changes.diff saves the
    advice for patch. -o also takes .html, .json, .csv or .parquet. Here, --drop-params and
    --sort-params vouch for a change to the key, so that it may be advised.

    \b
    Examples:
      cachebench tune access.log --config /etc/nginx/nginx.conf -o changes.diff
      cachebench tune monitor.log -p redis:maxmemory-policy=allkeys-lru -c 2GiB
      cachebench tune varnish.log -p varnish -c 256MiB --target-miss 20%
      cachebench tune access.log -c 1GiB --ttl 5min -o report.html
    """
    check_outputs("tune", outputs, [*traces, options.get("config")])
    from cachebench.analysis.tuning import tune

    deliver(tune(traces, policy, capacity, **options), as_json, outputs)
