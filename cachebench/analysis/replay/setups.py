"""From the flags that describe the cache to its setups, refusing those that cannot be combined."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np

from cachebench.analysis.options import CacheOptions, Durations
from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.analysis.replay.chains import Blocks, parse_blocks
from cachebench.analysis.replay.fleets.options import AskedFleets, parse_fleets
from cachebench.analysis.replay.rules import parse_seconds, parse_ttl_for, read_timers
from cachebench.io.readers.fields.aliases import FETCH_SECONDS
from cachebench.simulator.events import all_keys
from cachebench.simulator.setup import (
    FETCHING,
    VALIDITY,
    Admission,
    Feature,
    Refresh,
    SecondTier,
    Setup,
    Writes,
)
from cachebench.support.capacity import Capacity, parse_capacities
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.units import format_duration, parse_bytes, parse_count, parse_share
from cachebench.trace import Trace
from cachebench.trace.calls import is_of_calls, with_failed_calls
from cachebench.trace.fills import without_fills

_LONGEST_FETCH, _COARSE_TICK = 1e9, 0.1  # Seconds.
_FILTERS = "second-hit, max-size=1MiB, probability=0.1 or adaptsize"


@dataclass(frozen=True)
class AskedCache:
    """The options that describe the cache, checked before a trace is read."""

    setups: list[Setup]
    """One for each combination of the options that were lists."""
    second_tier: tuple[Capacity, bool] | None
    blocks: Blocks
    finds_fills: bool
    sizes_change: bool
    is_instant: bool
    """Whether `--latency 0` overrides the fetch times that a server takes from its log."""
    fleets: AskedFleets | None

    @property
    def count(self) -> int:
        """How many setups it will come to, at most."""
        fleets = self.fleets
        return len(self.setups) * (len(fleets.routes) * (len(fleets.nodes) or 1) if fleets else 1)

    @property
    def features(self) -> Feature:
        features = Feature.SECOND_TIER if self.second_tier else Feature(0)
        for setup in self.setups:
            features |= setup.features
        return features

    @property
    def attributes(self) -> list[str]:
        """The columns that it needs of a log."""
        nodes = self.fleets.columns if self.fleets else []
        return [FETCH_SECONDS] * (self.setups[0].latency is None) + nodes

    def replayed(self, trace: Trace) -> Trace:
        """The same requests, with their fetch times and without their fills."""
        logged = map(trace.details.attributes.get, (FETCH_SECONDS, "upstream"))
        if trace.details.latency is None and (seconds := next(filter(None, logged), None)):
            latency = np.clip(seconds.numbers(), 0, _LONGEST_FETCH).astype(np.float32)
            trace = replace(trace, details=replace(trace.details, latency=latency))
        if is_of_calls(trace):
            return with_failed_calls(trace)
        if not self.sizes_change and trace.details.size is not None:
            changes = trace.changes and replace(trace.changes, size=None)
            trace = replace(trace, details=replace(trace.details, size=None), changes=changes)
        trace = without_fills(trace) if self.finds_fills else trace
        if self.is_instant and trace.details.latency is not None:
            trace = replace(
                trace, details=replace(trace.details, latency=0 * trace.details.latency)
            )
        return trace

    def resolve(self, capacities: list[ResolvedCapacity], trace: Trace) -> list[Setup]:
        tier = self.second_tier and _resolve_second_tier(self.second_tier, capacities, trace)
        setups = [replace(setup, second_tier=tier) for setup in self.setups]
        _check_setups(setups, capacities, trace)
        if self.fleets is None:
            return setups
        fleets = self.fleets.resolve(capacities, trace)
        if len(fleets) > 1 and len(setups) > 1:
            raise OptionError(
                "one replay compares either fleets or lifetimes. Give one value to --nodes and "
                "--route, or one to --ttl, --idle and --refresh."
            )
        return [replace(setup, fleet=fleet) for setup in setups for fleet in fleets]


def parse_cache(options: CacheOptions) -> AskedCache:
    writes, prefix = options.get("writes", "store"), options.get("prefix", False)
    if writes not in get_args(Writes):
        raise unknown_name("value of --writes", writes, get_args(Writes))
    if (fills := options.get("fills", "find")) not in ("find", "none"):
        raise unknown_name("value of --fills", fills, ("find", "none"))
    if (sizes := options.get("sizes", "logged")) not in ("logged", "largest"):
        raise unknown_name("value of --sizes", sizes, ("logged", "largest"))
    latency = options.get("latency")
    common = Setup(
        writes=cast(Writes, writes),
        admission=_parse_admission(options.get("admit")),
        prefix=prefix,
        ttl_for=parse_ttl_for(options.get("ttl_for")),
        timers=read_timers(options.get("timers")),
        latency=None
        if latency == "logged"
        else _parse_time("--latency", latency, "80ms or logged"),
        coalesce=options.get("coalesce", False),
        stale=_parse_time("--stale", options.get("stale"), "30s"),
    )
    refreshes = parse_refreshes(options.get("refresh"))
    if common.coalesce and common.latency == 0:
        raise OptionError("--coalesce waits for fetches that take time. Add --latency.")
    if prefix and (timed := replace(common, refresh=max(refreshes, key=bool)).features & FETCHING):
        raise OptionError(f"--prefix cannot be combined with {timed}. Leave one out.")
    ttl, idle = options.get("ttl"), options.get("idle")
    ttls = [None] if ttl is None else parse_durations("--ttl", ttl)
    idles = [math.inf] if idle is None else parse_durations("--idle", idle)
    return AskedCache(
        [
            replace(common, ttl=age, idle=rest, refresh=refresh)
            for age in ttls
            for rest in idles
            for refresh in refreshes
        ],
        _parse_second_tier(options.get("second_tier")),
        parse_blocks(options),
        finds_fills=fills == "find",
        sizes_change=sizes == "logged",
        is_instant=latency is not None and common.latency == 0,
        fleets=parse_fleets(options, prefix),
    )


def _parse_time(flag: str, given: str | float | None, example: str) -> float:
    seconds = 0.0 if given is None else parse_seconds(str(given).strip())
    if seconds is None or (seconds == math.inf and str(given).lower() != "none"):
        raise OptionError(f"{flag} {given!r} is not a duration. Give one such as {example}.")
    return 0.0 if seconds == math.inf else seconds


def parse_refreshes(given: str | Iterable[str] | None) -> list[Refresh | None]:
    refreshes: list[Refresh | None] = []
    for text in ",".join([given] if isinstance(given, str) else given or ["none"]).split(","):
        kind, _, value = map(str.strip, text.partition("="))
        if text.strip() == "none":
            refreshes.append(None)
        elif kind in ("tail", "hazard") and 0 < (amount := _parse_chance(value)) <= 1:
            refreshes.append(Refresh("tail" if kind == "tail" else "hazard", amount))
        else:
            raise OptionError(
                f"--refresh {text} is not understood. Give a share of an item's life, as in "
                "tail=10%, or a chance above 0, as in hazard=0.5."
            )
    return list(dict.fromkeys(refreshes))


def _parse_second_tier(given: str | int | None) -> tuple[Capacity, bool] | None:
    """Its capacity, and whether it is exclusive."""
    if given is None:
        return None
    size, has_kind, kind = str(given).partition(":")
    form = "Give one capacity, as in 200GiB, 200GiB:exclusive or 10%:inclusive."
    try:
        capacities = parse_capacities(size)
    except OptionError:
        raise OptionError(f"--second-tier {given} is not a capacity. {form}") from None
    if len(capacities) > 1 or (has_kind and kind not in ("exclusive", "inclusive")):
        raise OptionError(f"--second-tier {given} is not understood. {form}")
    return capacities[0], kind != "inclusive"


def _resolve_second_tier(
    asked: tuple[Capacity, bool], first: list[ResolvedCapacity], trace: Trace
) -> SecondTier:
    capacity, is_exclusive = asked
    if any(each.is_unlimited for each in first):
        raise OptionError("-c unlimited never needs --second-tier. Leave out one of them.")
    in_bytes = first[0].in_bytes if capacity.is_unlimited else capacity.in_bytes
    if any(each.in_bytes != in_bytes for each in first):
        raise OptionError("--second-tier and -c must both count items, or both count bytes.")
    (resolved,) = resolve_capacities([capacity], trace)
    return SecondTier(resolved.replayed, is_exclusive, str(resolved))


def _check_setups(setups: list[Setup], capacities: list[ResolvedCapacity], trace: Trace) -> None:
    """Refuse what this trace or these capacities cannot serve."""
    for setup in setups:
        if not trace.has_clock and setup.can_expire(trace):
            asked = setup.features & VALIDITY & ~Feature.WRITES
            what = f"{list(asked)[-1]} needs" if asked else "the log's times to live need"
            raise OptionError(
                f"{what} a clock, and this trace has none. Name its column with --time-col, "
                "or replay without expiry (--ttl none, and no --idle)."
            )
        if not trace.has_clock and setup.latency != 0:
            raise OptionError("--latency needs a clock. Name its column with --time-col.")
        if setup.latency is None and trace.details.latency is None:
            raise OptionError(
                "--latency logged: this log has no fetch times. Log $upstream_response_time or a "
                f"column named {FETCH_SECONDS}, or give one time for all, as in --latency 80ms."
            )
    renewing = setups[0].features & Feature.STALE
    renewing |= Feature.REFRESH if any(setup.refresh for setup in setups) else Feature(0)
    if renewing and not any(setup.has_lifetimes(trace) for setup in setups):
        raise OptionError(f"{renewing} needs items that expire, and none does here. Add --ttl.")
    kind = setups[0].admission and setups[0].admission.kind
    if kind == "max-size" and trace.size is None:
        raise OptionError("--admit max-size needs item sizes. Name their column with --size-col.")
    if kind == "adaptsize" and not all(capacity.in_bytes for capacity in capacities):
        raise OptionError("--admit adaptsize needs -c in bytes, such as -c 64MiB.")


def setup_warnings(setup: Setup, trace: Trace) -> list[str]:
    writes, warnings = setup.writes, []
    if setup.outruns_clock(trace) and trace.tick >= _COARSE_TICK:
        warnings.append(
            f"the log's clock ticks every {format_duration(trace.tick)}, so for --latency the "
            "requests of each tick were spread evenly over it. Real ones may overlap more."
        )
    if setup.ttl_for:
        from cachebench.trace.patterns import match_patterns

        patterns = [pattern for pattern, _ in setup.ttl_for]
        matched = set(np.unique(match_patterns(all_keys(trace), patterns)).tolist())
        unused = (pattern for place, pattern in enumerate(patterns) if place not in matched)
        warnings += [f"--ttl-for {pattern!r} is the first match of no key." for pattern in unused]
    if writes != "store" and trace.changes is None and trace.details.operation is None:
        warnings.append(f"--writes {writes} changes nothing: the trace has no writes or deletes.")
    if writes == "ignore" and trace.details.operation is not None:
        warnings.append(
            "in this format a write is a request, so --writes ignore replays it as a read. "
            "To leave writes out, filter them with --where."
        )
    return warnings


def parse_durations(flag: str, given: Durations) -> list[float]:
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    seconds = []
    for text in map(str.strip, ",".join(map(str, listed)).split(",")):
        duration = parse_seconds(text)
        if duration is None:
            raise OptionError(
                f"{flag} {text!r} is not a duration. Give one such as 90s, 30min or 1h, "
                "several with commas between them, or none."
            )
        seconds.append(duration)
    return list(dict.fromkeys(seconds))


def _parse_admission(given: str | None) -> Admission | None:
    if given is None:
        return None
    kind, has_value, value = map(str.strip, given.partition("="))
    if kind == "second-hit" and not has_value:
        return Admission("second-hit")
    if kind == "adaptsize" and not has_value:
        return Admission("adaptsize")
    if kind == "max-size" and (size := parse_bytes(value) or parse_count(value)):
        return Admission("max-size", size)
    if kind == "probability" and 0 < (chance := _parse_chance(value)) <= 1:
        return Admission("probability", chance)
    raise OptionError(f"--admit {given} is not understood. Give one of {_FILTERS}.")


def _parse_chance(text: str) -> float:
    try:
        return float(parse_share(text) or text)
    except ValueError:
        return math.nan
