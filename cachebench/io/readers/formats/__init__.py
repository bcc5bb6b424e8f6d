"""The formats. Each has `recognises` and `open_table`, and a line below or a row in `layouts/`."""

from dataclasses import replace
from functools import partial
from typing import Protocol

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.block import arc, meta_storage, msr, vscsi
from cachebench.io.readers.formats.general import binary_keys, jsonl, lines, parquet, pattern, table
from cachebench.io.readers.formats.key_value import memcached, meta, redis, twitter
from cachebench.io.readers.formats.layouts.dns import RESOLVERS
from cachebench.io.readers.formats.layouts.messages import MESSAGE_LOGS
from cachebench.io.readers.formats.layouts.tables import TABLES
from cachebench.io.readers.formats.research import lcs, oracle_general, tencent_photo, webcachesim
from cachebench.io.readers.formats.web import (
    alb,
    bunny,
    clf,
    envoy,
    haproxy,
    log_format,
    s3,
    squid,
    w3c,
    zeek,
)
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Table
from cachebench.support.deferred import pl

_DAMAGED_SHARE = 0.1


class Format(Protocol):
    """A log whose lines have a look of their own also has that pattern, as `LINE`."""

    def recognises(self, stream: ByteStream, options: Options) -> bool: ...

    def open_table(self, stream: ByteStream, options: Options) -> Table: ...


# They are tried in this order, so the more particular come first.
_BINARY: dict[str, Format] = {
    "parquet": parquet,
    "lcs": lcs,
    "vscsi": vscsi,
    "oraclegeneral": oracle_general,
    **{keys.format: keys for keys in binary_keys.WIDTHS},
}
_TEXT: dict[str, Format] = {
    "jsonl": jsonl,
    "zeek": zeek,
    "w3c": w3c,
    "s3": s3,
    "alb": alb,
    "haproxy": haproxy,
    "envoy": envoy,
    "squid": squid,
    "bunny": bunny,
    "redis": redis,
    "memcached": memcached,
    **{log.format: log for log in MESSAGE_LOGS},
    "clf": clf,
    **{log.format: log for log in RESOLVERS},
    "twitter": twitter,
    "meta": meta,
    "meta-storage": meta_storage,
    "msr": msr,
    **{fixed.format: fixed for fixed in TABLES},
    "tencent-photo": tencent_photo,
    "arc": arc,
    "webcachesim": webcachesim,
}
_ANY_TEXT: dict[str, Format] = {"csv": table, "tsv": table, "lines": lines}
FORMATS = _BINARY | _TEXT | _ANY_TEXT


def open_table(stream: ByteStream, options: Options) -> Table | None:
    """The stream as a table, in the format named or detected; None if it is empty."""
    if not stream.head:
        return None
    if found := _choose(_BINARY, stream, options):
        return found.open_table(stream, options)
    stream.unwrap(partial(_reads_better_bare, options))
    if not stream.lines:
        return None
    return replace(_open_text(stream, options), wrappers=tuple(stream.wrappers))


def _open_text(stream: ByteStream, options: Options) -> Table:
    if options.pattern is not None:
        return pattern.open_table(stream, options)
    ranked = log_format.rank_templates(stream.lines.values(), options, stream.name)
    if ranked and (ranked[0][0].share > _DAMAGED_SHARE or not options.config):
        (fit, template), *others = ranked
        doubt = (
            f"several formats in {options.config} fit this log, and the first was taken. "
            "Paste the right one into --log-format."
        )
        is_tied = bool(others) and others[0][0] == fit
        return replace(log_format.open_template(stream, template), warnings=(doubt,) * is_tied)
    found = _choose(_TEXT, stream, options) or _damaged(stream, options)
    opened = (found or _choose(_ANY_TEXT, stream, options) or lines).open_table(stream, options)
    if not ranked or opened.format in ("csv", "tsv"):
        return opened
    doubt = f"no log_format in {options.config} fits this log, which was read as {opened.format}."
    return replace(opened, warnings=(doubt, *options.config_warnings, *opened.warnings))


def _choose(formats: dict[str, Format], stream: ByteStream, options: Options) -> Format | None:
    if options.format:
        return formats.get(options.format)
    return next((one for one in formats.values() if one.recognises(stream, options)), None)


def _damaged(stream: ByteStream, options: Options) -> Format | None:
    """The format of a log among whose first lines most are fragments, or another program's."""
    if options.format or options.delimiter or options.key_col:
        return None
    counts = {one: len(stream.matches(one.LINE)) for one in _TEXT.values() if hasattr(one, "LINE")}
    best = max(counts, key=counts.__getitem__)
    is_damaged = _DAMAGED_SHARE * len(stream.lines) <= counts[best] < len(stream.lines) / 2
    return best if is_damaged else None


def _reads_better_bare(options: Options, wrapper: str, bare: list[str], wrapped: list[str]) -> bool:
    """The user's own description of a line may include its wrapper."""
    if options.pattern is not None:
        fits = [pl.Series(lines).str.contains(options.pattern).sum() for lines in (bare, wrapped)]
        return fits[0] >= fits[1]
    if options.log_formats:
        ranked = (log_format.rank_templates(filter(None, ls), options) for ls in (bare, wrapped))
        shares = [max((fit.share for fit, _ in each), default=0) for each in ranked]
        return shares[0] >= shares[1]
    if wrapper == "syslog" and options.numbers_the_key:
        # Numbers count a whole line's words, unless what is within is a table of its own.
        return all(" " not in line.strip() for line in bare)
    return options.format != "lines" and options.key_col != "log"
