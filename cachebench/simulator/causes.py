"""Why a request misses.

Each item has a *fate*: the cause with which a request would miss if its time were not yet up. An
item whose time is up has expired even if it was evicted before, since more memory would not have
kept it.
"""

from cachebench.simulator.policy import Cause
from cachebench.support.compiled import inline

FIRST, EVICTED, EXPIRED, INVALIDATED, UNCACHEABLE, NOT_ADMITTED, BROKEN_CHAIN = map(int, Cause)
HELD = 255
"""The fate of an item in the cache, for a model that keeps its contents in the same rows."""


@inline
def is_valid(cause: int) -> bool:
    """Whether a cache with room for all would have the item."""
    return cause in (HELD, EVICTED, NOT_ADMITTED)


@inline
def cause_of(fate: int, is_late: bool) -> int:
    return EXPIRED if is_late and is_valid(fate) else int(fate)


@inline
def after_delete(cause: int) -> int:
    """The fate of a deleted item, for which a request would have got `cause` just before."""
    return INVALIDATED if is_valid(cause) else cause


@inline
def when_passed_by(fate: int) -> int:
    """The cause for a request that the cache may neither answer nor store."""
    return FIRST if fate == FIRST else UNCACHEABLE
