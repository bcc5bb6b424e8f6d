"""Cuts requests into the pages of a disk, or into the slices of an object."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Integers, Items
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError
from cachebench.support.memory import available_bytes
from cachebench.support.units import format_bytes
from cachebench.trace import Trace, number_by_first_request
from cachebench.trace.events import Attribute, Changes

PAGE_ATTRIBUTES = ("logged_size", "sent_http_content_range", "http_range")
"""What `cut_into_pages` reads, where the log has it."""

_SECTOR = 512
_UNIT_BY_FORMAT = {"vscsi": _SECTOR, "tencent": _SECTOR, "spc": _SECTOR, "msr": 1, "alibaba": 1}
_UNIT_BY_COLUMN = {"lba": _SECTOR, "lbn": _SECTOR, "sector": _SECTOR, "offset": 1, "io_offset": 1}
_OF_WHOLE_ITEMS = "(status 206)"  # In the warning that a URL's parts are one item.
_BYTES_A_PAGE = 120  # The memory that cutting takes at its peak.


class _Extents(NamedTuple):
    """For each request, the bytes that it asks for, and the disk or object that they are of."""

    owner: Items
    start: Integers
    length: Integers
    prefixes: pl.Series
    """For each owner, what the keys of its pages begin with."""
    sizes: Integers | None
    """For each owner, where its last page ends. A disk has no end."""


def address_unit(trace: Trace) -> int | None:
    """The bytes that one step of the key stands for, if the keys are addresses on a disk."""
    column = trace.source.columns.get("key", "").rpartition(", ")[2].lower()
    return _UNIT_BY_FORMAT.get(trace.source.format) or _UNIT_BY_COLUMN.get(column)


def cut_into_pages(trace: Trace, page: int) -> Trace:
    """One request for each page of `page` bytes that a request touches, in order of address.

    A page's key is that of its disk or object, then `|` and its number from 0.
    """
    if trace.size is None:
        raise OptionError("--page-size needs sizes, and this trace has none. Try --size-col.")
    if trace.details.depth is not None:
        raise OptionError("--page-size cannot cut a chain, whose blocks are pages already.")
    unit = address_unit(trace)
    extents = _of_objects(trace, trace.size) if unit is None else _of_disks(trace, unit)
    first = extents.start // page
    counts = (extents.start + np.maximum(extents.length, 1) - 1) // page - first + 1
    request, number = _spread(first, counts, page)
    pages = pl.DataFrame({"owner": extents.owner[request], "number": number})
    distinct = pages.unique(maintain_order=True).with_row_index("item")
    item = pages.join(distinct, ["owner", "number"], maintain_order="left")["item"]
    item_of, _ = number_by_first_request(np.array(item, np.int32), len(distinct))
    keys, sizes = _describe(distinct, extents, page)
    warnings = tuple(text for text in trace.source.warnings if _OF_WHOLE_ITEMS not in text)
    changes = trace.changes and _cut_changes(trace.changes, counts, distinct, extents, page)
    return replace(
        trace,
        time=trace.time[request],
        item=item_of,
        keys=keys,
        size=sizes,
        details=replace(trace.details.select(request), size=None),
        changes=changes,
        source=replace(trace.source, resized=0, page_size=page, warnings=warnings),
    )


def _spread(first: Integers, counts: Integers, page: int) -> tuple[Integers, Integers]:
    """For each page of each row in turn: the row, and the page's number."""
    total = counts.sum(dtype=np.float64)
    if total >= min(2**31, available_bytes() / _BYTES_A_PAGE):
        raise OptionError(
            f"--page-size {format_bytes(page)} makes {total:,.0f} requests, more than memory "
            "holds. Give larger pages, or read less with --limit."
        )
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) + (first + counts - np.cumsum(counts))[row]


def _describe(pages: pl.DataFrame, extents: _Extents, page: int) -> tuple[pl.Series, Integers]:
    """The keys and sizes of `pages`."""
    owner, number = pages["owner"].to_numpy(), pages["number"]
    keys = (extents.prefixes.gather(owner) + number.cast(pl.String)).alias("key")
    if extents.sizes is None:
        return keys, np.full(len(pages), page)
    return keys, (extents.sizes[owner] - number.to_numpy() * page).clip(1, page)


def _cut_changes(
    changes: Changes, counts: Integers, requested: pl.DataFrame, extents: _Extents, page: int
) -> Changes:
    """A write or a delete of an object is one of each of its pages."""
    if extents.sizes is None:
        raise OptionError("--page-size cannot cut a disk's writes unless they are requests.")
    lengths = -(-extents.sizes[changes.item] // page)
    change, number = _spread(np.zeros_like(lengths), lengths, page)
    pages = pl.DataFrame({"owner": changes.item[change], "number": number})
    known = pl.concat([requested.drop("item"), pages]).unique(maintain_order=True)
    item = pages.join(known.with_row_index("item"), ["owner", "number"], maintain_order="left")
    keys, sizes = _describe(known[len(requested) :], extents, page)
    return replace(
        changes.select(change),
        position=np.r_[0, np.cumsum(counts)][changes.position[change]],
        item=item["item"].to_numpy(),
        other_keys=keys,
        other_sizes=sizes,
        size=None,
    )


def _of_disks(trace: Trace, unit: int) -> _Extents:
    logged = trace.details.attributes.get("logged_size")
    if logged is None:
        raise OptionError(
            "--page-size needs each request's own size, and this trace was read without it. "
            "Give page_size to read_trace."
        )
    address = trace.keys.str.extract(r"(?:^|\|)(\d+)$").cast(pl.Int64, strict=False)
    if (bad := (address.fill_null(2**62) >= 2**62 // unit)).any():
        key = trace.keys.filter(bad)[0]
        raise OptionError(f"--page-size: the key {key!r} does not end in an address on a disk.")
    disks = Attribute.of(trace.keys.str.replace(r"\d+$", ""))
    length = np.nan_to_num(logged.numbers(), nan=0).clip(0, 2**53).astype(np.int64)
    start = address.to_numpy()[trace.item] * unit
    return _Extents(disks.codes[trace.item], start, length, disks.values, None)


def _of_objects(trace: Trace, sizes: Integers) -> _Extents:
    """A request is for the range that was sent, or else that was asked for, or else for all."""
    keys, changes = trace.keys, trace.changes
    if changes is not None and changes.other_sizes is not None:
        keys, sizes = pl.concat([keys, changes.other_keys]), np.r_[sizes, changes.other_sizes]
    first, last = np.full((2, trace.requests), np.nan)
    sizes, response = sizes.copy(), trace.details.response
    if (asked := trace.details.attributes.get("http_range")) is not None:
        first, last = _numbers(asked, r"^bytes=(\d*)-(\d*)$")
        if response is not None:  # A server may answer a range with the whole object.
            first[response == 200], last[response == 200] = np.nan, np.nan
        is_closed = np.isfinite(first)
        np.maximum.at(sizes, trace.item[is_closed], first[is_closed].astype(np.int64) + 1)
    if (sent := trace.details.attributes.get("sent_http_content_range")) is not None:
        low, high, total = _numbers(sent, r"^bytes (\d+)-(\d+)/(\d*)")
        is_sent = np.isfinite(low)
        first[is_sent], last[is_sent] = low[is_sent], high[is_sent]
        least = np.fmax(total, high + 1)[is_sent].astype(np.int64)
        np.maximum.at(sizes, trace.item[is_sent], least)
    whole = sizes[trace.item]
    if response is not None and ((response == 206) & np.isnan(first) & np.isnan(last)).any():
        raise OptionError(
            "--page-size: the log has partial responses (206), but not which part each was. "
            "Log $sent_http_content_range, or leave them out with --where status!=206."
        )
    is_suffix = np.isnan(first) & np.isfinite(last)
    start = np.where(is_suffix, whole - last, np.nan_to_num(first)).clip(0).astype(np.int64)
    end = np.where(is_suffix, whole, np.fmin(last + 1, whole)).astype(np.int64)
    return _Extents(trace.item, start, end - start, keys + "|", sizes)


def _numbers(attribute: Attribute, regex: str) -> list[np.ndarray]:
    """For each group of `regex`, the number that it finds in each request's value, or NaN."""
    found = attribute.values.str.extract_groups(regex).struct.unnest()
    columns = (column.cast(pl.Float64, strict=False).to_numpy() for column in found)
    return [column.clip(max=2**53)[attribute.codes] for column in columns]
