"""What-ifs on the key: the trace that a cache would see if it made its keys differently."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError
from cachebench.support.spilling import gathered
from cachebench.trace import Trace
from cachebench.trace.events import Attribute

TRACKING_PARAMS = (
    *("utm_*", "gclid", "gclsrc", "gbraid", "wbraid", "dclid", "gad_source", "gad_campaignid"),
    *("srsltid", "_ga", "_gl", "fbclid", "igshid", "msclkid", "twclid", "ttclid", "yclid"),
    *("li_fat_id", "epik", "mc_cid", "mc_eid", "_hsenc", "_hsmi", "mkt_tok", "_kx"),
    *("mtm_*", "pk_campaign", "pk_kwd", "pk_source", "pk_medium"),
)
"""Query parameters that advertising and analytics services add to links for their own scripts."""

_TRACKING_PREFIXES = tuple(name[:-1] for name in TRACKING_PARAMS if name.endswith("*"))
_REFERENCE = re.compile(r"\$\$|\$\{(\w+)\}|[$\\](\d+)|\\g<(\w+)>|\$")


def is_tracking(parameter: str) -> bool:
    """`parameter` is a name, or `name=value`."""
    name = parameter.partition("=")[0]
    return name in TRACKING_PARAMS or name.startswith(_TRACKING_PREFIXES)


def drop_params(trace: Trace, patterns: Sequence[str]) -> Trace:
    """Without the query parameters whose names match, and without a `?` that is left bare."""
    return rename_keys(trace, lambda keys: without_params(keys, patterns))


def sort_params(trace: Trace) -> Trace:
    """With each query's parameters in order and none empty, as Varnish's `std.querysort` gives."""
    return rename_keys(trace, with_sorted_params)


def rewrite_keys(trace: Trace, rule: str) -> Trace:
    """`rule` is `REGEX=>TEXT`. Every match in a key is replaced."""
    regex, text = parse_rewrite(rule)
    return rename_keys(trace, lambda keys: keys.str.replace_all(regex, text))


def without_params(keys: pl.Series, patterns: Sequence[str]) -> pl.Series:
    return _with_params(keys, pl.element().filter(~pl.element().str.contains(_named(patterns))))


def with_sorted_params(keys: pl.Series) -> pl.Series:
    return _with_params(keys, pl.element().filter(pl.element() != "").sort())


def parse_rewrite(rule: str) -> tuple[str, str]:
    r"""The expression, and its replacement with `\1`, `$1` and `\g<name>` all spelled `${1}`."""
    regex, arrow, text = rule.rpartition("=>")
    if not (regex and arrow):
        raise OptionError(f"--rewrite {rule}: write REGEX=>TEXT, in quotes, as in '/+$=>'.")
    try:
        named = pl.Series([""]).str.extract_groups(regex).struct.fields
    except pl.exceptions.PolarsError as error:
        reason = next((line for line in str(error).splitlines() if line.startswith("error:")), "")
        raise OptionError(
            f"--rewrite {rule}: {reason.removeprefix('error: ') or 'not a regular expression'}. "
            "The syntax is that of RE2 and Rust."
        ) from None
    groups = {*named, *map(str, range(len(named) + 1))}

    def spelled(reference: re.Match[str]) -> str:
        group = next(filter(None, reference.groups()), None)
        if group is not None and group not in groups:
            raise OptionError(f"--rewrite {rule}: the expression has no group {group}.")
        return "$$" if group is None else f"${{{group}}}"

    return regex, _REFERENCE.sub(spelled, text)


def rename_keys(trace: Trace, rename: Callable[[pl.Series], pl.Series]) -> Trace:
    """Keys that `rename` makes equal become one item, of the largest of their sizes."""
    changes = trace.changes
    old = trace.keys if changes is None else pl.concat([trace.keys, changes.other_keys])
    renamed = rename(old).alias(trace.keys.name)
    if renamed.equals(old):
        return trace
    # Both the old items and the new are numbered by first request, the unrequested keys last.
    new = Attribute.of(renamed)
    items = int(new.codes[: trace.items].max()) + 1
    sizes = None
    if trace.size is not None:
        others = None if changes is None else changes.other_sizes
        sizes = np.zeros(len(new.values), np.int64)
        np.maximum.at(sizes, new.codes, trace.size if others is None else np.r_[trace.size, others])
    if changes is not None:
        changes = replace(
            changes,
            item=gathered(new.codes, changes.item),
            other_keys=new.values[items:],
            other_sizes=None if sizes is None else sizes[items:],
        )
    return replace(
        trace,
        item=gathered(new.codes, trace.item),
        keys=new.values[:items],
        size=None if sizes is None else sizes[:items],
        changes=changes,
    )


def _named(patterns: Sequence[str]) -> str:
    """An expression for a parameter whose name matches one of `patterns`."""
    names = ("[^=]*".join(map(pl.escape_regex, pattern.split("*"))) for pattern in patterns)
    return f"^(?:{'|'.join(names)})(?:=|$)"


def _with_params(keys: pl.Series, change: pl.Expr) -> pl.Series:
    """`keys` with `change` applied to each one's list of `name=value`."""
    places = keys.str.contains("?", literal=True).arg_true()
    if places.is_empty():
        return keys
    parts = keys.gather(places).str.splitn("?", 2).struct.rename_fields(["path", "query"])
    params = pl.col("query").str.split("&").list.eval(change)
    changed = (
        parts.struct.unnest()
        .with_columns(params)
        .select(
            pl.when(pl.col("query").list.len() > 0)
            .then(pl.col("path") + "?" + pl.col("query").list.join("&"))
            .otherwise("path")
        )
        .to_series()
    )
    source = np.arange(len(keys))
    source[places.to_numpy()] = len(keys) + np.arange(len(places))
    return pl.concat([keys, changed]).gather(source)
