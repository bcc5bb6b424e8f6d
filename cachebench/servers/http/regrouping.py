"""A log as its cache sees it: only the lines that reach the cache, in order, under its keys."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from cachebench.servers.http.log import LOGGED_URL, Log
from cachebench.servers.http.uncacheable import NEVER_STORED, never_stored
from cachebench.servers.http.values import Values, combinations
from cachebench.servers.http.warm_start import MAY_PREDATE, may_predate
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.errors import OptionError
from cachebench.trace import Sample, Skipped, Source, Trace, number_by_first_request
from cachebench.trace.events import Attribute, Changes, Details, Status

ROUTE = "route"
"""The attribute that tells how each request uses the cache. It begins with whose reading it is."""
LONGEST_REQUEST = 3600.0

_MERGED_IN_A_SAMPLE = 0.99


def is_regrouped(trace: Trace, digest: str) -> bool:
    route = trace.details.attributes.get(ROUTE)
    return route is not None and route.values[0].startswith(f"{digest} ")


def regroup(
    log: Log,
    kept: Flags,
    entry: Items,
    start: Floats | None,
    attributes: Mapping[str, Values],
    sizes: Integers | None,
    warnings: Sequence[str],
) -> Trace:
    """`kept`, `entry` and `attributes` are by row of the log. `start` and `sizes` are by request.

    An item is an entry of the cache. Its key is its first request's URL, with `#2` and so on
    where one URL has several entries.
    """
    trace, latency = log.trace, fetch_times(log)
    is_resized = sizes is not None and log.sizes is not None and (sizes != log.sizes).any()
    is_whole = start is None and trace.changes is None and kept.all()
    if is_whole and entry is log.url.codes and not is_resized:
        known = _with(trace.details, attributes, slice(None))
        details = replace(trace.details, latency=latency, attributes=known)
        return replace(trace, details=details, source=_source(trace, trace.requests, warnings))
    time = trace.time if start is None else start
    requests = np.flatnonzero(kept[: log.requests])
    if start is not None:
        requests = requests[np.argsort(time[requests], kind="stable")]
    rows = np.append(requests, log.requests + np.flatnonzero(kept[log.requests :]))
    item, _ = number_by_first_request(entry[rows], int(entry.max()) + 1)
    items, (_, example) = int(item[: len(requests)].max()) + 1, combinations(item)
    if trace.sample and items < _MERGED_IN_A_SAMPLE * len(np.unique(trace.item[requests])):
        raise OptionError(
            "--sample keeps some of the URLs, and this configuration's key joins several URLs into "
            "one entry, which a sample would tear apart. Use --limit in its place."
        )
    keys = _numbered(log.url.texts.gather(log.url.codes[rows[example]])).alias("key")
    size = None
    if sizes is not None:
        size = np.ones(len(example), np.int64)
        np.maximum.at(size, item, np.append(sizes, _sizes_of_changes(trace))[rows])
    added = {**attributes, LOGGED_URL: log.url}
    shift = min(math.floor(time[requests[0]]), 0)
    time, changes = time[requests] - shift, None
    if trace.changes is not None and len(changed := rows[len(requests) :]):
        some = trace.changes.select(changed - log.requests)
        position = np.cumsum(np.append(0, kept[: log.requests]))[some.position]
        changes = replace(
            some,
            position=position if start is None else np.searchsorted(time, some.time - shift),
            time=some.time - shift,
            item=item[len(requests) :],
            other_keys=keys[items:],
            other_sizes=None if size is None else size[items:],
            attributes=_with(some, added, changed),
        )
    details = replace(trace.details, latency=latency).select(requests)
    return replace(
        trace,
        source=_source(trace, len(requests), warnings),
        time=time,
        origin=trace.origin + shift,
        item=item[: len(requests)],
        keys=keys[:items],
        size=None if size is None else size[:items],
        details=replace(details, attributes=_with(details, added, requests)),
        changes=changes,
        sample=trace.sample and _thinned(trace.sample, requests),
    )


def with_steady_sizes(trace: Trace) -> Trace:
    """A size that differs with the encoding is no new version of its item."""
    return replace(trace, details=replace(trace.details, size=None))


def fetch_times(log: Log) -> NDArray[np.float32] | None:
    """A stale answer's own time is that of the fetch which it started in the background."""
    logged, own = log.get("upstream"), log.get("request_time")
    if logged is None or log.trace.details.latency is not None:
        return log.trace.details.latency
    seconds = logged.numbers()[: log.requests]
    if own is not None:
        taken = own.numbers()[: log.requests]
        seconds = np.where(log.status_is("STALE") & (taken > 0), taken, seconds)
    if log.has_status:
        seconds = np.where(log.status == Status.UNKNOWN, np.nan, seconds)
    return seconds.clip(0, LONGEST_REQUEST).astype(np.float32)


def evidence_of(
    log: Log, entry: Items, variant: Items | None, cache: Items, piece: Integers | None = None
) -> dict[str, Values]:
    """The attributes that need the whole log.

    `cache` numbers each request's cache, or is negative, and `piece` its first slice.
    """
    parts = [each[: log.requests] for each in (entry, variant, piece) if each is not None]
    copy = combinations(*parts)[0] if len(parts) > 1 else entry[: log.requests]
    return {
        NEVER_STORED: log.flagged(never_stored(log, copy, cache)),
        MAY_PREDATE: log.flagged(may_predate(log, copy)),
    }


def _with(
    columns: Details | Changes, added: Mapping[str, Values], rows: Integers | slice
) -> dict[str, Attribute]:
    new = {name: Attribute(values.codes[rows], values.texts) for name, values in added.items()}
    return {**columns.attributes, **new}


def _numbered(urls: pl.Series) -> pl.Series:
    places = urls.is_duplicated().arg_true()
    url, copy = pl.col("url"), pl.col("place").rank("ordinal").over("url")
    numbered = pl.when(copy > 1).then(url + "#" + copy.cast(pl.String)).otherwise(url)
    copies = pl.DataFrame({"url": urls.gather(places), "place": places}).select(numbered)
    return urls.clone().scatter(places, copies.to_series())


def _sizes_of_changes(trace: Trace) -> Integers:
    changes = trace.changes
    if changes is None or trace.size is None or changes.other_sizes is None:
        return np.zeros(0, np.int64)
    return np.append(trace.size, changes.other_sizes)[changes.item]


def _source(trace: Trace, requests: int, warnings: Sequence[str]) -> Source:
    source, skipped = trace.source, trace.source.skipped
    if left_out := trace.requests - requests:
        skipped += (Skipped("passed no cache", left_out, ", ".join(source.files), 0),)
    told = tuple(dict.fromkeys((*source.warnings, *warnings)))
    return replace(source, skipped=skipped, warnings=told)


def _thinned(sample: Sample, requests: Integers) -> Sample:
    """The whole log is taken to lose the same share of its lines as the sample."""
    share = len(requests) / len(sample.position)
    if share == 1:
        return sample
    others = (sample.position - np.arange(len(sample.position)))[np.sort(requests)]
    position = np.arange(len(requests)) + (others * share).astype(np.int64)
    return Sample(sample.rate, max(round(sample.requests * share), int(position[-1]) + 1), position)
