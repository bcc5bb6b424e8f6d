"""What a replay is asked to do, checked before its trace is read."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cachebench.analysis.groups import columns_for
from cachebench.analysis.options import ReplayOptions
from cachebench.analysis.replay.beliefs import open_model
from cachebench.analysis.replay.cells import choose_policies, left_out_warnings
from cachebench.analysis.replay.chains import as_chains
from cachebench.analysis.replay.extent import Extent, parse_extent
from cachebench.analysis.replay.misses import check_misses_out, check_misses_source
from cachebench.analysis.replay.seeds import check_seeds
from cachebench.analysis.replay.setups import AskedCache, parse_cache
from cachebench.io.options import ReadingOptions
from cachebench.io.readers import TraceLike, as_trace
from cachebench.io.readers.building.joins import AS_ONE_CACHE
from cachebench.io.readers.formats.key_value.recording import recorded_settings
from cachebench.io.readers.formats.layouts.dns import NO_TIMES_TO_LIVE
from cachebench.servers.server import Server
from cachebench.simulator.policy import Policy
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities, Capacity, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.options import chosen
from cachebench.trace import Trace
from cachebench.trace.what_ifs import parse_what_ifs

if TYPE_CHECKING:
    from cachebench.analysis.replay.cells import Policies
    from cachebench.servers.config import Configured
    from cachebench.traffic.models.scale import Model


@dataclass(frozen=True, eq=False)
class ReplayPlan:
    options: ReplayOptions
    capacities: list[Capacity]
    policies: dict[str, Policy]
    cache: AskedCache
    warmup: Extent | None
    holdout: Extent | None
    window: Extent | None
    model: "Model | None"
    warnings: tuple[str, ...]
    configured: "Configured | None" = None

    @property
    def server(self) -> Server | None:
        """The one that prepares the trace: that of `--config`, or else the first."""
        servers = [each for each in self.policies.values() if isinstance(each, Server)]
        own = self.configured and self.configured.server.name
        return min(servers, key=lambda server: server.name != own, default=None)

    def read(self, source: TraceLike) -> Trace:
        """The trace as the caches see it, with the columns that anything asks for."""
        options, reading = self.options, chosen(ReadingOptions, self.options)
        if isinstance(source, Trace):
            reading.pop("config", None)
        paging = parse_what_ifs(page_size=reading.pop("page_size", None))
        wanted = [name for policy in self.policies.values() for name in policy.attributes]
        wanted += [*self.cache.attributes, *paging.attributes, *columns_for(options.get("by"))]
        trace = as_trace(source, tuple(wanted), **reading)
        trace = paging.apply(self.server.prepare(trace) if self.server else trace)
        trace = as_chains(trace, self.cache.blocks) if options.get("prefix") else trace
        if (misses_out := options.get("misses_out")) is not None:
            check_misses_source(misses_out, trace)
        answered = [AS_ONE_CACHE] * (self.cache.fleets is not None)
        answered += [NO_TIMES_TO_LIVE] * bool(options.get("ttl") or options.get("ttl_for"))
        warnings = tuple(w for w in trace.source.warnings if not any(a in w for a in answered))
        if warnings == trace.source.warnings:
            return trace
        return replace(trace, source=replace(trace.source, warnings=warnings))

    def split(self, trace: Trace) -> tuple[Trace, int]:
        """The requests that may be learnt from in advance, and the first that is scored."""
        warmup, holdout = self.warmup, self.holdout
        first_scored = 0 if warmup is None else warmup.from_start(trace)
        if warmup is not None and first_scored >= trace.requests:
            raise OptionError(f"{warmup.flag} takes the whole trace. Give a shorter one.")
        if holdout is None:
            return trace, first_scored
        split = holdout.from_end(trace)
        if not 0 < split < trace.requests:
            left = "fit on" if split == 0 else "score"
            raise OptionError(f"{holdout.flag} leaves no request to {left}. Try --holdout 50%.")
        return trace.head(split), max(first_scored, split)


def plan_replay(
    capacities: Capacities | None,
    policies: "Policies | None",
    options: ReplayOptions,
    source: object = None,
) -> ReplayPlan:
    """If `source` is a recording, its settings complete the policies that are given by name."""
    config, model, jobs = options.get("config"), options.get("model"), options.get("jobs")
    server = None
    if isinstance(policies, Iterable) and not isinstance(policies, str | type):
        policies = list(policies)
    names = policies if isinstance(policies, list) else [policies or ""]
    source = source if all(isinstance(name, str) for name in names) else None
    if config is not None or recorded_settings(source):
        from cachebench.servers.key_value import server_of

        server = server_of(source, config)
    if server is not None:
        capacities = server.capacity if capacities is None else capacities
        policies = server.policy if policies is None else policies
    if capacities is None and options.get("timers") is not None:
        capacities = "unlimited"  # The timers alone decide what is held.
    asked = parse_capacities(DEFAULT_CAPACITY if capacities is None else capacities)
    cache = parse_cache(options)
    if policies is None and all(capacity.is_unlimited for capacity in asked):
        policies = "lru"  # Nothing is evicted, so one policy stands for all.
    made = choose_policies(policies, any(capacity.in_bytes for capacity in asked), cache.features)
    if server is not None:
        made = {name: server.overridden_by(name, policy) for name, policy in made.items()}
    warmup = parse_extent("--warmup", options.get("warmup"))
    holdout = parse_extent("--holdout", options.get("holdout"))
    window = parse_extent("--window", options.get("window"))
    if model is not None and holdout is not None:
        raise OptionError("--holdout fits a model, and --model gives one. Leave out one of them.")
    if model is not None and cache.fleets is not None:
        raise OptionError(
            "--model describes the whole traffic, and a fleet's node sees a part. Leave it out, "
            "and each node gets a fit of its own."
        )
    if options.get("seed", 0) < 0 or (jobs is not None and jobs < 1):
        raise OptionError("the seed must be 0 or more, and jobs 1 or more.")
    if (misses_out := options.get("misses_out")) is not None:
        check_misses_out(misses_out, made, len(asked) * cache.count, inputs=(model, config))
    check_seeds(options.get("seeds", 1), misses_out is not None)
    given = open_model(model, options.get("family"), options.get("shape"))
    warnings = *(server.warnings if server else ()), *left_out_warnings(policies, cache.features)
    return ReplayPlan(options, asked, made, cache, warmup, holdout, window, given, warnings, server)
