"""Options that are declared once, for a function's keywords and for its command's flags.

A group of options is a `TypedDict`. Each key is a keyword, and is annotated with its `Flag`:

    class CacheOptions(TypedDict, total=False):
        second_tier: Annotated[str | None, Flag("SIZE", "A second cache behind the first.")]

A function takes the group as `**options: Unpack[CacheOptions]`, and is decorated with `takes`.
"""

import inspect
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar, get_args

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Flag:
    """How an option appears on the command line, where `second_tier` is `--second-tier`."""

    metavar: str
    help: str
    kind: Any = str
    """What the command line makes of its text: `str`, `list[str]`, `int`, `float` or `Path`."""
    default: Any = None
    short: str | None = None
    least: int | None = None


def switch(help: str) -> Flag:
    """A flag that takes no value."""
    return Flag("", help, bool, False)


def flag_name(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def flags_of(group: type) -> dict[str, Flag]:
    return {name: get_args(hint)[1] for name, hint in group.__annotations__.items()}


def chosen(group: type, options: Mapping[str, Any]) -> Any:
    """Those of `options` that belong to `group` and are not at their defaults."""
    flags = flags_of(group)
    return {
        name: value
        for name, value in options.items()
        if name in flags and value is not None and not _is_default(value, flags[name])
    }


def _is_default(value: object, flag: Flag) -> bool:
    return type(value) is type(flag.default) and value == flag.default


def with_keywords(
    function: Callable[..., Any], keywords: list[inspect.Parameter]
) -> inspect.Signature:
    """The signature of `function`, with `keywords` in place of its `**options`."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    return signature.replace(parameters=[*own, *keywords])


def check_keywords(function: str, given: Iterable[str], known: Container[str]) -> None:
    for name in given:
        if name not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def takes(
    group: type,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """List the options of `group` in a function's signature and docstring, and refuse others."""
    flags = flags_of(group)
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=flag.default)
        for name, flag in flags.items()
    ]

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = with_keywords(function, keywords)

        @wraps(function)
        def checked(*arguments: Arguments.args, **named: Arguments.kwargs) -> Returned:
            check_keywords(function.__name__, named, signature.parameters)
            return function(*arguments, **named)

        listed = "".join(f"\n    {name}: {flag.help}" for name, flag in flags.items())
        checked.__doc__ = inspect.cleandoc(function.__doc__ or "") + listed
        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate
