"""What a VCL program, and the built-in one behind it, make of each request and response."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.configs.vcl import Program
from cachebench.servers.http.columns import choose, elementwise, or_else
from cachebench.servers.http.log import Log
from cachebench.servers.http.responses import (
    arrival_times,
    expires_in,
    given_lifetimes,
    max_age,
    origin_codes,
    stale_while_revalidate,
    variants,
)
from cachebench.servers.http.values import Condition, Unknown, Values, joined
from cachebench.servers.varnish.evaluation import Evaluation
from cachebench.servers.varnish.functions import Number, as_number, as_text
from cachebench.support.arrays import Flags, Floats, Items
from cachebench.trace.events import Operation, Status

_STORED_CODES = (200, 203, 204, 300, 301, 404, 410, 414)
_STORED_WITH_A_LIFETIME = (*_STORED_CODES, 302, 307)
_SWITCHES = ("req.hash_always_miss", "beresp.uncacheable")
_LIFETIME_HEADERS = ("cache-control", "expires")
_MOSTLY = 0.9
_LONGEST = 1e11  # Seconds.


@dataclass(frozen=True, eq=False)
class Responses:
    """For each request. The times are in seconds."""

    ttl: Floats
    grace: Floats
    keep: Floats
    is_stored: Flags
    unknown: Unknown
    is_doubtful: Flags
    """Whether it may go unstored for a reason that the log does not show."""
    variant: Items | None
    lacking_for_vary: list[str]
    evaluation: Evaluation


@dataclass(frozen=True, eq=False)
class Lookups:
    """Its arrays are by row of the log."""

    evaluation: Evaluation
    passing: Condition
    is_answered: Flags
    """By the program itself, as with `synth`."""
    purges: Flags

    @classmethod
    def of(cls, program: Program | None, log: Log) -> Lookups:
        evaluation = Evaluation(program, log)
        is_request = log.padded(np.ones(log.requests, np.bool_))
        usual = Values.constant("GET", log.rows)
        method = usual.where(Condition(is_request), Values.constant("PURGE", log.rows))
        if (logged := log.get("request_method")) is not None:
            method = logged.where(logged.test(lambda texts: texts.is_not_null()), method)
        evaluation.variables |= {name: evaluation.number(0) for name in _SWITCHES}
        evaluation.variables |= {"req.method": method, "req.grace": evaluation.number(-1)}
        if program is not None or log.has("http_cookie"):  # Otherwise it would decide nothing.
            evaluation.run("vcl_recv", np.ones(log.rows, np.bool_))
        returned = evaluation.returned
        answered = returned("synth", "fail", "error", "purge").holds
        return cls(evaluation, returned("pass", "pipe"), answered, returned("purge").holds)

    @property
    def log(self) -> Log:
        return self.evaluation.log

    @cached_property
    def key(self) -> Values:
        evaluation = self._copy()
        evaluation.run("vcl_hash", np.ones(self.log.rows, np.bool_))
        return joined(evaluation.hashed or [Values.constant("", self.log.rows)]).distinct()

    @cached_property
    def reaches_the_cache(self) -> Flags:
        """If no request does, all are kept, so that there is a result to explain."""
        log, changes = self.log, self.log.trace.changes
        kept = ~self.is_answered
        if log.has_status:
            kept[: log.requests] &= log.status != Status.UNKNOWN
        if not kept[: log.requests].any():
            kept[: log.requests] = True
        if changes is not None:
            is_judged = (changes.operation == Operation.DELETE) & bool(self.evaluation.program)
            kept[log.requests :] = np.where(is_judged, self.purges[log.requests :], True)
        return kept

    @cached_property
    def passes(self) -> Flags:
        """For each request. Where the program's choice rests on what is not logged, the log's."""
        log, requests = self.log, slice(self.log.requests)
        chosen, logged = (self.passing.holds | self.is_answered)[requests], log.passed
        if self.evaluation.program is None:
            is_contradicted = log.status is not None and (log.status[chosen] == Status.HIT).any()
            return logged if is_contradicted else logged | chosen
        unknown = np.broadcast_to(self.passing.unknown, log.rows)[requests]
        is_open = (unknown & ~log.unknown("http_authorization")) != 0
        is_open |= (unknown != 0) & self._hides_credentials(chosen)
        return np.asarray(chosen | (logged & is_open))

    def _hides_credentials(self, chosen: Flags) -> Flags:
        """`Authorization` is never logged. It shows where only some plain requests were passed.

        Where all of a directory's were, the log may as well be that of another program.
        """
        log, is_plain = self.log, ~chosen
        if (cookies := log.get("http_cookie")) is not None:
            is_plain &= cookies.test(lambda texts: texts.is_null()).holds[: log.requests]
        passed, plain = (np.bincount(log.directory, w) for w in (is_plain & log.passed, is_plain))
        return np.asarray(((passed > 0) & (passed < _MOSTLY * plain))[log.directory])

    def number(self, name: str) -> Floats:
        return as_number(self.evaluation.get(name)).values[: self.log.requests]

    def responses(self, ttl: float, grace: float, keep: float) -> Responses:
        """The parameters are varnishd's defaults."""
        log, defaults = self.log, (ttl, grace, keep)
        evaluation = self._fetched(defaults, {})
        delivering = replace(evaluation, variables=dict(evaluation.variables), unmodelled={})
        delivering.run("vcl_deliver", np.ones(log.rows, np.bool_))
        replaced: dict[str, Flags] = {}
        for name, rows in delivering.assigned.items():
            holder, _, header = name.partition(".http.")
            if holder.endswith("resp") and header in _LIFETIME_HEADERS and rows.any():
                replaced[header] = rows | replaced.get(header, rows)
        if replaced:  # The log then has what the program wrote, and not what the origin sent.
            evaluation = self._fetched(defaults, replaced)
        found = [as_number(evaluation.get(f"beresp.{name}")) for name in ("ttl", "grace", "keep")]
        ttls, graces, keeps = (_within(each.values[: log.requests], -_LONGEST) for each in found)
        flag = as_number(evaluation.get("beresp.uncacheable"))
        refused = evaluation.returned("pass", "abandon", "fail", "error")
        refused |= Condition(flag.values > 0, flag.unknown)
        ignorable = log.unknown("sent_http_surrogate_control") | log.unknown("sent_http_vary")
        is_doubtful = (refused.unknown & ~ignorable) != 0
        variant, lacking = self._variants(evaluation)
        return Responses(
            *(ttls, _within(graces, 0), _within(keeps, 0)),
            is_stored=~refused.holds[: log.requests] & (ttls + graces + keeps > 0),
            unknown=refused.unknown | found[0].unknown | found[1].unknown,
            is_doubtful=np.broadcast_to(is_doubtful, log.rows)[: log.requests],
            variant=variant,
            lacking_for_vary=lacking,
            evaluation=evaluation,
        )

    def _copy(self) -> Evaluation:
        own = self.evaluation
        return replace(own, variables=dict(own.variables), hashed=[], assigned=dict(own.assigned))

    def _fetched(self, defaults: tuple[float, ...], replaced: dict[str, Flags]) -> Evaluation:
        log, evaluation = self.log, self._copy()
        for header, rows in replaced.items():
            name, unknown = f"beresp.http.{header}", log.unknown(f"(the origin's {header})")
            absent = Values.constant(None, log.rows, unknown)
            evaluation.variables[name] = absent.where(
                Condition(rows), as_text(evaluation.get(name))
            )
        control = as_text(evaluation.get("beresp.http.cache-control"))
        codes, age = origin_codes(log), given_lifetimes(log)
        age = control.numbers(max_age)[: log.requests] if age is None else age
        expires = elementwise(lambda left: left.clip(0), expires_in(log, arrival_times(log)))
        if "expires" in replaced:
            expires = choose(replaced["expires"][: log.requests], np.nan, expires)
        usual = choose(_is_among(codes, _STORED_CODES), defaults[0], -1.0)
        ttl = or_else(age, or_else(expires, usual))
        ttl = choose(_is_among(codes, _STORED_WITH_A_LIFETIME), ttl, -1)
        allowed = control.numbers(stale_while_revalidate)[: log.requests]
        grace = choose((ttl >= 0) & ~np.isnan(allowed), allowed, defaults[1])
        evaluation.variables |= {
            "beresp.ttl": Number(log.padded(self._less_the_age(ttl)), control.unknown),
            "beresp.grace": Number(log.padded(grace)),
            "beresp.keep": evaluation.number(defaults[2]),
        }
        is_looked_up = log.padded(~self.passes)
        evaluation.run("vcl_backend_fetch", is_looked_up)
        evaluation.run("vcl_backend_response", is_looked_up)
        return evaluation

    def _less_the_age(self, ttl: Floats) -> Floats:
        """An object comes with the least `Age` with which its item was ever fetched."""
        log, trace = self.log, self.log.trace
        if (ages := log.get("sent_http_age")) is None or log.status is None:
            return ttl
        least, missed = np.full(trace.items, np.nan), log.status == Status.MISS
        np.fmin.at(least, trace.item[missed], ages.numbers()[: log.requests][missed])
        return ttl - _within(least, 0)[trace.item]

    def _variants(self, evaluation: Evaluation) -> tuple[Items | None, list[str]]:
        """Varnish keeps one copy for all encodings, and compresses or expands it as needed."""
        vary = as_text(evaluation.get("beresp.http.vary"))
        if vary.texts.is_null().all():
            return None, []

        def header(name: str) -> Values | None:
            values = as_text(evaluation.get(f"bereq.http.{name.replace('_', '-')}"))
            return None if values.unknown.all() and len(values.texts) == 1 else values

        numbers, lacking = variants(vary, header, ignored=("accept_encoding",))
        return numbers[: self.log.requests], lacking


def _is_among(codes: NDArray[np.uint16], chosen: tuple[int, ...]) -> Flags:
    return elementwise(np.isin(np.arange(600), chosen).take, codes)


def _within(seconds: Floats, least: float) -> Floats:
    """With 0 for NaN."""
    return elementwise(lambda each: or_else(each, 0).clip(least, _LONGEST), seconds)
