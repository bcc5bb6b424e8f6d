"""From the flags that describe the cache to its setups, refusing those that cannot be combined."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import cast, get_args

from cachebench.analysis.options import CacheOptions, Durations
from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.analysis.replay.chains import Blocks, parse_blocks
from cachebench.simulator.setup import Admission, Feature, SecondTier, Setup, Writes
from cachebench.support.capacity import Capacity, parse_capacities
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.units import parse_bytes, parse_count, parse_duration, parse_share
from cachebench.trace import Trace

_FILTERS = "second-hit, max-size=1MiB, probability=0.1 or adaptsize"


@dataclass(frozen=True)
class AskedCache:
    """The options that describe the cache, checked before a trace is read."""

    setups: list[Setup]
    """One for each combination of the options that were lists."""
    second_tier: tuple[Capacity, bool] | None
    blocks: Blocks

    @property
    def features(self) -> Feature:
        features = Feature.SECOND_TIER if self.second_tier else Feature(0)
        for setup in self.setups:
            features |= setup.features
        return features

    def resolve(self, capacities: list[ResolvedCapacity], trace: Trace) -> list[Setup]:
        tier = self.second_tier and _resolve_second_tier(self.second_tier, capacities, trace)
        setups = [replace(setup, second_tier=tier) for setup in self.setups]
        _check_setups(setups, capacities, trace)
        return setups


def parse_cache(options: CacheOptions) -> AskedCache:
    writes, prefix = options.get("writes", "store"), options.get("prefix", False)
    if writes not in get_args(Writes):
        raise unknown_name("value of --writes", writes, get_args(Writes))
    common = Setup(
        writes=cast(Writes, writes), admission=_parse_admission(options.get("admit")), prefix=prefix
    )
    ttl, idle = options.get("ttl"), options.get("idle")
    ttls = [None] if ttl is None else parse_durations("--ttl", ttl)
    idles = [math.inf] if idle is None else parse_durations("--idle", idle)
    return AskedCache(
        [replace(common, ttl=age, idle=rest) for age in ttls for rest in idles],
        _parse_second_tier(options.get("second_tier")),
        parse_blocks(prefix, options.get("block_tokens"), options.get("token_bytes")),
    )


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
            asked = setup.features & (Feature.TTL | Feature.IDLE)
            what = f"{list(asked)[-1]} needs" if asked else "the log's times to live need"
            raise OptionError(
                f"{what} a clock, and this trace has none. Name its column with --time-col, "
                "or replay without expiry (--ttl none, and no --idle)."
            )
    kind = setups[0].admission and setups[0].admission.kind
    if kind == "max-size" and trace.size is None:
        raise OptionError("--admit max-size needs item sizes. Name their column with --size-col.")
    if kind == "adaptsize" and not all(capacity.in_bytes for capacity in capacities):
        raise OptionError("--admit adaptsize needs -c in bytes, such as -c 64MiB.")


def write_warnings(writes: str, trace: Trace) -> list[str]:
    warnings = []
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
        spelled = text if text[-1:].isalpha() else f"{text}s"
        duration = math.inf if text.lower() in ("none", "inf") else parse_duration(spelled)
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
