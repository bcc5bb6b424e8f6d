"""The values that a configuration's directives give, or an error that names the line."""

from cachebench.io.readers.configs import Directive
from cachebench.servers.spelling import parse_size
from cachebench.support.errors import InputError
from cachebench.support.text import printable


def word_of(directive: Directive) -> str:
    if len(directive.args) != 1:
        raise misread(directive, "one value")
    return directive.args[0]


def number_of(directive: Directive, text: str | None = None) -> int:
    text = word_of(directive) if text is None else text
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise misread(directive, "a whole number")
    return int(text)


def size_of(directive: Directive, text: str, without_b: int = 1024) -> int:
    if (size := parse_size(text, without_b)) is None:
        raise misread(directive, f"a size such as 512m in place of {printable(text, 40)!r}")
    return size


def misread(directive: Directive, needed: str) -> InputError:
    return InputError(f"{directive.place}: {directive.name} needs {needed}.")
