"""The arguments of a `Cache`, checked."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real

from cachebench.policies.registry import make_policy
from cachebench.simulator.loop import SteppedPolicy
from cachebench.simulator.policy import Basis
from cachebench.simulator.setup import Refresh
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.units import parse_duration

Duration = float | str | timedelta

_SPARE = 1.25
_HELD_AT_FIRST_IN_BYTES = 2**14
_MOST_NUMBERS_AT_FIRST = 2**23


@dataclass(frozen=True)
class Lifetimes:
    """When items expire and are refetched, in seconds, by the rules of a replay."""

    ttl: float
    idle: float
    stale: float
    tail_seconds: float
    """A hit with less of its life left refetches the item."""
    least_chance: float | None
    """An item is refetched as it expires if the chance of a request in its next life is higher."""
    are_limited: bool

    @property
    def settled_age(self) -> float:
        """Below this age, a hit asks for nothing more than to be counted."""
        return self.ttl - self.tail_seconds if self.least_chance is None else -math.inf

    def fresh_until(self, stored_at: float) -> float:
        return _with_slack(stored_at + self.ttl)

    def valid_until(self, stored_at: float, used_at: float) -> float:
        """The last time at which an item may be served."""
        return _with_slack(min(stored_at + self.ttl + self.stale, used_at + self.idle))


def _with_slack(time: float) -> float:
    """Makes an age equal to its limit hit, however the times were rounded."""
    return time + 4 * math.ulp(time)


def read_lifetimes(
    ttl: Duration | None,
    idle: Duration | None,
    stale: Duration | None,
    refresh: str | None,
    timer: object,
) -> Lifetimes:
    life, pause = _seconds("ttl", ttl, math.inf), _seconds("idle", idle, math.inf)
    if not callable(timer) or not isinstance(timer(), Real):
        raise OptionError("timer must be a function that gives seconds, such as time.monotonic.")
    if (stale is not None or refresh is not None) and not 0 < life < math.inf:
        raise OptionError("stale and refresh need items that expire. Give a ttl above 0 too.")
    rule = None if refresh is None else _refresh(refresh)
    kind, amount = (rule.kind, rule.amount) if rule else (None, 0.0)
    return Lifetimes(
        life,
        pause,
        _seconds("stale", stale, 0.0),
        amount * life if kind == "tail" else 0.0,
        amount if kind == "hazard" else None,
        min(life, pause) < math.inf,
    )


def _refresh(text: object) -> Refresh | None:
    from cachebench.analysis.replay.setups import parse_refreshes

    with suppress(OptionError, ValueError):
        (refresh,) = parse_refreshes(str(text))
        return refresh
    raise OptionError(f"refresh={text!r:.80}: write it as in 'tail=10%' or 'hazard=0.5'.")


def _seconds(name: str, given: Duration | None, default: float) -> float:
    seconds: object = default if given is None else given
    if isinstance(given, timedelta):
        seconds = given.total_seconds()
    elif isinstance(given, str):
        seconds = parse_duration(given)
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) >= 0:
        raise OptionError(
            f"{name}={given!r:.80}: give seconds (0 or more), a timedelta, or text such as '5min'."
        )
    return float(seconds)


def read_capacity(capacity: int | str, getsizeof: object) -> int:
    if getsizeof is not None and not callable(getsizeof):
        raise OptionError("getsizeof must be a function that gives a value's size, such as len.")
    try:
        parsed = parse_capacities(str(capacity))
    except OptionError:
        parsed = []
    if len(parsed) != 1 or parsed[0].unit not in ("items", "bytes"):
        raise OptionError(
            f"a Cache cannot have the capacity {capacity!r:.80}. Give a whole number of items "
            "above 0, as in 1000 or '10k', or bytes, as in '64MiB'."
        )
    if parsed[0].in_bytes and getsizeof is None:
        raise OptionError(
            f"a capacity of {capacity} needs the size of each value. Pass a function that gives "
            "it, as in getsizeof=len."
        )
    return int(parsed[0].amount)


def read_policy(name: object) -> SteppedPolicy:
    policy = make_policy(name) if isinstance(name, str) and ".py" not in name else None
    if not isinstance(policy, SteppedPolicy) or policy.basis is not Basis.PAST:
        raise OptionError(
            f"a Cache cannot run {name!r:.80}. Name a built-in policy that needs only past "
            "requests and loads only on a miss, such as 'learned', 's3-fifo' or 'lru'."
        )
    return policy


def numbers_needed(policy: SteppedPolicy, capacity: int, in_bytes: bool) -> int:
    """How many items to tell apart at first. A cache that comes to need more starts again."""
    held = min(capacity, _HELD_AT_FIRST_IN_BYTES) if in_bytes else capacity
    return int(min(_SPARE * (1 + policy.ghosts) * (held + 1) + 64, _MOST_NUMBERS_AT_FIRST))
