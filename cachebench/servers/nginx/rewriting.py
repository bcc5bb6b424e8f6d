"""nginx's rewrite module: `set`, `if`, `rewrite`, `return` and `break`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cachebench.io.readers.configs import Directive
from cachebench.servers.directives import misread
from cachebench.servers.http.regexes import Regex
from cachebench.servers.http.values import Condition, Values, compared, joined
from cachebench.servers.nginx.variables import Requests
from cachebench.support.arrays import Flags

REWRITTEN = "(rewritten)"
"""A variable that is set where the origin is no longer asked for the client's own URL."""

_REDIRECT = 302


@dataclass(eq=False)
class Script:
    """A block's directives, run on some requests."""

    requests: Requests
    is_running: Flags
    searches_again: Flags
    """Whether the URI changed, so that its location is looked for anew."""
    returned: NDArray[np.int16]
    """The status with which nginx answers by itself, or 0."""

    @classmethod
    def run(cls, directives: Sequence[Directive], requests: Requests) -> Script:
        everywhere = np.ones(len(requests), np.bool_)
        script = cls(requests, everywhere, ~everywhere, np.zeros(len(requests), np.int16))
        script._run(directives, Condition(everywhere))
        script.searches_again &= script.returned == 0
        return script

    def _run(self, directives: Sequence[Directive], within: Condition) -> None:
        requests = self.requests
        for directive in directives:
            where = within & Condition(self.is_running)
            if not where.may_hold.any():
                return
            with requests.log.budget.at(directive.place):
                match directive.name, directive.args:
                    case "set", (name, value):
                        name = name.lstrip("$").lower()
                        requests.assign(name, requests.expand(value), where)
                        if name == "args":
                            requests.assign(REWRITTEN, requests.constant("1"), where)
                    case "if", _:
                        self._run(directive.children, where & self._test(directive, where))
                    case "rewrite", (pattern, replacement, *flags):
                        self._rewrite(pattern, replacement, flags, where)
                    case "return", (code, *_):
                        is_code = code.isascii() and code.isdigit() and 0 < int(code[:4]) < 1000
                        self._return(int(code[:4]) if is_code else _REDIRECT, where)
                    case "break", _:
                        self._stop(where, searches_again=False)
                    case "set" | "rewrite" | "return", _:
                        raise misread(directive, "other arguments. Check it with nginx -t")

    def _test(self, directive: Directive, where: Condition) -> Condition:
        requests, words = self.requests, list(directive.args)
        if not words or not words[0].startswith("(") or not words[-1].endswith(")"):
            raise misread(directive, "a condition in brackets")
        first, last = words[0] == "(", words[-1] == ")"
        words[0] = words[0][1:]
        words[-1] = words[-1][:-1]
        match words[first : len(words) - last]:
            case [variable]:
                return requests.is_set([variable])
            case [test, _] if test.lstrip("!") in ("-f", "-d", "-e", "-x"):
                return Condition(np.full(len(requests), test.startswith("!")))
            case [variable, "=" | "!=" as operator, value]:
                found = compared(requests.expand(variable), requests.expand(value))
            case [variable, "~" | "~*" | "!~" | "!~*" as operator, pattern]:
                regex = Regex(pattern, requests.log.budget, operator.endswith("*"))
                values = requests.expand(variable)
                found = regex.test(values)
                requests.capture(regex, values, where & found)
            case _:
                raise misread(directive, "a variable, or a comparison such as ($a = b)")
        return ~found if operator.startswith("!") else found

    def _rewrite(self, pattern: str, replacement: str, flags: list[str], where: Condition) -> None:
        requests = self.requests
        regex, uri = Regex(pattern, requests.log.budget), requests.get("uri")
        where &= regex.test(uri)
        if not where.may_hold.any():
            return
        is_absolute = replacement.startswith(("http://", "https://", "$scheme"))
        if is_absolute or {"redirect", "permanent"} & set(flags):
            self._return(_REDIRECT, where)
            return
        requests.capture(regex, uri, where)
        path, mark, query = replacement.removesuffix("?").partition("?")
        uri, args = requests.expand(path), requests.expand(query)
        if not replacement.endswith("?"):
            old = requests.get("args")
            following = old.map(lambda texts: texts.str.replace(r"(?s)^(.)", "&${1}"))
            args = joined([args, following]) if mark else old
        _move(requests, uri, args, where)
        self.searches_again |= where.holds
        if flags:
            self._stop(where, searches_again=flags[0] == "last")

    def _return(self, code: int, where: Condition) -> None:
        """One that rests on what is not logged is not taken: the log's status shows those."""
        is_sure = where.holds & (where.unknown == 0)
        self.returned[is_sure] = code
        self.is_running = self.is_running & ~is_sure

    def _stop(self, where: Condition, searches_again: bool) -> None:
        self.searches_again[where.holds] = searches_again
        self.is_running = self.is_running & ~where.holds


def redirect_to(requests: Requests, target: str) -> None:
    """An internal redirect, which keeps no query but the one that `target` has."""
    parts = requests.expand(target).compact()
    path, query = parts.texts.str.splitn("?", 2).struct.unnest()
    uri, args = (Values(parts.codes, part.fill_null(""), parts.unknown) for part in (path, query))
    _move(requests, uri.distinct(), args, Condition(np.ones(len(requests), np.bool_)))


def _move(requests: Requests, uri: Values, args: Values, where: Condition) -> None:
    for name, values in (("uri", uri), ("args", args), (REWRITTEN, requests.constant("1"))):
        requests.assign(name, values, where)
