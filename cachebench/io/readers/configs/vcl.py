"""The syntax of Varnish's VCL: subroutines of statements, and access lists."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cachebench.io.readers.configs.directives import Chain, Directive, Includes
from cachebench.support.errors import InputError
from cachebench.support.text import printable

MAX_DEPTH = 32

_OWN_LINE = re.compile(r"(?m)^[ \t]*(vcl[ \t]+4\.\d[ \t]*;|sub[ \t]+vcl_\w+\s*\{)")
_TOKEN = re.compile(
    r"""\s+|(?:\#|//)[^\n]*|/\*.*?\*/|(?P<inline_c>C\{.*?\}C)|\{"(?P<braced>.*?)"\}"""
    r'''|"""(?P<tripled>.*?)"""|"(?P<text>[^"\n]*)"|(?P<number>\d+(?:\.\d+)?)'''
    r"""|(?!C\{)(?P<name>[A-Za-z_][\w-]*(?:\.[\w-]+)*)"""
    r"""|(?!/\*|\{")(?P<mark>[=!<>+*/-]=|!~|&&|\|\||[-{}();,.=~!<>+*/%:])""",
    re.DOTALL | re.ASCII,
)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800, "y": 31536000}
_BYTES = {unit: 1024**power for power, unit in enumerate(("B", "KB", "MB", "GB", "TB"))}
# From the loosest to the tightest. `!` stands between `&&` and the comparisons.
_OPERATORS = (
    ("||",),
    ("&&",),
    ("==", "!=", "~", "!~", "<", ">", "<=", ">="),
    ("+", "-"),
    ("*", "/", "%"),
)
_COMPARISON = 2
_ELSE_IF = ("elsif", "elseif", "elif")


@dataclass(frozen=True)
class Expression:
    kind: str
    """`text`, `number`, `name`, `call`, `!`, or `chain` for operands with operators between."""
    value: str = ""
    """The text, the number (of seconds or bytes, if it had a unit) or the name."""
    parts: tuple["Expression", ...] = ()
    operators: tuple[str, ...] = ()

    def walk(self) -> Iterator["Expression"]:
        yield self
        for part in self.parts:
            yield from part.walk()


@dataclass(frozen=True)
class Statement:
    kind: str
    """`sub`, `set`, `unset`, `return`, `call`, `do` (a function), `if`, `branch` or `other`."""
    name: str
    """The subroutine, variable or action."""
    expression: Expression | None
    """A value, a function's call, or a branch's condition: None for `else`."""
    body: tuple["Statement", ...]
    """An `if` has only branches, of which the first whose condition holds is run."""
    file: str
    line: int
    start: int
    end: int
    opening: int = 0
    """Just after the `{` of a subroutine or a branch."""

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line:,}"

    def walk(self) -> Iterator["Statement"]:
        yield self
        for statement in self.body:
            yield from statement.walk()


@dataclass(frozen=True, eq=False)
class Program:
    subroutines: tuple[Statement, ...]
    """In the order of the text. Varnish joins those of one name."""
    imports: tuple[str, ...]
    access_lists: Mapping[str, tuple[tuple[str, bool], ...]]
    """Each network, and whether it is admitted."""

    def named(self, name: str) -> list[Statement]:
        return [each for each in self.subroutines if each.name == name]

    def names(self) -> set[str]:
        """Every variable that it reads."""
        statements = (each for sub in self.subroutines for each in sub.walk())
        parts = (part for each in statements if each.expression for part in each.expression.walk())
        return {part.value for part in parts if part.kind == "name"}


class _Token(NamedTuple):
    kind: str
    text: str
    file: str
    line: int
    start: int
    end: int


def recognises(text: str) -> bool:
    return bool(_OWN_LINE.search(text))


def parse(text: str, chain: Chain, includes: Includes) -> Program:
    last = _Token("end", "the end of the file", str(chain[-1]), text.count("\n") + 1, 0, 0)
    return _Parser([*_with_includes(text, chain, includes), last]).program()


def _with_includes(text: str, chain: Chain, includes: Includes) -> Iterator[_Token]:
    tokens = _tokens(text, str(chain[-1]))
    for token in tokens:
        if token[:2] != ("name", "include"):
            yield token
            continue
        name = ""
        for word in tokens:
            if word[:2] == ("mark", ";"):
                break
            name = word.text
        if name.startswith("./"):  # It is relative to the file that names it.
            name = os.path.relpath(chain[-1].parent / name, chain[0].parent)
        directive = Directive("include", (name,), token.file, token.line)
        for included in includes.follow(directive, chain):
            yield from _with_includes(*included, includes)


def _tokens(text: str, file: str) -> Iterator[_Token]:
    at, line = 0, 1
    while at < len(text):
        if (found := _TOKEN.match(text, at)) is None:
            raise InputError(
                f"{file}, line {line:,}: {printable(text[at : at + 20], 20)} is no VCL, or is not "
                "closed. Check it with varnishd -C."
            )
        if group := found.lastgroup:
            kind = "text" if group in ("braced", "tripled") else group
            yield _Token(kind, found[group], file, line, at, found.end())
        at, line = found.end(), line + text.count("\n", at, found.end())


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self._tokens, self._at = tokens, 0

    def program(self) -> Program:
        subroutines, imports, access_lists = [], [], {}
        while (first := self._tokens[self._at]).kind != "end":
            if self._takes("sub"):
                subroutines.append(self._block("sub", self._take("name").text, None, first, 0))
            elif self._takes("acl"):
                name = self._take("name").text
                access_lists[name] = tuple(_networks(self._declaration()))
            elif self._takes("import"):
                imports.append(self._take("name").text)
                self._declaration()
            elif self._takes("vcl", "backend", "probe"):
                self._declaration()
            else:
                self._take("inline_c")
        return Program(tuple(subroutines), tuple(imports), access_lists)

    def _declaration(self) -> list[_Token]:
        """The tokens up to the next `;` outside braces, or to the end of a block."""
        first, depth = self._at, 0
        while True:
            token = self._take()
            mark = token.text if token.kind == "mark" else ""
            depth += (mark == "{") - (mark == "}")
            if depth <= 0 and mark in (";", "}"):
                return self._tokens[first : self._at]

    def _block(
        self, kind: str, name: str, condition: Expression | None, first: _Token, depth: int
    ) -> Statement:
        opening, body = self._take("mark", "{").end, []
        while not self._takes("}"):
            body.append(self._statement(depth + 1))
        return self._made(kind, name, condition, first, tuple(body), opening)

    def _statement(self, depth: int) -> Statement:
        first = self._within_limit(depth)
        if self._takes("if"):
            return self._made("if", "", None, first, tuple(self._branches(first, depth)))
        if first[:2] == ("mark", "{"):
            return self._made(
                "if", "", None, first, (self._block("branch", "", None, first, depth),)
            )
        if first.kind == "inline_c":
            return self._made("other", "inline C", None, self._take())
        if self._takes("new") or first[:2] == ("mark", ";"):
            self._declaration()
            return self._made("if", "", None, first)
        kind, name, expression = first.text, "", None
        if self._takes("set"):
            name = self._take("name").text
            operator = self._takes("+=", "-=", "*=", "/=") or self._take("mark", "=").text
            expression = self._expression(depth)
            if operator != "=":
                parts = Expression("name", name), expression
                expression = Expression("chain", "", parts, (operator[0],))
        elif self._takes("unset", "call"):
            name = self._take("name").text
        elif self._takes("return"):
            if self._tokens[self._at].text != ";":
                expression = self._expression(depth)
                name = expression.value
        else:
            kind, name, expression = "do", first.text, self._expression(depth)
        self._take("mark", ";")
        return self._made(kind, name, expression, first)

    def _branches(self, first: _Token, depth: int) -> Iterator[Statement]:
        while True:
            self._take("mark", "(")
            condition = self._expression(depth)
            self._take("mark", ")")
            yield self._block("branch", "", condition, first, depth)
            first = self._tokens[self._at]
            if not self._takes(*_ELSE_IF):
                if not self._takes("else"):
                    return
                if not self._takes("if"):
                    yield self._block("branch", "", None, first, depth)
                    return

    def _expression(self, depth: int, level: int = 0) -> Expression:
        self._within_limit(depth)
        if level == len(_OPERATORS):
            return self._operand(depth + 1)
        if level == _COMPARISON and self._takes("!"):
            return Expression("!", parts=(self._expression(depth + 1, level),))
        parts, operators = [self._expression(depth, level + 1)], []
        while operator := self._takes(*_OPERATORS[level]):
            operators.append(operator)
            parts.append(self._expression(depth, level + 1))
        return Expression("chain", "", tuple(parts), tuple(operators)) if operators else parts[0]

    def _operand(self, depth: int) -> Expression:
        if self._takes("("):
            inner = self._expression(depth)
            self._take("mark", ")")
            return inner
        sign = -1 if self._takes("-") else 1
        if sign < 0 or self._tokens[self._at].kind == "number":
            number = sign * float(self._take("number").text)
            unit = self._takes(*_SECONDS, *_BYTES)
            return Expression("number", repr(number * (_SECONDS | _BYTES).get(unit, 1)))
        if self._tokens[self._at].kind == "text":
            return Expression("text", self._take().text)
        name, arguments = self._take("name").text, []
        if not self._takes("("):
            return Expression("name", name)
        while not self._takes(")"):
            argument = self._expression(depth)
            arguments.append(self._expression(depth) if self._takes("=") else argument)
            self._takes(",")
        call = Expression("call", name, tuple(arguments))
        while self._takes("."):  # A method of what the function returns.
            call = Expression("call", self._operand(depth + 1).value, (call,))
            self._within_limit(depth := depth + 1)
        return call

    def _made(
        self,
        kind: str,
        name: str,
        expression: Expression | None,
        first: _Token,
        body: tuple[Statement, ...] = (),
        opening: int = 0,
    ) -> Statement:
        end = self._tokens[self._at - 1].end
        return Statement(
            kind, name, expression, body, first.file, first.line, first.start, end, opening
        )

    def _takes(self, *words: str) -> str:
        """The next token's text, if it is one of `words`. It is then passed."""
        token = self._tokens[self._at]
        if token.kind not in ("name", "mark") or token.text not in words:
            return ""
        self._at += 1
        return token.text

    def _take(self, kind: str = "", text: str = "") -> _Token:
        token = self._tokens[self._at]
        if token.kind == "end" or kind not in ("", token.kind) or text not in ("", token.text):
            raise InputError(
                f"{token.file}, line {token.line:,}: {printable(token.text, 40)} is not expected "
                f"here{f', but {text} is' if text else ''}. Check it with varnishd -C."
            )
        self._at += 1
        return token

    def _within_limit(self, depth: int) -> _Token:
        token = self._tokens[self._at]
        if depth > MAX_DEPTH:
            raise InputError(
                f"{token.file}, line {token.line:,}: blocks and brackets nest deeper than the "
                f"limit of {MAX_DEPTH}. Check it with varnishd -C."
            )
        return token


def _networks(tokens: list[_Token]) -> Iterator[tuple[str, bool]]:
    for at, token in enumerate(tokens):
        if token.kind == "text":
            following = "".join(each.text for each in tokens[at + 1 : at + 3])
            mask = following if following.startswith("/") else ""
            yield token.text + mask, tokens[at - 1].text != "!"
