"""The errors that the library raises. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class CachebenchError(Exception):
    """Something that the user can put right."""


class InputError(CachebenchError):
    """A file or table cannot be read, or does not hold what is needed."""


class OptionError(CachebenchError, ValueError):
    """An argument or flag has a value that makes no sense."""


class OutputError(CachebenchError):
    """A result cannot be written where it was asked for."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> OptionError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There are none to set."
    return OptionError(f"unknown {kind} {name!r}.{hint}{listing}")
