"""What a user writes to replay a policy of their own."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, NamedTuple


class _Fields(NamedTuple):
    key: str
    time: float
    """Seconds since the trace's first request; or the request's number, without a clock."""
    size: int
    """The room that the item takes: its bytes, or 1 if the capacity counts items."""


class Request(_Fields):
    """What the hooks of a `CustomPolicy` are told. It unpacks as `key, time, size`."""

    attributes: Mapping[str, str] = MappingProxyType({})
    """The text of each column that the policy names in its own `attributes`."""
    is_prefetch = False
    """Whether the item is being stored because `prefetch` named it."""


class CustomPolicy(ABC):
    """Subclass this to replay a policy of your own. Each capacity gets a new instance.

    On a miss the replay asks `admit`, calls `evict` until the item fits, and then `on_insert`.
    Further arguments of `__init__` that have defaults are parameters: `mine.py:MyPolicy:k=3`.
    """

    attributes: ClassVar[Sequence[str]] = ()
    """The columns of the log that each `Request` is to carry, such as "client"."""
    seed: int = 0
    """That of `--seed`. It is set before `__init__` runs."""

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

    def on_remove(self, key: str) -> None:  # noqa: B027
        """A held item expired, was deleted or moved to another tier: forget it.

        Without this hook the item's room is still freed. The policy goes on believing that it
        holds the item, gets `on_hit` when that is stored again, and may name it in `evict`.
        """

    def prefetch(self, request: Request) -> Iterable[str] | None:
        """Keys to fetch after each request. Each gets `evict` and `on_insert`, but no `admit`.

        Those that are held, or that were never requested, are passed over.
        """
        return None
