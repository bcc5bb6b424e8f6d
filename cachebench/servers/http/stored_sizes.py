"""The size with which a cache stores a response, where that is not the size that it sent."""

from typing import NamedTuple

import numpy as np

from cachebench.servers.http.log import Log
from cachebench.servers.http.values import combinations
from cachebench.support.arrays import Flags, Floats, Integers, Items

_CLEARLY_SMALLER = 0.8


class Encodings(NamedTuple):
    """For each request, the largest size with which its entry was sent, or NaN."""

    expanded: Floats
    compressed: Floats
    """To a client that accepts gzip."""

    @property
    def is_smaller(self) -> Flags:
        return self.compressed < _CLEARLY_SMALLER * self.expanded


def sizes_by_request(log: Log, entry: Items) -> Integers | None:
    """The largest size of each request's URL among those that share its entry.

    Copies of one URL, such as a compressed and a plain one, differ in size.
    """
    trace, logged, whole = log.trace, log.get("logged_size"), log.sizes
    if logged is None or whole is None:
        return whole
    copy, example = combinations(trace.item, entry[: log.requests])
    if len(example) == trace.items:
        return whole
    sizes = np.nan_to_num(logged.numbers()[: log.requests]).clip(0, 2**50)
    if (response := trace.details.response) is not None:
        sizes = np.where(response == 200, sizes, 0)
    largest, of_url = np.zeros(len(example)), np.zeros(trace.items)
    np.maximum.at(largest, copy, sizes)
    np.maximum.at(of_url, trace.item, sizes)
    share = np.where(largest[copy] > 0, largest[copy] / np.maximum(of_url[trace.item], 1), 1)
    return np.asarray(np.rint(whole * share), np.int64)


def before_compression(log: Log, sizes: Integers, entry: Items, is_compressed: Flags) -> Integers:
    """`sizes` of the requests, for a server that compresses what it sends, as nginx does.

    Only a fetch logs the length that the origin sent.
    """
    lengths, sent = log.get("upstream_response_length"), _sent_whole(log)
    if lengths is None or sent is None or not is_compressed.any():
        return sizes
    entry, is_fetched = entry[: log.requests], lengths.numbers()[: log.requests] > 0
    least = np.full(int(entry.max()) + 1, np.nan)
    np.fmin.at(least, entry, np.where(is_compressed & ~is_fetched, sent, np.nan))
    measured = np.where(np.bincount(entry, is_fetched)[entry] > 0, sizes, np.nan)
    return np.maximum(sizes, _like_the_neighbours(log, measured, least[entry]))


def after_compression(log: Log, sizes: Integers, entry: Items) -> Integers:
    """`sizes` of the requests, for a server that expands what it sends, as Varnish does."""
    if (encodings := sizes_by_encoding(log, entry)) is None:
        return sizes
    is_shrunk = (np.bincount(log.directory, encodings.is_smaller) > 0)[log.directory]
    stored = _like_the_neighbours(log, encodings.compressed, encodings.expanded)
    return np.where(is_shrunk & (stored > 0), stored, sizes) if is_shrunk.any() else sizes


def sizes_by_encoding(log: Log, entry: Items) -> Encodings | None:
    accepted, sent = log.get("http_accept_encoding"), _sent_whole(log)
    if accepted is None or sent is None:
        return None
    takes_gzip = accepted.test(lambda texts: texts.str.contains("gzip")).holds[: log.requests]
    largest = np.full((2, int(entry.max()) + 1), np.nan)
    np.fmax.at(largest, (takes_gzip.astype(np.int8), entry[: log.requests]), sent)
    return Encodings(*largest[:, entry[: log.requests]])


def _sent_whole(log: Log) -> Floats | None:
    """The size of each request that got a whole body, and else NaN."""
    logged, response = log.get("logged_size"), log.trace.details.response
    if logged is None or response is None:
        return None
    sent = logged.numbers()[: log.requests]
    return np.where((response == 200) & (sent > 0), sent, np.nan)


def _like_the_neighbours(log: Log, measured: Floats, other: Floats) -> Integers:
    """`measured`, or else `other` times the ratio of the two in its directory, or else 0."""
    has_both = ~np.isnan(measured + other)
    wanted, known = (
        np.bincount(log.directory, np.where(has_both, x, 0)) for x in (measured, other)
    )
    ratio = np.where(known > 0, wanted / np.maximum(known, 1), 1)[log.directory]
    sizes = np.where(np.isnan(measured), other * ratio, measured)
    return np.nan_to_num(sizes).clip(0, 2**50).astype(np.int64)
