"""`cachebench replay`."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from cachebench.analysis.options import ClusterOptions, ReplayOptions
from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.options import AsJson, Capacities, Outputs, Policies, TraceFiles, with_flags
from cachebench.report.formats import PICTURES
from cachebench.support.errors import OptionError

_WITH_CURVES = (".html", *PICTURES)
_LISTS = "ttl", "idle", "refresh", "nodes", "route"


@with_flags(ClusterOptions)
def command(
    traces: TraceFiles,
    capacities: Capacities = None,
    policies: Policies = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Replay a trace under the optimal policy, LRU and others.

    Several files are one trace. -o takes .json, .csv, .parquet, .html, .png, .svg or .pdf; without
    -c, a page or a picture covers a range of capacities.

    \b
    Examples:
      cachebench replay access.log
      cachebench replay access.log -c 64MiB,1GiB -p lru,s3-fifo,learned
      cachebench replay access.log --holdout 50% -o report.html
      cachebench replay access.log -c unlimited -p lru --ttl 10s,1min,10min,1h
      cachebench replay prompts.jsonl --prefix --block-tokens 512 -c 1%,10%
    """
    scheduler = options.pop("scheduler", None)
    inputs = [*traces, *map(options.get, ("model", "config", "timers", "token_bytes"))]
    check_outputs("replay" if scheduler is None else "fleet", outputs, inputs)
    if scheduler is not None:
        from cachebench.analysis.replay.fleets.cluster import replay_on_cluster

        options = {"route": None} | options
        fleet = replay_on_cluster(
            traces, scheduler, capacities or None, policies or None, **options
        )
        deliver(fleet, as_json, outputs)
        return
    misses_out = options.get("misses_out")
    if misses_out is not None and misses_out.resolve() in map(Path.resolve, outputs or ()):
        raise OptionError(f"-o and --misses-out both name {misses_out}. Give each a file.")
    from cachebench.analysis.replay import replay

    wants_curves = any(output.suffix.lower() in _WITH_CURVES for output in outputs or ())
    has_other_curve = any("," in ",".join(options.get(name, ())) for name in _LISTS)
    if wants_curves and not (
        capacities or has_other_curve or {"config", "timers"} & options.keys()
    ):
        from cachebench.analysis.replay.curve import replay_curve

        result = replay_curve(traces, policies or None, cast(ReplayOptions, options))
    else:
        result = replay(traces, capacities or None, policies or None, **options)
    deliver(replace(result, command=shlex.join(["cachebench", *sys.argv[1:]])), as_json, outputs)
