"""VCL's types, and the functions of its own, of `std` and of `cookie` that bear on a cache."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cachebench.servers.http.log import Log
from cachebench.servers.http.regexes import Regex
from cachebench.servers.http.values import KNOWN, Condition, Unknown, Values, aligned
from cachebench.servers.spelling import parse_seconds
from cachebench.support.arrays import Floats
from cachebench.trace.rekeying import with_sorted_params

HARMLESS = (
    *("std.log", "std.syslog", "std.timestamp", "std.collect", "std.set_ip_tos"),
    *("std.cache_req_body", "std.late_100_continue", "synthetic"),
)
"""Statements that change nothing in the cache."""

_ON_TEXTS: dict[str, Callable[[pl.Series], pl.Series]] = {
    "std.tolower": lambda texts: texts.str.to_lowercase(),
    "std.toupper": lambda texts: texts.str.to_uppercase(),
    "std.querysort": with_sorted_params,
    "std.ip": lambda texts: texts,
    "cookie.get_string": lambda texts: texts,
}


@dataclass(frozen=True, eq=False)
class Number:
    """Also a duration in seconds, or a truth that is held in a variable."""

    values: Floats
    unknown: Unknown = KNOWN


Value = Values | Number | Condition


def as_condition(value: Value) -> Condition:
    """A header is true if it is there, even if it is empty."""
    if isinstance(value, Values):
        return value.test(pl.Series.is_not_null)
    return Condition(value.values > 0, value.unknown) if isinstance(value, Number) else value


def as_number(value: Value) -> Number:
    if isinstance(value, Values):
        return Number(value.numbers(), value.unknown)
    return (
        Number(value.holds.astype(np.float64), value.unknown)
        if isinstance(value, Condition)
        else value
    )


def as_text(value: Value) -> Values:
    if isinstance(value, Values):
        return value
    numbers, codes = np.unique(as_number(value).values, return_inverse=True)
    texts = pl.Series(numbers).cast(pl.String).str.strip_suffix(".0")
    return Values(codes.astype(np.int32), texts, value.unknown)


def regex_of(pattern: Value, log: Log) -> Regex | None:
    text = _constant(pattern)
    return None if text is None else Regex(text, log.budget)


def call(name: str, arguments: Sequence[Value], log: Log) -> Value | None:
    """None if the function is not modelled. Those of `cookie` take the parsed header first."""
    match name, [as_text(each) for each in arguments]:
        case _, [text, *_] if name in _ON_TEXTS:
            return text.or_empty().map(_ON_TEXTS[name])
        case "regsub" | "regsuball", [text, pattern, replacement]:
            regex, new = regex_of(pattern, log), _constant(replacement)
            if regex is not None and new is not None:
                return regex.substituted(text, new, everywhere=name == "regsuball")
        case "std.duration" | "std.integer" | "std.real", [text, *_]:
            numbers = text.numbers(_seconds if name == "std.duration" else None)
            fallback = as_number(arguments[-1]).values
            return Number(np.where(np.isnan(numbers), fallback, numbers), text.unknown)
        case "std.strstr", [text, part]:
            codes, (whole, wanted), unknown = aligned([text, part])
            return Values(codes, whole.str.extract(_from_first(wanted), 0), unknown)
        case "std.healthy", _:
            return Condition(np.ones(log.rows, np.bool_))
        case "cookie.get" | "cookie.isset", [header, wanted] if cookie := _constant(wanted):
            found = header.each(lambda text: _cookies(text).get(cookie))
            return found if name == "cookie.get" else as_condition(found)
    return None


def change_cookies(name: str, header: Values, given: Sequence[Values], log: Log) -> Values | None:
    """What a statement of the module `cookie` makes of the parsed header, if it is one."""
    text = _constant(given[0]) if given else None
    names = {word.strip() for word in (text or "").split(",")}

    def only(keeps: Callable[[str], bool], source: Values = header) -> Values:
        return source.or_empty().each(
            lambda line: "; ".join(f"{n}={v}" for n, v in _cookies(line).items() if keeps(n))
        )

    match name:
        case "cookie.parse" if given:
            return only(bool, given[0])
        case "cookie.clean":
            return Values.constant("", log.rows)
        case "cookie.keep" | "cookie.filter_except" if text is not None:
            return only(names.__contains__)
        case "cookie.filter" | "cookie.delete" if text is not None:
            return only(lambda cookie: cookie not in names)
        case "cookie.keep_re" | "cookie.filter_re" if text is not None:
            seen = {cookie for line in header.or_empty().texts for cookie in _cookies(line)}
            cookies = pl.Series(sorted(seen), dtype=pl.String)
            matching = set(cookies.filter(Regex(text, log.budget).finds(cookies)))
            return only(lambda cookie: (cookie in matching) == (name == "cookie.keep_re"))
    return None


def _constant(value: Value) -> str | None:
    texts = as_text(value).compact().texts
    return texts[0] if len(texts) == 1 else None


def _cookies(header: str) -> dict[str, str]:
    pairs = (part.strip().partition("=") for part in header.split(";"))
    return {name: value for name, equals, value in pairs if equals}


def _seconds(text: str) -> float:
    seconds = parse_seconds(text) if text[-1:].isalpha() else None
    return math.nan if seconds is None else seconds


def _from_first(parts: pl.Series) -> pl.Series:
    return parts.str.escape_regex() + ".*"
