"""One replay of nginx: the kernel's inputs from a trace and the settings, and its outcome."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cachebench.servers.http.columns import choose, first_rows
from cachebench.servers.http.entries import Entries, entries_of, reads_of
from cachebench.servers.http.log import Log
from cachebench.servers.http.server import ruled_lifetimes, with_lifetimes
from cachebench.servers.http.uncacheable import never_stored
from cachebench.servers.http.warm_start import Seeds, seeds_within
from cachebench.servers.nginx import serving
from cachebench.servers.nginx.headers import Headers
from cachebench.servers.nginx.preparing import routes_of, with_uncached_fetches, zone_numbers
from cachebench.servers.nginx.settings import ANY_CODE, BLOCK, Rule, Zone, seconds_of
from cachebench.servers.nginx.site import Site
from cachebench.servers.state import ServerState, make_state, outcome_of_state
from cachebench.simulator.events import all_keys
from cachebench.simulator.fetches import make_fetches
from cachebench.simulator.policy import Outcome, Run
from cachebench.simulator.structures.lists import start_lists
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.trace import kept_share
from cachebench.trace.events import Codes, Status

_FILE_HEADER = 365  # nginx's own 336 bytes, and the key's line but for its path.
_NO_LIMIT = 2**60
_PHASES = 20
_LONGEST_PHASED = 600.0  # Seconds. In a longer log, where the manager's rounds fall evens out.
_MOST_PHASED = 200_000


@dataclass(frozen=True, eq=False)
class Traffic:
    """What does not change with the zones' settings. Its arrays are by event."""

    log: Log
    entries: Entries
    rule: Items
    marks: Codes
    stale_for: Floats
    """For `number_at`, as is the next."""
    stale_on_failure: Floats

    @classmethod
    def of(cls, run: Run, site: Site | None, rules: Sequence[Rule]) -> "Traffic":
        log = Log(run.trace)
        routes, requests = routes_of(site, log), slice(log.requests)
        has_no_zone, rule = routes.rule[requests] < 0, routes.rule[requests].clip(0)
        headers = Headers(log, rules, rule)
        is_doubtful = routes.may_be_kept_out[requests] | ~headers.where(
            headers.tells_what_is_stored
        )
        is_kept_out = (
            never_stored(log, run.trace.item, np.zeros(log.requests, np.int32)) & is_doubtful
        )
        is_kept_out |= routes.is_kept_out[requests] | has_no_zone
        bypasses = routes.bypasses[requests] | has_no_zone
        if log.status is not None and not log.has("upstream_cache_status"):
            is_kept_out |= (
                log.passed & ~bypasses & headers.where(lambda r: r.obeys("cache_control"))
            )
        on_failure = headers.stale_on_failure()
        is_kept_out |= on_failure >= 0
        lifetimes = ruled_lifetimes(run, choose(is_kept_out, 0, headers.lifetimes()))
        of_a_write = rules[0].lifetimes()
        entries = with_lifetimes(
            entries_of(run, log, headers.variants[0], headers.slices()),
            lifetimes,
            of_a_write.get(200, of_a_write.get(ANY_CODE, 0 if of_a_write else math.inf)),
        )
        marks = serving.BYPASSES * bypasses + serving.IS_UNCHANGED * headers.are_unchanged()
        return cls(
            *(log, entries, frozen(entries.by_event(rule), np.int32)),
            frozen(entries.by_event(marks) * reads_of(entries.stream), np.uint8),
            entries.numbers(headers.stale_for()),
            entries.numbers(on_failure),
        )


def replay_zones(
    run: Run,
    traffic: Traffic,
    zones: Sequence[Zone],
    rules: Sequence[Rule],
    header_bytes: int,
    find_seeds: Callable[[Callable[[Integers], Flags]], Seeds],
) -> Outcome:
    entries, stream = traffic.entries, traffic.entries.stream
    key_lengths = all_keys(run.trace).str.len_bytes().to_numpy()[entries.owners]
    files = entries.sizes + stream.for_versions(key_lengths) + _FILE_HEADER + header_bytes
    rooms = -(-files // BLOCK) * BLOCK if run.in_bytes else np.ones_like(files)
    zone_table, rule_table = _zone_table(run, zones), _rule_table(rules)
    zone_of_rule = zone_numbers(zones, rules)

    def zone_at(events: Integers) -> Items:
        return zone_of_rule[traffic.rule[events]]

    def could_hold(events: Integers) -> Flags:
        idle = stream.times[events] - stream.times[0] - serving.LONGEST_SLEEP
        is_recent: Flags = idle <= zone_table["inactive"][zone_at(events)]
        stands_in = traffic.stale_on_failure.take(events, mode="clip") >= 0
        return is_recent & ((stream.lifetimes[events] > 0) | stands_in)

    seeds = find_seeds(could_hold)
    seeded = stream.items[seeds.events]
    seeds = seeds_within(seeds, rooms[seeded], zone_table["max_size"] - 1, zone_at(seeds.events))

    def served(first_round: float) -> ServerState:
        server = make_state(run, stream, rooms, serving.ROW, (), len(zones), len(stream.items))
        start_lists(server.rows, len(zones))
        if len(zones) > 1:
            first_events = first_rows(stream.items, stream.catalogue)
            server.rows["zone"][: stream.catalogue] = zone_at(first_events)
        cache = serving.Cache(
            *(zone_table.copy(), rule_table, traffic.rule, traffic.marks, traffic.stale_for),
            traffic.stale_on_failure,
            make_fetches(stream, stream.catalogue),
        )
        serving.serve(server, cache, seeds, float(stream.times[0] + first_round))
        return server

    server = _in_phase(served, traffic) if len(seeds.events) else served(0.0)
    return with_uncached_fetches(entries.owned(outcome_of_state(run, server), run), run)


def _in_phase(served: Callable[[float], ServerState], traffic: Traffic) -> ServerState:
    """When the manager first woke is not logged, but a short log shows it by what went missing."""
    stream, status, usual = traffic.entries.stream, traffic.log.status, served(0.0)
    is_long = stream.times[-1] - stream.times[0] > _LONGEST_PHASED
    if status is None or is_long or len(stream.items) > _MOST_PHASED:
        return usual

    def differences(server: ServerState) -> int:
        hits = stream.of_requests(server.buffers.hits)
        return int(np.count_nonzero(hits != (status == Status.HIT)))

    if not (before := differences(usual)):
        return usual
    best = min(
        (served(serving.LONGEST_SLEEP * n / _PHASES) for n in range(1, _PHASES)), key=differences
    )
    return best if differences(best) < before - 2 * math.sqrt(before) else usual


def limits_at(capacity: int, zones: Sequence[Zone]) -> list[int]:
    """Each zone's share of `capacity`, in proportion to its own limit."""
    own = [zone.max_size for zone in zones]
    if capacity >= _NO_LIMIT >> 8:
        return [(size or _NO_LIMIT) if None in own else _NO_LIMIT for size in own]
    weights = [size or max(filter(None, own), default=1) for size in own]
    return [capacity * weight // sum(weights) for weight in weights]


def _zone_table(run: Run, zones: Sequence[Zone]) -> Records:
    table, kept = np.zeros(len(zones), serving.ZONE), kept_share(run.trace)
    limits = np.array(limits_at(run.capacity, zones), np.int64)
    if run.capacity >= _NO_LIMIT >> 8:  # A sample's capacity is scaled, but not a zone's own limit.
        limits = np.where(run.in_bytes & (limits < _NO_LIMIT), limits * kept, _NO_LIMIT)
    table["max_size"] = limits // BLOCK * BLOCK if run.in_bytes else limits + 1
    table["watermark"] = 2**62
    for name in ("most_keys", "manager_files"):
        table[name] = [max(1, round(getattr(zone, name) * kept)) for zone in zones]
    for name in ("inactive", "manager_sleep"):
        table[name] = list(map(partial(seconds_of, name=name), zones))
    return table


def _rule_table(rules: Sequence[Rule]) -> Records:
    table = np.zeros(len(rules), serving.RULE)
    for name in serving.RULE.names or ():
        is_time = name in ("lock_timeout", "lock_age")
        table[name] = [seconds_of(rule, name) if is_time else getattr(rule, name) for rule in rules]
    return table
