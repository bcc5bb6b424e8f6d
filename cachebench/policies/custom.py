"""Policies that users write in plain Python. The replay keeps the contents, and checks them."""

import hashlib
import inspect
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.tape import Tape, blank_tape, outcome_of, record
from cachebench.support.arrays import Flags, Integers
from cachebench.support.compiled import kernel
from cachebench.support.errors import InputError, OptionError, unknown_name

_BATCH = 2**14


class Request(NamedTuple):
    """What the hooks of a `CustomPolicy` are told."""

    key: str
    time: float
    """Seconds since the trace's first request; or the request's number, without a clock."""
    size: int
    """The room that the item takes: its bytes, or 1 if the capacity counts items."""


class CustomPolicy(ABC):
    """Subclass this to replay a policy of your own. Each capacity gets a new instance.

    On a miss the replay asks `admit`, calls `evict` until the item fits, and then `on_insert`.
    Further arguments of `__init__` that have defaults are parameters: `mine.py:MyPolicy:k=3`.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity

    def on_hit(self, request: Request) -> None:  # noqa: B027
        """A held item was requested."""

    def admit(self, request: Request) -> bool:
        """Whether to store a missed item. Not asked for one that is larger than the cache."""
        return True

    @abstractmethod
    def evict(self, request: Request) -> str:
        """Forget one held item to make room for `request`, and return its key."""

    @abstractmethod
    def on_insert(self, request: Request) -> None:
        """A missed item is now held."""


@dataclass(frozen=True, eq=False)
class Custom(Policy):
    """Replays a `CustomPolicy`."""

    kind: type[CustomPolicy]
    settings: dict[str, Any]

    def __post_init__(self) -> None:
        name = getattr(self.kind, "__name__", self.kind)
        if not _is_custom(self.kind):
            raise OptionError(f"{name} must be a subclass of cachebench.CustomPolicy.")
        if missing := sorted(self.kind.__abstractmethods__):
            raise OptionError(f"{name} must define {' and '.join(missing)}.")
        try:
            inspect.signature(self.kind).bind(1, **self.settings)
        except TypeError:
            raise OptionError(
                f"{name}.__init__ must take the capacity, and have defaults for all else."
            ) from None

    def replay(self, run: Run) -> Outcome:
        tape, name = blank_tape(run), self.kind.__name__
        with _blamed_on(name):
            cache = _Cache(self.kind(run.capacity, **self.settings), run.capacity)
        for first, requests in _batches(run):
            with _blamed_on(name):
                served = [(cache.serve(request), cache.used) for request in requests]
            hits, used = zip(*served, strict=True)
            _record_batch(tape, first, np.array(hits), np.array(used, np.int64))
        return outcome_of(tape)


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


class _Cache:
    """What a custom policy holds."""

    def __init__(self, policy: CustomPolicy, capacity: int) -> None:
        self.policy, self.capacity, self.used = policy, capacity, 0
        self.sizes: dict[str, int] = {}

    def serve(self, request: Request) -> bool:
        if request.key in self.sizes:
            self.policy.on_hit(request)
            return True
        if request.size <= self.capacity and self._admits(request):
            self.used += request.size
            while self.used > self.capacity:
                self.used -= self.sizes.pop(self._victim(request))
            self.sizes[request.key] = request.size
            self.policy.on_insert(request)
        return False

    def _admits(self, request: Request) -> bool:
        answer: bool | None = self.policy.admit(request)
        if answer is None:
            raise _BreachError("returned None from admit. Return True or False.")
        return answer

    def _victim(self, request: Request) -> str:
        key: str | None = self.policy.evict(request)
        if key is None:
            raise _BreachError(
                f"would exceed its capacity of {self.capacity:,}: evict returned None when "
                f"{request.key!r} needed room. Return the key of a held item."
            )
        if not isinstance(key, str) or key not in self.sizes:
            raise _BreachError(
                f"evicted {key!r:.80}, which it does not hold, to make room for {request.key!r}. "
                "Return a key that on_insert was given and that has not been evicted since."
            )
        return key


class _BreachError(Exception):
    """A custom policy broke a rule of the replay."""


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """Turn a failure of the user's code into an error that says where it happened."""
    try:
        yield
    except _BreachError as breach:
        raise OptionError(f"{name} {breach}") from None
    except (Exception, SystemExit) as error:
        theirs = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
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


def _batches(run: Run) -> Iterator[tuple[int, Iterator[Request]]]:
    trace = run.trace
    for first in range(0, trace.requests, _BATCH):
        items = trace.item[first : first + _BATCH]
        times = trace.time[first : first + _BATCH] - trace.time[0]
        sizes = run.sizes[items].tolist() if len(run.sizes) else [1] * len(items)
        yield first, map(Request, trace.keys.gather(items).to_list(), times.tolist(), sizes)


@kernel
def _record_batch(tape: Tape, first: int, hits: Flags, used: Integers) -> None:
    for offset in range(len(hits)):
        record(tape, first + offset, hits[offset], used[offset])
