"""The syntax of nginx.conf: words and quoted strings, ended by `;` or followed by a block."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from cachebench.io.readers.configs.directives import Chain, Directive, Includes
from cachebench.support.errors import InputError

MAX_BLOCK_DEPTH = 32

_QUOTED = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_TOKEN = re.compile(
    rf"""\s+|#[^\n]*|(?P<mark>[;{{}}])|(?P<quoted>{_QUOTED})"""
    r"""|(?P<word>(?!["'])(?:\$\{|\\.|[^\s;{\\])++)""",
    re.DOTALL,
)
_LUA_TOKEN = re.compile(r"""--[^\n]*|"(?:[^"\\\n]|\\.)*+"?|'(?:[^'\\\n]|\\.)*+'?|[{}]""")
_ESCAPES = {"t": "\t", "r": "\r", "n": "\n", '"': '"', "'": "'", "\\": "\\"}


class Token(NamedTuple):
    kind: str
    """`mark`, `quoted` or `word`."""
    text: str
    """Without its quotes and escapes."""
    line: int
    start: int
    end: int


def parse(text: str, chain: Chain, includes: Includes, depth: int = 0) -> list[Directive]:
    file = str(chain[-1])
    blocks: list[list[Directive]] = [[]]
    words: list[Token] = []
    line = 1
    for found in tokens(text, file):
        token, line = found.text, found.line
        if found.kind != "mark":
            words.append(found)
        elif token == "}" and not words and len(blocks) > 1:
            children = tuple(blocks.pop())
            blocks[-1][-1] = replace(blocks[-1][-1], children=children, end=found.end)
        elif token == "}" or not words:
            raise InputError(f"{file}, line {line:,}: unexpected {token}. Check it with nginx -t.")
        else:
            directive, words = _directive(words, found, file), []
            if directive.name == "include" and token == ";":
                for included in includes.follow(directive, chain):
                    blocks[-1] += parse(*included, includes, depth + len(blocks) - 1)
                continue
            blocks[-1].append(directive)
            blocks += [[]] if token == "{" else []
            if depth + len(blocks) > MAX_BLOCK_DEPTH:
                raise InputError(
                    f"{directive.place}: blocks nest deeper than the limit of {MAX_BLOCK_DEPTH}. "
                    "Check it with nginx -t."
                )
    if words or len(blocks) > 1:
        raise InputError(
            f"{file}, line {line:,}: the file ends before a {';' if words else '}'}. "
            "Check it with nginx -t."
        )
    return blocks[0]


def _directive(words: list[Token], mark: Token, file: str) -> Directive:
    name, *args = words
    return Directive(
        *(name.text, tuple(word.text for word in args), file, name.line),
        start=name.start,
        end=mark.end,
        spans=tuple((word.start, word.end) for word in args),
        opening=mark.end * (mark.text == "{"),
    )


def tokens(text: str, file: str) -> Iterator[Token]:
    at, line, is_lua = 0, 1, False
    while at < len(text):
        found = _TOKEN.match(text, at)
        if found is None:
            raise InputError(f"{file}, line {line:,}: a quote is not closed. Close it.")
        kind, end = found.lastgroup, found.end()
        if kind:
            token = found[0][1:-1] if kind == "quoted" else found[0]
            yield Token(kind, unescape(token), line, at, end)
            if is_lua and found[0] == "{":
                end = _end_of_lua(text, end)
            is_lua = kind != "mark" and (is_lua or token.endswith("_by_lua_block"))
        at, line = end, line + text.count("\n", at, end)


def unescape(text: str) -> str:
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[0]), text)


def _end_of_lua(text: str, at: int) -> int:
    """Where the brace that closes a block of Lua stands."""
    depth = 1
    for found in _LUA_TOKEN.finditer(text, at):
        depth += (found[0] == "{") - (found[0] == "}")
        if depth == 0:
            return found.start()
    return len(text)
