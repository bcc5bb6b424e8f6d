"""A configuration's regular expressions (PCRE), and the time that its evaluation may take."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from cachebench.servers.http.values import Condition, LimitError, Values, require_room
from cachebench.support.errors import InputError
from cachebench.support.text import printable

if TYPE_CHECKING:
    import regex

MAX_LENGTH, MAX_REPEATS = 32_768, 100_000
MATCH_SECONDS, LEAST_SECONDS, REQUESTS_A_SECOND = 1.0, 20.0, 10_000

# With these, Rust's engine accepts a pattern and reads it otherwise than PCRE.
_DIFFERS_IN_RUST = re.compile(r"\\[<>v]|&&|--|~~|\[[^\]]*\[|[*+?}]\+|\\b\{|\(\?[a-z]*[RUux]")
_MANY = 2000  # For fewer texts than this, a call of polars costs more than it saves.

Found = TypeVar("Found")


class Budget:
    """The processor time that is left for evaluating one configuration on one log."""

    def __init__(self, requests: int) -> None:
        self._seconds = LEAST_SECONDS + requests / REQUESTS_A_SECOND
        self._end = time.thread_time() + self._seconds

    def check(self) -> None:
        if time.thread_time() > self._end:
            raise LimitError(
                f"the evaluation passed its limit of {self._seconds:.0f} seconds here. "
                "Give a copy of the configuration without the lines that do not bear on the cache."
            )

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        try:
            self.check()
            yield
        except LimitError as error:
            raise InputError(f"{place}: {error}") from None


class Regex:
    """Many texts are matched in linear time by polars, where it reads the pattern as PCRE does."""

    def __init__(self, pattern: str, budget: Budget, ignores_case: bool = False) -> None:
        self._pattern, self._budget = "(?i)" * ignores_case + pattern, budget

    def finds(self, texts: pl.Series) -> pl.Series:
        if len(texts) > _MANY and not _DIFFERS_IN_RUST.search(self._pattern):
            with suppress(pl.exceptions.PolarsError):
                return texts.str.contains(self._pattern)
        search = self._compiled.search
        found = self._each(texts, lambda text: bool(search(text, timeout=MATCH_SECONDS)))
        return pl.Series(found, dtype=pl.Boolean)

    def test(self, values: Values) -> Condition:
        return values.test(self.finds)

    def captures(self, values: Values, wanted: frozenset[str]) -> dict[str, Values]:
        """The `wanted` groups, by number or name. They are empty where it does not match."""
        compiled = self._compiled
        groups = {str(number): number for number in range(1, compiled.groups + 1)}
        groups |= {name.lower(): number for name, number in compiled.groupindex.items()}
        if not (groups := {name: groups[name] for name in groups if name in wanted}):
            return {}
        used, search = values.compact(), compiled.search
        matches = self._each(used.texts, lambda text: search(text, timeout=MATCH_SECONDS))
        return {
            name: Values(
                used.codes,
                pl.Series([(found and found[number]) or "" for found in matches], dtype=pl.String),
                used.unknown,
            )
            for name, number in groups.items()
        }

    def substituted(self, values: Values, replacement: str, everywhere: bool) -> Values:
        """As Varnish's `regsub` and `regsuball`, in which `\\1` is a group."""
        compiled, parts = self._compiled, re.split(r"\\(.)", replacement)
        used, written = values.or_empty().compact(), 0

        def expand(found: "regex.Match[str]") -> str:
            nonlocal written
            text = "".join(
                part if at % 2 == 0 or not part.isdecimal() else _group(found, int(part))
                for at, part in enumerate(parts)
            )
            require_room(written := written + len(text), len(used.texts))
            return text

        def change(text: str) -> str:
            return compiled.sub(expand, text, int(not everywhere), timeout=MATCH_SECONDS)

        places = self.finds(used.texts).arg_true()
        changed = pl.Series(self._each(used.texts.gather(places), change), dtype=pl.String)
        return Values(used.codes, used.texts.clone().scatter(places, changed), used.unknown)

    def _each(self, texts: pl.Series, work: Callable[[str], Found]) -> list[Found]:
        found, text = [], ""
        try:
            for number, text in enumerate(texts.fill_null("").to_list()):
                found.append(work(text))
                if number % 8 == 0:
                    self._budget.check()
        except (TimeoutError, MemoryError):
            raise LimitError(
                f"the regular expression {printable(self._pattern, 60)} backtracks beyond the "
                f"limit of {MATCH_SECONDS:.0f} second on {printable(text, 60)}. It may stall the "
                "server too: rewrite it without a repeat inside a repeat."
            ) from None
        return found

    @cached_property
    def _compiled(self) -> "regex.Pattern[str]":
        import regex

        pattern = re.sub(r"\\Q(.*?)(?:\\E|$)|(\\.)", _unquoted, self._pattern)
        pattern = re.sub(r"\(\?'(\w+)'", r"(?<\1>", pattern)
        try:
            if len(pattern) > MAX_LENGTH or _repeats(pattern) > MAX_REPEATS:
                raise regex.error(
                    f"it passes the limit of {MAX_LENGTH:,} letters or {MAX_REPEATS:,} repeats"
                )
            return regex.compile(pattern, regex.ASCII)
        except (regex.error, RecursionError, ValueError, KeyError, OverflowError) as error:
            raise LimitError(
                f"the regular expression {printable(self._pattern, 60)} cannot be read "
                f"({printable(str(error), 80)}). Check it with the server's own test."
            ) from None


def _group(found: "regex.Match[str]", number: int) -> str:
    return (found[number] or "") if number <= found.re.groups else ""


def _unquoted(found: re.Match[str]) -> str:
    return found[2] or re.escape(found[1])


def _repeats(pattern: str) -> float:
    """At most how long the pattern is with its counted repeats written out, as compiling does."""
    sizes, last = [0.0], 0.0
    for token in re.finditer(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]?|\{(\d+)(?:,\d*)?\}|.", pattern):
        if token[0] == "(":
            sizes.append(0.0)
        elif token[1]:
            count = float(token[1]) if len(token[1]) < 9 else math.inf
            sizes[-1], last = sizes[-1] + last * count, last * max(count, 1)
        else:
            last = sizes.pop() + 1 if token[0] == ")" and len(sizes) > 1 else 1
            sizes[-1] += last
    return sum(sizes)
