"""`@cached`: a function or a coroutine function with a `Cache` in front of it."""

import inspect
from collections.abc import Callable, Hashable
from functools import partial, update_wrapper
from typing import Any, NamedTuple, Protocol, Self, TypedDict, TypeVar, Unpack, cast, overload

from cachebench.caching import Cache
from cachebench.caching.mapping import ABSENT
from cachebench.caching.options import Duration
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike

Returned_co = TypeVar("Returned_co", covariant=True)
Returned = TypeVar("Returned")
MakeKey = Callable[..., Hashable]

_CAPACITY = 128
_KEYWORDS = object()  # Parts a key's positional arguments from the others.


class CacheInfo(NamedTuple):
    hits: int
    misses: int
    maxsize: int
    currsize: int
    """In the unit of `maxsize`."""


class Cached(Protocol[Returned_co]):
    cache: Cache[Any, Any]

    def __call__(self, *arguments: Any, **named: Any) -> Returned_co: ...

    def __get__(self, instance: object, owner: type | None = None) -> Self: ...

    def cache_info(self) -> CacheInfo: ...

    def cache_clear(self) -> None: ...

    def cache_key(self, *arguments: Any, **named: Any) -> Hashable:
        """The key in `cache` of a call with these arguments."""


class _Settings(TypedDict, total=False):
    getsizeof: Callable[[Any], int] | None
    ttl: Duration | None
    idle: Duration | None
    stale: Duration | None
    refresh: str | None
    timer: Callable[[], float]
    record: PathLike | None


@overload
def cached(capacity: Callable[..., Returned], /) -> Cached[Returned]: ...


@overload
def cached(
    capacity: int | str = ...,
    policy: str = ...,
    *,
    key: MakeKey | None = ...,
    **settings: Unpack[_Settings],
) -> Callable[[Callable[..., Returned]], Cached[Returned]]: ...


def cached(
    capacity: Any = _CAPACITY,
    policy: str = "learned",
    *,
    key: MakeKey | None = None,
    **settings: Unpack[_Settings],
) -> Any:
    """Cache a function's results by its arguments. Overlapping calls for one key compute it once.

    The arguments are those of `Cache`. `key` takes a call's arguments, and gives its key.
    """
    if key is not None and not callable(key):
        raise OptionError("key must be a function that takes a call's arguments and gives its key.")
    if callable(capacity):
        return cached(_CAPACITY, policy, key=key, **settings)(capacity)

    def decorate(function: Callable[..., Returned]) -> Cached[Returned]:
        wrap = _wrap_coroutine if _is_coroutine(function) else _wrap_function
        cache: Cache[Any, Any] = Cache(capacity, policy, **settings)
        wrapper: Any = update_wrapper(wrap(function, cache, key), function)
        wrapper.cache, wrapper.cache_clear, wrapper.cache_key = cache, cache.clear, key or _key_of
        wrapper.cache_info = partial(_info_of, cache)
        return cast(Cached[Returned], wrapper)

    return decorate


def _is_coroutine(function: Callable[..., Any]) -> bool:
    if not callable(function) or isinstance(function, staticmethod):
        raise OptionError("cached needs a function. Put it below @classmethod or @staticmethod.")
    forms = function, type(function).__call__
    if any(inspect.isgeneratorfunction(one) or inspect.isasyncgenfunction(one) for one in forms):
        raise OptionError(
            "a generator can be read only once, so it cannot be cached. Return a list."
        )
    return any(map(inspect.iscoroutinefunction, forms))


def _wrap_function(function: Any, cache: Cache[Any, Any], make_key: MakeKey | None) -> Any:
    quick_hit = cache._quick_hit

    def call(*arguments: Any, **named: Any) -> Any:
        key = (make_key or _key_of)(*arguments, **named) if named or make_key else arguments
        value = quick_hit(key)
        if value is ABSENT:
            return cache.fetch(key, partial(function, *arguments, **named))
        return value

    return call


def _wrap_coroutine(function: Any, cache: Cache[Any, Any], make_key: MakeKey | None) -> Any:
    quick_hit = cache._quick_hit

    async def call(*arguments: Any, **named: Any) -> Any:
        key = (make_key or _key_of)(*arguments, **named) if named or make_key else arguments
        value = quick_hit(key)
        if value is ABSENT:
            return await cache.fetch_async(key, partial(function, *arguments, **named))
        return value

    return call


def _key_of(*arguments: Any, **named: Any) -> Hashable:
    return (*arguments, _KEYWORDS, *sorted(named.items())) if named else arguments


def _info_of(cache: Cache[Any, Any]) -> CacheInfo:
    counts = cache.stats()
    return CacheInfo(counts.hits, counts.misses, cache.capacity, cache.used)
