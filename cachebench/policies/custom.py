"""Loading a policy that a user wrote, and laying its failures at its door."""

import hashlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from cachebench.policies.hook_steps import BreachError, replay_hooks
from cachebench.policies.hooks import CustomPolicy, Request
from cachebench.simulator.buffers import StoppedError
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.simulator.prefetching import PREFETCHING_HONOURS
from cachebench.simulator.setup import ALL_FEATURES
from cachebench.support.errors import InputError, OptionError, OutputError, unknown_name

__all__ = ["Custom", "CustomPolicy", "Request", "load_class", "make_custom", "parameters_of"]

_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True, eq=False)
class Custom(Policy):
    """Replays a `CustomPolicy`."""

    honours = ALL_FEATURES
    tracks_validity = True

    kind: type[CustomPolicy]
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        name = getattr(self.kind, "__name__", self.kind)
        if not _is_custom(self.kind):
            raise OptionError(f"{name} must be a subclass of cachebench.CustomPolicy.")
        if missing := sorted(self.kind.__abstractmethods__):
            raise OptionError(f"{name} must define {' and '.join(missing)}.")
        if isinstance(self.kind.attributes, str):
            raise OptionError(f"{name}.attributes must be a list of names, as in ['client'].")
        try:
            inspect.signature(self.kind).bind(1, **self.settings)
        except TypeError:
            raise OptionError(
                f"{name}.__init__ must take the capacity, and have defaults for all else."
            ) from None

    @property
    def attributes(self) -> Sequence[str]:
        return tuple(self.kind.attributes)

    def replay(self, run: Run) -> Outcome:
        logged, make = run.trace.details.attributes, partial(self._make, run.seed)
        if lacking := [name for name in self.attributes if name not in logged]:
            raise OptionError(
                f"{self.kind.__name__} needs the column {lacking[0]}, which this trace lacks. "
                "`cachebench inspect` lists a log's columns, and read_trace takes keep=."
            )
        with _blamed_on(self.kind.__name__):
            return replay_hooks(run, make, self.attributes, self.prefetches)

    def _make(self, seed: int, capacity: int) -> CustomPolicy:
        """The seed is set first, so that `__init__` can use it."""
        kind: Any = self.kind
        policy: Any = kind.__new__(kind, capacity, **self.settings)
        vars(policy)["seed"] = seed
        policy.__init__(capacity, **self.settings)
        return cast(CustomPolicy, policy)


@dataclass(frozen=True, eq=False)
class _PrefetchingCustom(Custom):
    prefetches = True
    honours = PREFETCHING_HONOURS


def make_custom(kind: Any, settings: dict[str, Any]) -> Custom:
    hook = getattr(kind, "prefetch", None)
    prefetches = callable(hook) and hook is not CustomPolicy.prefetch
    return (_PrefetchingCustom if prefetches else Custom)(kind, settings)


def load_class(path: Path, name: str) -> Any:
    """Run the file at `path`, and return what it calls `name`."""
    try:
        source = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path given to -p.") from None
    # Dataclasses and pickle look a class's module up by name.
    module = ModuleType(f"cachebench_custom_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with _blamed_on(str(path)), _importing_from(path.expanduser().resolve().parent):
        exec(compile(source, path, "exec"), vars(module))
    if name in vars(module):
        return vars(module)[name]
    defined = [found for found, value in vars(module).items() if _is_custom(value)]
    if not defined:
        raise OptionError(f"{path} defines no subclass of cachebench.CustomPolicy.")
    if not name:
        raise OptionError(f"name the class too, as in {path}:{defined[0]}.")
    raise unknown_name("class", name, defined)


def parameters_of(kind: Any) -> dict[str, object]:
    """The arguments of a custom policy that have defaults, with those defaults."""
    arguments = list(inspect.signature(kind).parameters.values()) if _is_custom(kind) else []
    return {each.name: each.default for each in arguments[1:] if each.default is not each.empty}


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """Turn a failure of the user's code into an error that says where it happened."""
    try:
        yield
    except (StoppedError, OutputError):
        raise
    except BreachError as breach:
        raise OptionError(f"{name} {breach}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_PACKAGE + os.sep)]
        last = next((f for f in reversed(theirs) if f.filename == theirs[0].filename), None)
        where = f" at {last.filename}, line {last.lineno}, in {last.name}" if last else ""
        raise OptionError(f"{name} failed{where}: {type(error).__name__}: {error}") from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _is_custom(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, CustomPolicy) and kind is not CustomPolicy
