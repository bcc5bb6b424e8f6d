"""An access log as nginx's zones see it, and how a prepared trace carries each request's rule."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cachebench.servers.http.log import Log
from cachebench.servers.http.regrouping import (
    LONGEST_REQUEST,
    ROUTE,
    evidence_of,
    is_regrouped,
    regroup,
    with_steady_sizes,
)
from cachebench.servers.http.stored_sizes import before_compression, sizes_by_request
from cachebench.servers.http.values import Values, combinations, renumber
from cachebench.servers.nginx.headers import Headers
from cachebench.servers.nginx.routing import UNCACHED, Routes, route
from cachebench.servers.nginx.settings import Rule, Zone
from cachebench.servers.nginx.site import Site
from cachebench.simulator.policy import REFETCH, Outcome, Run
from cachebench.support.arrays import Flags, Floats, Items
from cachebench.trace import Trace
from cachebench.trace.events import Status

ZONE, LOCATION = "zone", "location"
"""Attributes of a prepared trace."""

_UNCACHED_BEFORE = "uncached_before"  # The count and bytes of the lines that went past every zone.
_NO_ZONE = "(none)"


def digest_of(site: Site | None) -> str:
    return "nginx" if site is None else site.config.digest


def find_routes(site: Site | None, log: Log) -> Routes:
    """Without a configuration there is one rule, and a logged bypass is not stored."""
    if site is not None:
        return route(site, log)
    passed = log.padded(log.passed)
    nowhere = np.zeros(log.rows, np.bool_)
    return Routes(np.zeros(log.rows, np.int32), passed, passed, nowhere, nowhere)


def routes_of(site: Site | None, log: Log) -> Routes:
    """As a prepared trace has them, or else worked out. They have no keys."""
    carried = log.attribute(ROUTE)
    if site is None or carried is None or not is_regrouped(log.trace, site.config.digest):
        return find_routes(site, log)
    table = np.array([text.split()[1:] or [0] * 4 for text in carried.texts], np.int32)
    rule, bypass, no_cache, doubt = (column[carried.codes] for column in table.T)
    return Routes(rule, bypass > 0, no_cache > 0, doubt > 0, np.zeros(log.rows, np.bool_))


def reaching_the_cache(log: Log, routes: Routes) -> Flags:
    """By row. If nothing does, all is kept, so that there is a result to explain."""
    kept = routes.rule >= 0
    if log.has_status:
        kept[: log.requests] = log.status != Status.UNKNOWN
    if not kept[: log.requests].any():
        kept[: log.requests] = True
    return kept


def prepare(
    log: Log,
    site: Site | None,
    zones: Sequence[Zone],
    rules: Sequence[Rule],
    routes: Routes,
    warnings: Sequence[str],
) -> Trace:
    names = [zone.name for zone in zones]
    zone = np.append(zone_numbers(zones, rules), np.full(2, -1, np.int32))[routes.rule]
    kept, entry = reaching_the_cache(log, routes), log.url.codes
    if site is not None:
        entry, _ = combinations(zone + 1, np.where(zone < 0, entry, routes.key().codes))
    headers = Headers(log, rules, routes.rule[: log.requests].clip(0))
    slices = headers.slices()
    cache = np.where(kept & ~routes.bypasses & ~routes.is_kept_out, zone, -1)
    attributes = {
        ROUTE: _spelled(digest_of(site), routes),
        **evidence_of(log, entry, headers.variants[0], cache, slices and slices.first),
        **_uncached_before(log, routes, kept, site is not None),
    }
    if site is not None:
        places = [" ".join(rule.block.args) if rule.block else "" for rule in rules]
        attributes[ZONE] = Values(zone + 1, pl.Series([_NO_ZONE, *names]))
        located = Values(routes.rule.clip(-1) + 1, pl.Series([_NO_ZONE, *places]))
        attributes[LOCATION] = located.distinct()
    sizes, is_compressed = sizes_by_request(log, entry), headers.where(compresses)
    if sizes is not None:
        sizes = before_compression(log, sizes, entry, is_compressed)
    trace = regroup(log, kept, entry, _starts(log), attributes, sizes, warnings)
    return with_steady_sizes(trace) if is_compressed.any() else trace


def compresses(rule: Rule) -> bool:
    lines = (line for name in ("gzip", "brotli", "zstd") for line in rule.given.get(name, ()))
    return any(word.lower() == "on" for line in lines for word in line.args)


def with_uncached_fetches(outcome: Outcome, run: Run) -> Outcome:
    """Locations without a cache have no requests in a replay, but they load the origin."""
    trace, refetches = run.trace, outcome.refetches
    if (before := trace.details.attributes.get(_UNCACHED_BEFORE)) is None or refetches is None:
        return outcome
    table = before.values.str.splitn(" ", 2).struct.unnest().cast(pl.Int64, strict=False)
    counts, sizes = (column.fill_null(0).to_numpy()[before.codes] for column in table)
    requests = np.repeat(np.arange(trace.requests), counts)
    added = np.zeros(len(requests), REFETCH)
    added["time"], added["item"] = trace.time[requests], trace.item[requests]
    added["bytes"] = sizes[requests] // counts[requests]
    merged = np.concatenate([refetches, added])
    return replace(
        outcome,
        prefetches=(outcome.prefetches or 0) + int(counts[run.first_scored :].sum()),
        refetches=merged[np.argsort(merged["time"], kind="stable")],
    )


def _starts(log: Log) -> Floats | None:
    """nginx logs a request when it ends."""
    elapsed = log.get("request_time") or log.get("upstream")
    if elapsed is None or log.has(ROUTE) or not log.trace.has_clock:
        return None
    seconds = np.nan_to_num(elapsed.numbers()[: log.requests]).clip(0, LONGEST_REQUEST)
    return np.round(log.trace.spread_time - seconds, 6) if seconds.any() else None


def _spelled(digest: str, routes: Routes) -> Values:
    columns = (routes.rule, routes.bypasses, routes.is_kept_out, routes.may_be_kept_out)
    codes, examples = combinations(routes.rule - UNCACHED, *columns[1:])
    texts = [" ".join([digest, *(str(int(each[row])) for each in columns)]) for row in examples]
    return Values(codes, pl.Series(texts))


def _uncached_before(log: Log, routes: Routes, kept: Flags, is_routed: bool) -> dict[str, Values]:
    trace, kept = log.trace, kept[: log.requests]
    is_proxied = is_routed & (routes.rule == UNCACHED) & ~routes.may_be_a_file
    if (times := log.get("upstream_response_time")) is not None:
        is_proxied = times.test(pl.Series.is_not_null).holds
    lines = np.flatnonzero(is_proxied[: log.requests] & ~kept)
    if not len(lines) or log.has(_UNCACHED_BEFORE):
        return {}
    requests = np.flatnonzero(kept)
    following = requests[np.searchsorted(requests, lines).clip(max=len(requests) - 1)]
    codes, carriers = renumber(following, log.requests)
    sizes = np.zeros(len(lines)) if trace.size is None else trace.size[trace.item[lines]]
    sums = [pl.Series(np.bincount(codes, weights).astype(np.int64)) for weights in (None, sizes)]
    by_row = np.zeros(log.rows, np.int32)
    by_row[carriers] = np.arange(1, len(carriers) + 1)
    texts = pl.concat([pl.Series(["0 0"]), sums[0].cast(pl.String) + " " + sums[1].cast(pl.String)])
    return {_UNCACHED_BEFORE: Values(by_row, texts)}


def zone_numbers(zones: Sequence[Zone], rules: Sequence[Rule]) -> Items:
    """For each rule."""
    numbers = {zone.name: number for number, zone in enumerate(zones)}
    return np.array([numbers[rule.zone] for rule in rules], np.int32)
