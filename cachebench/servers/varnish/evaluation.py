"""Runs the subroutines of a VCL program on all of a log's requests at once."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from cachebench.io.readers.configs.vcl import Expression, Program, Statement
from cachebench.servers.http.columns import choose, repeated
from cachebench.servers.http.log import Log, network_of
from cachebench.servers.http.responses import origin_codes
from cachebench.servers.http.values import (
    KNOWN,
    Condition,
    LimitError,
    Unknown,
    Values,
    compared,
    joined,
    unknown_where,
)
from cachebench.servers.varnish.built_in import BUILT_IN, built_in
from cachebench.servers.varnish.functions import (
    HARMLESS,
    Number,
    Value,
    as_condition,
    as_number,
    as_text,
    call,
    change_cookies,
    regex_of,
)
from cachebench.support.arrays import Flags

MAX_DEPTH = 64
PURGING = ("ban", "std.ban", "purge.hard", "purge.soft")

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.fmod}
_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_USUAL_ACTIONS = ("hash", "lookup", "fetch", "deliver", "purge")
_ZEROS = ("req.restarts", "req.esi_level", "bereq.retries", "beresp.age", "obj.hits")
_FALSE = ("false", "bereq.uncacheable", "bereq.is_bgfetch", "beresp.was_304", "req.is_hitmiss")
_UNMODELLED = ("beresp.do_esi", "req.hash_ignore_busy", "req.ttl")
_FROM_CLIENTS = ("req.http.cookie", "req.http.accept-language", "req.http.user-agent")
_ADDRESSES = ("client.ip", "remote.ip")


@dataclass(eq=False)
class Evaluation:
    program: Program | None
    log: Log
    variables: dict[str, Value] = field(default_factory=dict)
    """By name, in lower case."""
    hashed: list[Values] = field(default_factory=list)
    actions: dict[str, Condition] = field(default_factory=dict)
    """Where the last subroutine that was run returned each action."""
    assigned: dict[str, Flags] = field(default_factory=dict)
    unmodelled: dict[str, Statement] = field(default_factory=dict)
    """What a request reached that is not modelled, and where."""
    read_at: dict[str, Statement] = field(default_factory=dict)
    """Where each input that the log lacks is first read, unless by the built-in VCL."""
    _statement: Statement | None = None
    _is_running: Flags = field(default_factory=lambda: np.zeros(0, np.bool_))

    def run(self, name: str, rows: Flags) -> None:
        self.actions, self._is_running = {}, rows.copy()
        self._call(name, Condition(rows), 0)
        self._statement = None

    def returned(self, *actions: str) -> Condition:
        """An unusual action that rests on what is not logged is not taken, but marked unknown."""
        found = (self.actions[name] for name in actions if name in self.actions)
        return reduce(operator.or_, found, self.constant(False))

    def constant(self, holds: bool) -> Condition:
        return Condition(np.full(self.log.rows, holds))

    def number(self, value: float) -> Number:
        return Number(repeated(float(value), self.log.rows))

    def get(self, name: str) -> Value:
        name = name.lower()
        if name not in self.variables:
            self.variables[name] = self._initial(name)
        return self.variables[name]

    def _call(self, name: str, where: Condition, depth: int) -> None:
        programs = filter(None, (self.program, built_in()))
        body = [each for program in programs for sub in program.named(name) for each in sub.body]
        self._run(body, where, np.zeros(self.log.rows, np.bool_), depth)

    def _run(self, body: Sequence[Statement], within: Condition, left: Flags, depth: int) -> None:
        """`left` are the requests that a bare `return` has taken out of this subroutine."""
        for statement in body:
            where = within & Condition(self._is_running & ~left)
            if not where.may_hold.any():
                return
            self._statement = statement
            with self.log.budget.at(statement.place):
                if depth > MAX_DEPTH:
                    raise LimitError(
                        f"calls and blocks nest deeper than the limit of {MAX_DEPTH}. "
                        "Check that no subroutine calls itself."
                    )
                self._execute(statement, where, left, depth + 1)

    def _execute(self, statement: Statement, where: Condition, left: Flags, depth: int) -> None:
        name, expression = statement.name, statement.expression
        match statement.kind:
            case "if":
                for branch in statement.body:
                    self._statement, holds = branch, self.constant(True)
                    if branch.expression is not None:
                        holds = as_condition(self._value(branch.expression))
                    self._run(branch.body, where & holds, left, depth)
                    where &= ~holds
            case "set" if expression is not None:
                self._assign(name.lower(), self._value(expression), where)
            case "unset":
                self._assign(name.lower(), None, where)
            case "call":
                if not (name.startswith("vcl_") or (self.program and self.program.named(name))):
                    self._leave_out(f"call {name}")
                self._call(name, where, depth)
            case "return" if name:
                self._return(name, where)
            case "return":
                left |= where.holds
            case "do" if expression is not None:
                self._do(expression, where)
            case _:
                self._leave_out(name)

    def _return(self, action: str, where: Condition) -> None:
        if action not in _USUAL_ACTIONS:
            where = Condition(where.holds & (where.unknown == 0), where.unknown)
        if action in ("restart", "retry", "vcl") and where.holds.any():
            self._leave_out(f"return ({action})")
        self.actions[action] = self.returned(action) | where
        self._is_running &= ~where.holds

    def _do(self, expression: Expression, where: Condition) -> None:
        name = expression.value
        if name in HARMLESS:
            return
        texts = [as_text(self._value(part)) for part in expression.parts]
        if name == "hash_data" and texts:
            blank = Values.constant("", self.log.rows)
            self.hashed += [texts[0].where(where, blank), Values.constant("#", self.log.rows)]
        elif name == "var.set" and len(texts) == 2:
            self._assign(f"var.{texts[0].texts[0]}", texts[1], where)
        elif changed := change_cookies(name, as_text(self.get("cookie.")), texts, self.log):
            self._assign("cookie.", changed, where)
        else:
            if name in PURGING:
                self.actions["purge"] = self.returned("purge") | where
            self._leave_out(f"{name}()")

    def _assign(self, name: str, value: Value | None, where: Condition) -> None:
        self.assigned[name] = self.assigned.get(name, False) | where.holds
        if name in _UNMODELLED and value is not None and (where & as_condition(value)).holds.any():
            self._leave_out(name)
        old = self.get(name)
        if value is None:
            self.variables[name] = Values.constant(None, self.log.rows).where(where, as_text(old))
        elif isinstance(old, Values):
            self.variables[name] = as_text(value).or_empty().where(where, old)
        else:
            new, old = as_number(value), as_number(old)
            values = choose(where.holds, new.values, old.values)
            unknown = unknown_where(where.holds, new.unknown, old.unknown)
            self.variables[name] = Number(values, unknown | where.unknown)

    def _initial(self, name: str) -> Value:
        log, (holder, _, header) = self.log, name.partition(".http.")
        if holder == "bereq" or name in ("bereq.url", "bereq.method"):
            return self.get(name.removeprefix("be"))
        if holder == "resp":
            return self.get(f"be{name}")
        if name == "req.url":
            return log.target
        if name == "beresp.status":
            return Number(log.padded(origin_codes(log)).astype(np.float64))
        if name == "req.http.host":
            return log.host or Values.constant("", log.rows, log.unknown("host"))
        if header or name in _ADDRESSES:
            variable = f"{'sent_' * (holder == 'beresp')}http_{header.replace('-', '_')}"
            variable = variable if header else "remote_addr"
            unknown = KNOWN if holder == "req" and self._is_its_own(name) else log.unknown(variable)
            return log.get(variable) or Values.constant(None, log.rows, unknown)
        if name in ("true", *_FALSE, *_ZEROS):
            return self.number(name == "true")
        if name.startswith(("var.", "cookie.")):
            return Values.constant(None, log.rows)
        return Values.constant(None, log.rows, log.unknown(f"({name})"))

    def _is_its_own(self, header: str) -> bool:
        """Whether the program makes this header up, so that no client is expected to send it."""
        subroutines = self.program.subroutines if self.program else ()
        values = [
            {part.value.lower() for part in each.expression.walk()}
            for sub in subroutines
            for each in sub.walk()
            if each.kind == "set" and each.name.lower() == header and each.expression
        ]
        return bool(values) and header not in set().union(*values) and header not in _FROM_CLIENTS

    def _lacks(self, name: str) -> Unknown:
        if self._statement is not None and self._statement.file != BUILT_IN:
            self.read_at.setdefault(name, self._statement)
        return self.log.unknown(name)

    def _leave_out(self, what: str) -> None:
        if self._statement is not None:
            self.unmodelled.setdefault(what, self._statement)

    def _value(self, expression: Expression) -> Value:
        self.log.budget.check()
        match expression.kind:
            case "text":
                return Values.constant(expression.value, self.log.rows)
            case "number":
                return self.number(float(expression.value))
            case "name":
                value = self.get(expression.value)
                for name in self.log.names_in(value.unknown):
                    self._lacks(name)
                return value
            case "!":
                return ~as_condition(self._value(expression.parts[0]))
            case "call":
                return self._result(expression)
        first, *others = expression.parts
        value = self._value(first)
        for sign, other in zip(expression.operators, others, strict=True):
            value = self._combined(value, sign, other)
        return value

    def _result(self, expression: Expression) -> Value:
        name, arguments = expression.value, [self._value(part) for part in expression.parts]
        holder, _, method = name.rpartition(".")
        if holder == "cookie":
            arguments.insert(0, self.get("cookie."))
        elif name == "var.get" and arguments:
            return self.get(f"var.{as_text(arguments[0]).texts[0]}")
        elif method in ("lower", "upper"):
            name, arguments = f"std.to{method}", arguments or [self.get(holder)]
        if (value := call(name, arguments, self.log)) is not None:
            return value
        guess = as_text(arguments[0]) if arguments else Values.constant(None, self.log.rows)
        return guess.resting_on(self._lacks(f"({name}())"))

    def _combined(self, left: Value, sign: str, other: Expression) -> Value:
        lists = self.program.access_lists if self.program else {}
        if sign in ("~", "!~") and other.kind == "name" and other.value in lists:
            addresses, entries = as_text(left), lists[other.value]
            places = network_of(addresses, [network for network, _ in entries], self.log.budget)
            admits = np.array([*(is_admitted for _, is_admitted in entries), False])
            return Condition(admits[places] == (sign == "~"), addresses.unknown)
        right = self._value(other)
        if sign in ("&&", "||"):
            one, two = as_condition(left), as_condition(right)
            return one & two if sign == "&&" else one | two
        if sign in ("~", "!~"):
            regex, text = regex_of(right, self.log), as_text(left).or_empty()
            unknown = KNOWN if regex else self._lacks("(a regular expression that varies)")
            found = regex.test(text) if regex else Condition(self.constant(False).holds, unknown)
            return found if sign == "~" else ~found
        if isinstance(left, Values) and sign == "+":
            return joined([left, as_text(right)])
        if isinstance(left, Values) and isinstance(right, Values) and sign in ("==", "!="):
            return compared(left, right) if sign == "==" else ~compared(left, right)
        first, second = as_number(left), as_number(right)
        unknown = first.unknown | second.unknown
        with np.errstate(all="ignore"):
            if sign in _ARITHMETIC:
                return Number(_ARITHMETIC[sign](first.values, second.values), unknown)
            compare = _ORDER.get(sign, operator.eq if sign == "==" else operator.ne)
            return Condition(compare(first.values, second.values), unknown)
