"""Checks a sweep's arguments once, before any trace is read, and puts them in one spelling."""

import os
from collections.abc import Iterable
from pathlib import Path

from cachebench.analysis.options import StudyOptions, SweepOptions
from cachebench.analysis.replay.beliefs import open_model
from cachebench.analysis.replay.cells import choose_policies
from cachebench.analysis.replay.extent import parse_extent
from cachebench.analysis.replay.setups import parse_cache
from cachebench.analysis.sweep.study import Study
from cachebench.io.options import ReadingOptions
from cachebench.io.readers import check_options
from cachebench.servers.server import Server
from cachebench.simulator.setup import Feature
from cachebench.support.capacity import Capacities, Capacity, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike
from cachebench.support.options import chosen
from cachebench.support.units import parse_bytes

_BYTE_UNITS = ("PiB", "PB", "TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "kB", "B")


def name_traces(traces: PathLike | Iterable[PathLike]) -> list[str]:
    """Each file once, by the first name that it was given: twice, it would weigh double."""
    names: dict[str, str] = {}
    for trace in (
        traces if isinstance(traces, Iterable) and not isinstance(traces, str) else [traces]
    ):
        if not isinstance(trace, str | os.PathLike) or trace == "-":
            raise OptionError("a sweep reads files. Save the trace first, with `convert`.")
        names.setdefault(os.path.realpath(trace), str(Path(trace)))
    if not names:
        raise OptionError("a sweep needs at least one trace.")
    return list(names.values())


def plan_study(
    capacities: Capacities,
    policies: str | Iterable[str] | None,
    options: SweepOptions,
) -> Study:
    # An option at its default is not stored, so that results from before it existed still resume.
    replaying = chosen(StudyOptions, options) | {"seed": options.get("seed", 0)}
    replaying |= {
        n: ",".join(map(str, v))
        for n, v in replaying.items()
        if n in ("ttl", "idle", "refresh", "nodes", "route") and isinstance(v, list)
    }
    reading, model = chosen(ReadingOptions, options), replaying.get("model")
    asked = parse_capacities(capacities)
    listed = [policies] if isinstance(policies, str | type) else list(policies or ())
    if not all(isinstance(one, str | os.PathLike | None) for one in (*listed, model)):
        raise OptionError(
            "a sweep's workers read custom policies and the model from files. "
            "Name them as in 'mine.py:MyPolicy' and 'model.parquet'."
        )
    in_bytes = any(capacity.in_bytes for capacity in asked)
    made = choose_policies(None if policies is None else listed, in_bytes, _features(replaying))
    names = tuple(made)
    files = []
    open_model(model, replaying.get("family"), replaying.get("shape"))
    if model is not None:
        replaying = replaying | {"model": str(Path(model))}
        files.append(replaying["model"])
    if (timers := replaying.get("timers")) is not None:
        replaying = replaying | {"timers": str(timers)}
        files.append(str(timers))
    if (config := reading.get("config")) is not None:
        replaying, reading = (one | {"config": str(config)} for one in (replaying, reading))
        files.append(str(config))
    for flag in ("warmup", "holdout"):
        parse_extent(f"--{flag}", replaying.get(flag))
    check_options(**reading)
    return Study(
        capacities=tuple(dict.fromkeys(map(_spell, asked))),
        policies=names,
        replaying=replaying,
        reading=reading,
        shared_files=tuple(files),
        policy_files={n: f"{n.rpartition('.py:')[0]}.py" for n in names if ".py:" in n},
        server=next((name for name in names if isinstance(made[name], Server)), None),
    )


def _features(options: StudyOptions) -> Feature:
    """Check the options that describe the cache. Return those that not every policy honours."""
    cache = parse_cache(options)
    if cache.count > 1:
        raise OptionError(
            "a sweep takes one --ttl, --idle, --refresh and fleet. Run a sweep for each."
        )
    return cache.features


def _spell(capacity: Capacity) -> str:
    """Text that parses to the same capacity, so that `10k` resumes a sweep of `10000`."""
    if capacity.is_unlimited:
        return "unlimited"
    if capacity.unit == "share":
        return f"{float(capacity.amount * 100):.15g}%"
    amount = int(capacity.amount)
    if not capacity.in_bytes:
        return str(amount)
    scales = ((unit, parse_bytes(f"1{unit}") or 1) for unit in _BYTE_UNITS)
    return next(f"{amount // scale}{unit}" for unit, scale in scales if amount % scale == 0)
