"""What a log's writes say of each key: its type, the most that it held, and how it is filled."""

from __future__ import annotations

import numpy as np

from cachebench.io.readers.formats.key_value.redis_commands import TYPES
from cachebench.support.deferred import pl
from cachebench.trace import Trace
from cachebench.trace.events import Operation
from cachebench.trace.fills import NO_READ, Fills

_FIELDS = ("type", "count", "bytes", "longest", "members")


def written_keys(trace: Trace, fills: Fills | None) -> pl.DataFrame | None:
    """A row for each `key` that is written.

    `uses` are the commands of a fill after its first, each of which Redis counts as a use. A
    collection also has a `type`, and the `count`, `bytes` and `longest` of its elements.
    """
    if (changes := trace.changes) is None:
        return None
    read = np.full(len(changes.item), NO_READ) if fills is None else fills.read
    events = pl.DataFrame({"item": changes.item, "operation": changes.operation, "read": read})
    is_write, is_of_fill = pl.col("operation") == int(Operation.WRITE), pl.col("read") != NO_READ
    is_use = is_of_fill & (pl.col("operation") != int(Operation.DELETE))
    keys = events.group_by("item").agg(
        is_written=is_write.any(),
        uses=(is_use.sum() / pl.col("read").filter(is_use).n_unique() - 1).fill_nan(None),
    )
    if (elements := changes.attributes.get("elements")) is not None:
        begins = (is_of_fill & pl.col("read").is_first_distinct()) | (
            pl.col("operation") == int(Operation.DELETE)
        )
        parts = (
            elements.values.str.split_exact(" ", 4).struct.rename_fields(_FIELDS).struct.unnest()
        )
        parts = parts.with_columns(pl.col(_FIELDS[1:]).cast(pl.Int64, strict=False))
        lives = events.with_columns(life=begins.cum_sum().over("item")).hstack(
            parts[elements.codes]
        )
        keys = keys.join(_shapes(lives.drop_nulls("count")), "item", "left")
    keys = keys.filter("is_written")
    names = pl.concat([trace.keys, changes.other_keys]).gather(keys["item"])
    return keys.drop("item", "is_written").with_columns(key=names)


def _shapes(writes: pl.DataFrame) -> pl.DataFrame:
    """A collection grows from its fill or its deletion on, by the members that are new to it."""
    count, is_trim = pl.col("count"), pl.col("type") == "trim"
    caps = writes.filter(is_trim).group_by("item").agg(cap=count.max())
    is_named = (count > 0) & pl.col("type").is_in(["hash", "set", "zset"])
    is_first = pl.struct("item", "life", "count", "members").is_first_distinct()
    total = count.cum_sum().over("item", "life")
    is_added = count > 0
    shapes = (
        writes.filter(~is_trim, ~is_named | is_first)
        .with_columns(total=total)
        .with_columns(
            held=pl.col("total") - pl.col("total").cum_min().over("item", "life").clip(None, 0)
        )
        .filter(is_added)
        .group_by("item")
        .agg(
            pl.col("type").last().replace_strict(TYPES, range(len(TYPES)), default=0),
            pl.col("longest").max(),
            count=pl.col("held").max(),
            bytes=pl.col("bytes").sum() / count.sum(),
        )
        .join(caps, "item", "left")
        .with_columns(count=pl.min_horizontal("count", "cap").clip(1))
    )
    return shapes.drop("cap").with_columns(bytes=(pl.col("bytes") * count).ceil())
