"""What nginx makes of each response's headers, under the rule of its location."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cachebench.servers.http.columns import choose, elementwise, or_else, repeated
from cachebench.servers.http.entries import Slices
from cachebench.servers.http.log import Log
from cachebench.servers.http.responses import (
    arrival_times,
    expires_in,
    forbids_storing,
    given_lifetimes,
    max_age,
    origin_codes,
    stale_if_error,
    stale_while_revalidate,
    variants,
)
from cachebench.servers.http.values import Condition, Values, combinations
from cachebench.servers.nginx.settings import ANY_CODE, DEFAULT_CODES, Rule
from cachebench.support.arrays import Flags, Floats, Items
from cachebench.trace.events import Status

_SOME = 0.05
_CODES = 600
_LISTS = ("accept_encoding", "accept_language", "accept_charset")


@dataclass(frozen=True, eq=False)
class Headers:
    log: Log
    rules: Sequence[Rule]
    rule: Items
    """Each request's place in `rules`."""

    def where(self, holds: Callable[[Rule], object]) -> Flags:
        found = np.array([bool(holds(rule)) for rule in self.rules])
        return np.full(len(self.rule), found[0]) if np.ptp(found * 1) == 0 else found[self.rule]

    def shows(self, rule: Rule, header: str) -> bool:
        """Whether the log has this header as the origin sent it."""
        log = self.log
        if log.has(f"upstream_http_{header}"):
            return True
        if log.has(f"sent_http_{header}"):
            return not _rewrites(rule, header)
        return header == "cache_control" and log.trace.details.ttl is not None

    def lacks_lifetime(self, rule: Rule) -> bool:
        """Whether it rests on headers alone, and the log has none."""
        headers = ("cache_control", "expires", "x_accel_expires")
        obeyed = [header for header in headers if rule.obeys(header)]
        return not rule.valid and bool(obeyed) and not any(self.shows(rule, h) for h in obeyed)

    def tells_what_is_stored(self, rule: Rule) -> bool:
        headers = ("cache_control", "set_cookie")
        return all(self.shows(rule, header) or not rule.obeys(header) for header in headers)

    def lifetimes(self) -> Floats:
        """0 for a response that is not stored."""
        log, arrival = self.log, arrival_times(self.log)
        accelerated = self._numbers("x_accel_expires", self._accelerated(arrival))
        age = self._numbers("cache_control", lambda values: values.numbers(max_age))
        if (given := given_lifetimes(log)) is not None:
            age = choose(self._obeyed("cache_control"), given, np.nan)
        forbids = self._numbers("cache_control", lambda values: values.numbers(forbids_storing))
        age = choose(forbids > 0, 0, age)
        expires = self._numbers("expires", lambda _: expires_in(log, np.floor(arrival)))
        lifetimes = or_else(accelerated, age)
        is_disputed = ((accelerated > 0) & (age <= 0)) | ((lifetimes > 0) & (expires <= 0))
        lifetimes = or_else(lifetimes, or_else(expires, self._configured()))
        sets_cookie = self._numbers("set_cookie", lambda values: values.numbers(len)) > 0
        varies_always = self._numbers("vary", lambda values: values.numbers("*".__eq__)) > 0
        is_kept_out = sets_cookie | varies_always | self._were_stale_on_failure
        is_kept_out |= self.where(lambda rule: not rule.buffering) | (lifetimes < 0)
        return choose(is_kept_out | self._lose_the_dispute(is_disputed), 0, lifetimes)

    def _lose_the_dispute(self, is_disputed: Flags) -> Flags:
        """Before 1.23, a weaker header that forbids storing wins if the origin sends it first.

        The order is not logged, so a directory's statuses must show whether such responses hit.
        """
        log = self.log
        if not (is_disputed.any() and log.has_status):
            return np.zeros(log.requests, np.bool_)
        was_stored = is_disputed & ((log.status == Status.HIT) | (log.status == Status.EXPIRED))
        return np.asarray(
            is_disputed & (np.bincount(log.directory, was_stored) == 0)[log.directory]
        )

    def stale_for(self) -> Floats:
        seconds = self._numbers("cache_control", lambda cc: cc.numbers(stale_while_revalidate))
        return or_else(seconds, 0)

    def stale_on_failure(self) -> Floats:
        """For how long an expired file stands in for each failed fetch. Negative for none."""
        codes, was_stale = origin_codes(self.log), self._were_stale_on_failure
        seconds = repeated(-1.0, self.log.requests)
        if not (was_stale.any() or (codes > 400).any()):
            return seconds
        allowed = self._numbers("cache_control", lambda cc: cc.numbers(stale_if_error))
        seconds = np.where((was_stale | (codes >= 500)) & (allowed > 0), allowed, seconds)
        seconds[was_stale & self.where(lambda rule: rule.stale_codes)] = np.inf
        for code in {code for rule in self.rules for code in rule.stale_codes}:
            covers = np.array([code in rule.stale_codes for rule in self.rules])[self.rule]
            seconds[covers & (codes == code)] = np.inf
        return seconds

    @cached_property
    def _were_stale_on_failure(self) -> Flags:
        """STALE also marks the start of a background update.

        That has no fetch time of its own, and leaves no request to be logged as EXPIRED.
        """
        log, was_stale = self.log, self.log.status_is("STALE")
        if (taken := log.get("upstream_response_time")) is not None:
            return was_stale & taken.test(lambda texts: texts.is_not_null()).holds[: log.requests]
        if not was_stale.any():
            return was_stale
        place, _ = combinations(log.directory, self.rule)
        stale, expired = (
            np.bincount(place, each) for each in (was_stale, log.status_is("EXPIRED"))
        )
        may_update = self.where(lambda rule: rule.background_update or not rule.stale_codes)
        may_update &= self.stale_for() > 0
        return np.asarray(was_stale & ~may_update & (expired > _SOME * stale)[place])

    @cached_property
    def variants(self) -> tuple[Items | None, list[str]]:
        """Each request's variant by `Vary`, and the request headers that the log lacks for it."""
        log, vary = self.log, self.log.response_header("vary")
        if vary is None:
            return None, []

        def header(name: str) -> Values | None:
            values = log.get(f"http_{name}")
            if values is None or name not in _LISTS:
                return values and values.or_empty()
            return values.or_empty().map(lambda texts: texts.str.replace_all("[ ,]+", ","))

        obeyed = Condition(log.padded(self._obeyed("vary")))
        numbers, lacking = variants(vary.where(obeyed, Values.constant(None, log.rows)), header)
        return numbers[: log.requests], lacking

    def are_unchanged(self) -> Flags:
        """Whether the origin would answer a revalidation with a 304, as far as the log shows."""
        log, revalidated = self.log, self.log.status_is("REVALIDATED")
        shown, is_untried = revalidated, self.where(_only_tries_revalidation)
        if revalidated.any():
            ever = np.zeros(log.trace.items, np.bool_)
            ever[log.trace.item[revalidated]] = True
            shown = revalidated | (ever[log.trace.item] & (log.status != Status.EXPIRED))
        return (
            np.where(is_untried, self._keep_their_validator(), shown) if is_untried.any() else shown
        )

    def _keep_their_validator(self) -> Flags:
        """Whether a response has the ETag, or else the Last-Modified, of the one before it."""
        log, same = self.log, np.zeros(self.log.requests, np.bool_)
        header = log.response_header("etag") or log.response_header("last_modified")
        if header is not None:
            order = np.argsort(log.trace.item, kind="stable")
            item, tag = log.trace.item[order], header.distinct().codes[order]
            same[order[1:]] = (item[1:] == item[:-1]) & (tag[1:] == tag[:-1])
            same &= header.test(lambda texts: texts.is_not_null()).holds[: log.requests]
        return same

    def slices(self) -> Slices | None:
        """A request reads the slices from the start of its range to the last byte that it got."""
        log, trace = self.log, self.log.trace
        if trace.size is None or not self.where(lambda rule: rule.slice).any():
            return None
        size = np.array([rule.slice for rule in self.rules], np.int64)[self.rule]
        whole = trace.size[trace.item]
        start, last = np.zeros(log.requests), whole - 1.0
        if (asked := log.response_header("content_range") or log.get("http_range")) is not None:
            first, second = (asked.numbers(_bound(side))[: log.requests] for side in (1, 2))
            is_suffix = np.isnan(first) & ~np.isnan(second)
            start = np.where(is_suffix, whole - second, np.nan_to_num(first)).clip(0, last)
            last = np.where(is_suffix, last, np.fmin(second, last))
        if (sent := log.get("body_bytes_sent")) is not None:
            last = np.fmin(last, start + sent.numbers()[: log.requests] - 1)
        step = np.where(size > 0, size, 2**62)
        lowest, highest = (np.fmax(at, start).astype(np.int64) // step for at in (start, last))
        return Slices(size, lowest, highest - lowest + 1)

    def _obeyed(self, header: str) -> Flags:
        return self.where(lambda rule: rule.obeys(header) and self.shows(rule, header))

    def _numbers(self, header: str, read: Callable[[Values], Floats]) -> Floats:
        """NaN where the header is absent, ignored or not logged."""
        if (values := self.log.response_header(header)) is None:
            return repeated(np.nan, self.log.requests)
        return choose(self._obeyed(header), read(values)[: self.log.requests], np.nan)

    def _accelerated(self, arrival: Floats) -> Callable[[Values], Floats]:
        """`X-Accel-Expires` has seconds, or `@` and a date."""

        def read(values: Values) -> Floats:
            dates = values.map(lambda texts: texts.str.extract(r"^@(\d+)$")).numbers()
            left = dates[: len(arrival)] - self.log.trace.origin - np.floor(arrival)
            return np.fmax(values.numbers()[: len(arrival)], left).clip(0, 1e11)

        return read

    def _configured(self) -> Floats:
        """By `proxy_cache_valid`. Without any lifetime to go by, nothing expires."""
        codes, table = origin_codes(self.log), np.zeros((len(self.rules), _CODES))
        for row, rule in zip(table, self.rules, strict=True):
            lifetimes = rule.lifetimes()
            if self.lacks_lifetime(rule):
                lifetimes = dict.fromkeys(DEFAULT_CODES, math.inf)
            row[:] = lifetimes.get(ANY_CODE, 0)
            for code in lifetimes.keys() & range(_CODES):
                row[code] = lifetimes[code]
            row[200] = row[206 if rule.slice else 200]
        return table[self.rule, codes] if len(table) > 1 else elementwise(table[0].take, codes)


def _rewrites(rule: Rule, header: str) -> bool:
    """Whether the client gets another value than the origin sent."""
    lines = (*rule.given.get("add_header", ()), *rule.lines("hide_header"))
    named = {word.lower().replace("-", "_") for line in lines for word in line.args[:1]}
    if any(line.args != ("off",) for line in rule.given.get("expires", ())):
        named |= {"cache_control", "expires"}
    return header in named or header == "x_accel_expires"


def _bound(side: int) -> Callable[[str], float]:
    def read(text: str) -> float:
        found = re.match(r"bytes[ =]([0-9]{0,15})-([0-9]{0,15})(/|$)", text)
        return float(found[side]) if found and found[side] else math.nan

    return read


def _only_tries_revalidation(rule: Rule) -> bool:
    """Whether it is on in a replay, and off in the configuration that wrote the log."""
    written = (word.lower() for line in rule.lines("cache_revalidate") for word in line.args)
    return rule.revalidate and rule.block is not None and "on" not in written
