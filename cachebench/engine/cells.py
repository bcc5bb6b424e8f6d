"""The grid of a replay: which policies, at which capacities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from cachebench.policies.hazard import HAZARD_POLICIES
from cachebench.policies.policy import Policy
from cachebench.policies.registry import POLICIES, make_policy
from cachebench.support.capacity import Capacity
from cachebench.support.errors import OptionError
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace, kept_share

if TYPE_CHECKING:
    from cachebench.policies.custom import CustomPolicy

    Policies = str | type[CustomPolicy] | Iterable[str | type[CustomPolicy]]

DEFAULT_POLICIES = (*HAZARD_POLICIES, "learned", "s3-fifo", "lru", "belady")


@dataclass(frozen=True)
class ResolvedCapacity:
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


def resolve_capacities(capacities: Iterable[Capacity], trace: Trace) -> list[ResolvedCapacity]:
    """Each distinct capacity once, in the order given."""
    kept = kept_share(trace)
    resolved: dict[tuple[int, bool], ResolvedCapacity] = {}
    for capacity in capacities:
        if capacity.in_bytes and trace.size is None:
            raise OptionError(
                "a capacity in bytes needs item sizes, and this trace has none. "
                "Name their column with --size-col, or give -c in items."
            )
        amount = capacity.resolve(round(trace.items / kept))
        one = ResolvedCapacity(
            amount,
            unit="bytes" if capacity.in_bytes else "items",
            replayed=max(1, round(amount * kept)),
            share=float(capacity.amount) if capacity.unit == "share" else None,
        )
        resolved.setdefault((amount, capacity.in_bytes), one)
    return list(resolved.values())
