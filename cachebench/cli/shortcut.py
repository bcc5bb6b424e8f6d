"""A well-formed `replay`, read without typer's parser.

That takes about as long to load and build as a million requests take to read and replay. The flags
are still those that the command declares to typer. Anything else, such as --help or a mistake, is
left to typer, and so is every message.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin

from typer.models import OptionInfo


class _Parameter(NamedTuple):
    name: str
    kind: Any
    is_repeated: bool
    least: float | None
    most: float | None

    def convert(self, text: str) -> Any:
        if self.kind in (str, Path):
            return self.kind(text)
        is_plain = text.isascii() and text.replace(".", "", 1).isdigit()
        if self.kind not in (int, float) or not is_plain:
            raise ValueError(text)
        number = self.kind(text)
        if self.least is not None and number < self.least:
            raise ValueError(text)
        if self.most is not None and number > self.most:
            raise ValueError(text)
        return number


def read_plainly(command: Callable[..., None], words: Sequence[str]) -> dict[str, Any] | None:
    """The arguments that typer would give `command` for these `words`; None if in any doubt."""
    declared = inspect.signature(command).parameters
    values = {name: parameter.default for name, parameter in declared.items()}
    repeated: dict[str, list[Any]] = {}
    try:
        for parameter, value in _read(dict(_by_flag(declared.values())), iter(words)):
            if parameter.is_repeated:
                repeated.setdefault(parameter.name, []).append(value)
            else:
                values[parameter.name] = value
    except (LookupError, ValueError):
        return None
    values |= repeated
    return None if inspect.Parameter.empty in values.values() else values


def _by_flag(declared: Any) -> Iterator[tuple[str, _Parameter]]:
    """Each parameter under each of its flags. The list of traces has the empty flag."""
    for parameter in declared:
        kind, about = get_args(parameter.annotation)
        if isinstance(kind, UnionType):
            kind, _none = get_args(kind)
        is_repeated = get_origin(kind) is list
        kind = get_args(kind)[0] if is_repeated else kind
        is_option = isinstance(about, OptionInfo)
        if about.callback or about.envvar or about.parser or not (is_option or is_repeated):
            raise ValueError(parameter.name)
        for flag in (about.default, *(about.param_decls or ())) if is_option else [""]:
            yield flag, _Parameter(parameter.name, kind, is_repeated, about.min, about.max)


def _read(flags: dict[str, _Parameter], words: Iterator[str]) -> Iterator[tuple[_Parameter, Any]]:
    for word in words:
        if word == "-" or not word.startswith("-"):
            yield flags[""], flags[""].convert(word)
        elif flags[word].kind is bool:
            yield flags[word], True
        elif (text := next(words, None)) is not None:
            yield flags[word], flags[word].convert(text)
        else:
            raise ValueError(word)
