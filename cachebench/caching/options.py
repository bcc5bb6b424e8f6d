"""The arguments of a `Cache`, checked."""

from cachebench.policies.registry import make_policy
from cachebench.simulator.loop import SteppedPolicy
from cachebench.simulator.policy import Basis
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import OptionError

_SPARE = 1.25
_HELD_AT_FIRST_IN_BYTES = 2**14
_MOST_NUMBERS_AT_FIRST = 2**23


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
