"""The grid of a replay: which policies, at which capacities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from cachebench.policies.policy import Policy
from cachebench.policies.registry import POLICIES, make_policy
from cachebench.support.capacity import Capacity
from cachebench.support.errors import OptionError
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace, kept_share

if TYPE_CHECKING:
    from cachebench.policies.custom import CustomPolicy

    Policies = str | type[CustomPolicy] | Iterable[str | type[CustomPolicy]]

_HAZARD_POLICIES = ("optimal", "threshold", "ttl", "prefetch", "fixed-ttl", "static")
DEFAULT_POLICIES = (*_HAZARD_POLICIES, "learned", "s3-fifo", "lru", "belady")
_TRUSTED_SAMPLE_CAPACITY = 300  # Items: chance alone then moves the cache's reach by about 6%.


@dataclass(frozen=True)
class CacheSize:
    """A capacity, resolved for one trace."""

    amount: int
    unit: Literal["items", "bytes"]
    replayed: int
    """The capacity that policies get: `amount`, scaled down if the trace is a sample."""
    share: float | None = None
    """The share of the items, if it was asked for as one."""

    @property
    def in_bytes(self) -> bool:
        return self.unit == "bytes"

    def __str__(self) -> str:
        return format_bytes(self.amount) if self.in_bytes else format_count(self.amount, "item")


def choose_policies(policies: "Policies | None", in_bytes: bool) -> dict[str, Policy]:
    """The policies by their names as typed, in that order."""
    if policies is None:
        policies = (*DEFAULT_POLICIES, "pfoo-l") if in_bytes else DEFAULT_POLICIES
    chosen: dict[str, Policy] = {}
    for entry in [policies] if isinstance(policies, str | type) else policies:
        if isinstance(entry, type):
            chosen[entry.__name__] = make_policy(entry)
            continue
        for typed in filter(None, map(str.strip, str(entry).split(","))):
            names = POLICIES if typed.lower() == "all" else [typed]
            chosen |= {name: make_policy(name) for name in names}
    if not chosen:
        raise OptionError("-p names no policy. `cachebench policies` lists them.")
    return chosen


def resolve_sizes(capacities: Iterable[Capacity], trace: Trace) -> list[CacheSize]:
    """Each distinct capacity once, in the order given."""
    kept = kept_share(trace)
    sizes: dict[tuple[int, bool], CacheSize] = {}
    for capacity in capacities:
        if capacity.in_bytes and trace.size is None:
            raise OptionError(
                "a capacity in bytes needs item sizes, and this trace has none. "
                "Name their column with --size-col, or give -c in items."
            )
        amount = capacity.resolve(round(trace.items / kept))
        size = CacheSize(
            amount,
            unit="bytes" if capacity.in_bytes else "items",
            replayed=max(1, round(amount * kept)),
            share=float(capacity.amount) if capacity.unit == "share" else None,
        )
        sizes.setdefault((amount, capacity.in_bytes), size)
    return list(sizes.values())


def sample_warnings(sizes: Iterable[CacheSize], trace: Trace) -> list[str]:
    """Say which capacities shrink, with the sample, to too few items."""
    if trace.sample is None:
        return []
    typical = 1.0 if trace.size is None else float(trace.size.mean())
    held = {size: size.replayed / (typical if size.in_bytes else 1) for size in sizes}
    small = [size for size in held if held[size] < _TRUSTED_SAMPLE_CAPACITY]
    if not small:
        return []
    largest = max(small, key=held.__getitem__)
    return [
        f"in this sample, a cache of {largest} holds only about "
        f"{format_count(round(held[largest]), 'item')}, too few to trust the estimates at that "
        "capacity or below. Raise --sample or the capacity."
    ]
