"""Checks a sweep's arguments once, before any trace is read, and puts them in one spelling."""

import os
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path
from typing import Any

from cachebench.engine.beliefs import open_model
from cachebench.engine.cells import choose_policies
from cachebench.engine.chains import parse_blocks
from cachebench.engine.extent import parse_extent
from cachebench.engine.setups import parse_second_tier, parse_setups
from cachebench.policies.policy import Basis
from cachebench.readers import check_options
from cachebench.support.capacity import Capacities, Capacity, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike
from cachebench.support.units import parse_bytes
from cachebench.sweeping.study import Study

_BYTE_UNITS = ("PiB", "PB", "TiB", "TB", "GiB", "GB", "MiB", "MB", "KiB", "kB", "B")
# An option at its default is not stored, so that results from before it existed still resume.
_UNSET = {"writes": "store", "prefix": False}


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
    model: PathLike | None,
    replaying: dict[str, Any],
    reading: dict[str, Any],
) -> Study:
    asked = parse_capacities(capacities)
    listed = [policies] if isinstance(policies, str | type) else list(policies or ())
    if not all(isinstance(one, str | os.PathLike | None) for one in (*listed, model)):
        raise OptionError(
            "a sweep's workers read custom policies and the model from files. "
            "Name them as in 'mine.py:MyPolicy' and 'model.parquet'."
        )
    in_bytes = any(capacity.in_bytes for capacity in asked)
    chosen = choose_policies(None if policies is None else listed, in_bytes, _flags(replaying))
    names = tuple(chosen)
    files = [f"{name.rpartition('.py:')[0]}.py" for name in names if ".py:" in name]
    open_model(model, replaying["family"], replaying["shape"])
    if model is not None:
        replaying = replaying | {"model": str(Path(model))}
        files.append(replaying["model"])
    if (config := reading.get("config")) is not None:
        replaying, reading = (one | {"config": str(config)} for one in (replaying, reading))
        files.append(str(config))
    for flag in ("warmup", "holdout"):
        parse_extent(f"--{flag}", replaying[flag])
    check_options(**reading)
    return Study(
        capacities=tuple(dict.fromkeys(map(_spell, asked))),
        policies=names,
        replaying={name: value for name, value in replaying.items() if value != _UNSET.get(name)},
        reading=reading,
        folder=Path.cwd(),
        shared_files=tuple(dict.fromkeys(files)),
        leans_on_defaults=any(
            (policy.basis is Basis.MODEL and model is None and replaying["family"] is None)
            or name.partition(":")[0].lower() == "learned"
            for name, policy in chosen.items()
        ),
    )


def _flags(replaying: dict[str, Any]) -> list[str]:
    """Check the options that describe the cache. Return those that not every policy honours."""
    setup, *others = parse_setups(
        *itemgetter("ttl", "idle", "writes", "admit", "prefix")(replaying)
    )
    if others:
        raise OptionError("a sweep takes one --ttl and one --idle. Run a sweep for each.")
    parse_blocks(*itemgetter("prefix", "block_tokens", "token_bytes")(replaying))
    tier = ["--second-tier"] if parse_second_tier(replaying["second_tier"]) else []
    return [*sorted(setup.flags), *tier]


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
