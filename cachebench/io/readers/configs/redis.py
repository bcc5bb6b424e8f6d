"""The syntax of redis.conf: a directive a line, whose name has no case."""

import re

from cachebench.io.readers.configs.directives import Chain, Directive, Includes
from cachebench.support.errors import InputError

_OWN_LINE = re.compile(
    r"(?i)(maxmemory[\w-]*|lfu-[\w-]+|port|bind|save|dir|databases|appendonly|daemonize|include"
    r"|protected-mode|requirepass|loglevel|dbfilename|timeout|hz)\s[^;{}]*"
)
_WORD = re.compile(r""""((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)'|([^\s"']\S*)|(\S)""")


def recognises(text: str) -> bool:
    lines = [line for line in map(str.strip, text.splitlines()) if line[:1] not in ("", "#")]
    ends_as_nginx = sum(line.partition("#")[0].rstrip().endswith((";", "{", "}")) for line in lines)
    has_own = any(map(_OWN_LINE.fullmatch, lines))
    return has_own and 4 * ends_as_nginx < len(lines) and "LogFormat" not in text


def parse(text: str, chain: Chain, includes: Includes) -> list[Directive]:
    directives = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line[:1] in ("", "#"):
            continue
        words = []
        for found in _WORD.finditer(line):
            if found[4]:
                raise InputError(f"{chain[-1]}, line {number:,}: a quote is not closed. Close it.")
            words.append(found[found.lastindex or 0])
        directive = Directive(words[0].lower(), tuple(words[1:]), str(chain[-1]), number)
        if directive.name != "include":
            directives.append(directive)
            continue
        for included in includes.follow(directive, chain):
            directives += parse(*included, includes)
    return directives
