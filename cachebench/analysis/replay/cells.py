"""The grid of a replay: which policies, at which capacities."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count
from operator import and_
from typing import TYPE_CHECKING, Literal

from cachebench.policies.hazard import HAZARD_POLICIES
from cachebench.policies.registry import POLICIES, expand_grid, is_policy, make_policy
from cachebench.servers import SERVERS
from cachebench.servers.server import Server
from cachebench.simulator.policy import Policy
from cachebench.simulator.setup import NO_FEATURE, UNLIMITED, Feature, Setup
from cachebench.support.arrays import Integers
from cachebench.support.capacity import Capacity
from cachebench.support.errors import OptionError
from cachebench.support.units import format_bytes, format_count
from cachebench.trace import Trace, kept_share

if TYPE_CHECKING:
    from cachebench.policies.custom import CustomPolicy

    Policies = str | type[CustomPolicy] | Iterable[str | type[CustomPolicy] | Policy]

DEFAULT_POLICIES = (
    *HAZARD_POLICIES,
    "learned",
    "w-tinylfu:adaptive=true",
    "s3-fifo",
    "lru",
    "belady",
)
_DEFAULT_IN_BYTES = (*DEFAULT_POLICIES[:-2], "gdsf", *DEFAULT_POLICIES[-2:], "pfoo-l")
ALL_POLICIES = tuple(name for name in POLICIES if name not in SERVERS)  # A server needs settings.

_ON_DEMAND = "optimal:prefetch=false"
_SETTINGS_OF_SERVERS = Feature.TTL | Feature.IDLE | Feature.STALE | Feature.COALESCE


@dataclass(frozen=True)
class ResolvedCapacity:
    """A capacity, resolved for one trace."""

    amount: int
    unit: Literal["items", "bytes"]
    replayed: int
    """The capacity that policies get: `amount`, scaled down if the trace is a sample."""
    share: float | None = None
    """The share of the items, if it was asked for as one."""
    is_unlimited: bool = False
    """If so, `amount` is the whole catalogue."""

    @property
    def in_bytes(self) -> bool:
        return self.unit == "bytes"

    def pooled(self, setup: Setup) -> "ResolvedCapacity":
        """That of all a fleet's nodes together, with its shield unless that is unlimited."""
        if setup.fleet is None or self.is_unlimited:
            return self
        shield = setup.fleet.shield.capacity if setup.fleet.shield else 0
        amount = min(self.amount * setup.fleet.nodes + shield % UNLIMITED, UNLIMITED)
        return replace(self, amount=amount, replayed=amount, share=None)

    def __str__(self) -> str:
        if self.is_unlimited:
            return "unlimited capacity"
        return format_bytes(self.amount) if self.in_bytes else format_count(self.amount, "item")


def choose_policies(
    policies: "Policies | None", in_bytes: bool, features: Feature = NO_FEATURE
) -> dict[str, Policy]:
    """The policies by their names as typed, in that order.

    One that cannot honour all of `features` is refused if it was named, and else left out.
    """
    if policies is None:
        usual = _DEFAULT_IN_BYTES if in_bytes else DEFAULT_POLICIES
        return _able(usual, features)
    chosen: dict[str, Policy] = {}
    for entry in [policies] if isinstance(policies, str | type) else policies:
        if isinstance(entry, Policy):
            chosen[_unused(type(entry).__name__.lower(), chosen)] = entry
            continue
        if isinstance(entry, type):
            if not any(getattr(made, "kind", None) is entry for made in chosen.values()):
                chosen[_unused(entry.__name__, chosen)] = make_policy(entry)
            continue
        for typed in filter(None, map(str.strip, str(entry).split(","))):
            if typed.lower() == "all":
                chosen |= _able(ALL_POLICIES, features)
            else:
                chosen |= {name: make_policy(name) for name in expand_grid(typed)}
    if not chosen:
        raise OptionError("-p names no policy. `cachebench policies` lists them.")
    for name, policy in chosen.items():
        if refused := features & ~policy.honours:
            raise OptionError(
                f"-p {name} cannot be combined with {refused}. Leave one out, or "
                f"{_instead_of(policy, refused)}."
            )
    return chosen


def _unused(name: str, taken: dict[str, Policy]) -> str:
    """`name`, or `name#2` and so on for further classes of that name."""
    return next(free for n in count(1) if (free := name + f"#{n}" * (n > 1)) not in taken)


def _instead_of(policy: Policy, refused: Feature) -> str:
    if is_policy(policy, "optimal") and _able([_ON_DEMAND], refused):
        return f"take the form that loads only on a miss, {_ON_DEMAND}"
    if isinstance(policy, Server) and _SETTINGS_OF_SERVERS & refused:
        return "give the server's own setting, if `cachebench policies` lists one"
    return "choose a policy that only evicts, such as lru, s3-fifo or learned"


def left_out_warnings(policies: "Policies | None", features: Feature) -> list[str]:
    """If all the policies were asked for, those that `features` rule out."""
    entries = [policies] if isinstance(policies, str | type) else policies or ()
    typed = ",".join(entry for entry in entries if isinstance(entry, str)).lower()
    if not features or "all" not in map(str.strip, typed.split(",")):
        return []  # Making every policy would import scipy and polars.
    able = _able(ALL_POLICIES, features)
    left_out = {name: make_policy(name) for name in ALL_POLICIES if name not in able}
    if not left_out:
        return []
    refused = features & ~reduce(and_, (policy.honours for policy in left_out.values()))
    return [f"-p all leaves out {', '.join(left_out)}, which cannot take {refused}."]


def _able(names: Iterable[str], features: Feature) -> dict[str, Policy]:
    made = {name: make_policy(name) for name in names}
    return {name: policy for name, policy in made.items() if features in policy.honours}


def resolve_capacities(capacities: Iterable[Capacity], trace: Trace) -> list[ResolvedCapacity]:
    """Each distinct capacity once, in the order given."""
    kept, capacities = kept_share(trace), list(capacities)
    resolved: dict[tuple[int, bool, bool], ResolvedCapacity] = {}
    for capacity in capacities:
        if capacity.in_bytes and trace.size is None:
            remedy = (
                "Name their column with --size-col"
                if trace.details.depth is None
                else "Give a block's size with --prefix, --block-tokens and --token-bytes"
            )
            raise OptionError(
                "a capacity in bytes needs item sizes, and this trace has none. "
                f"{remedy}, or give -c in items."
            )
        amount = capacity.resolve(round(trace.items / kept))
        one = ResolvedCapacity(
            amount,
            unit="bytes" if capacity.in_bytes else "items",
            replayed=max(1, round(amount * kept)),
            share=float(capacity.amount) if capacity.unit == "share" else None,
        )
        if capacity.is_unlimited:
            one = _unlimited(trace, all(c.in_bytes or c.is_unlimited for c in capacities))
        resolved.setdefault((one.amount, one.in_bytes, one.is_unlimited), one)
    return list(resolved.values())


def _unlimited(trace: Trace, prefers_bytes: bool) -> ResolvedCapacity:
    """Its unit is the one in which the memory held is reported."""
    sizes, changes = trace.size if prefers_bytes else None, trace.changes
    in_bytes, whole = sizes is not None, trace.items if sizes is None else _total(sizes)
    if changes is not None:
        others = changes.other_sizes if in_bytes else None
        whole += len(changes.other_keys) if others is None else _total(others)
    if whole > UNLIMITED // 4:
        raise OptionError(
            f"the items add up to {format_bytes(whole)}, which is more than -c unlimited can "
            "count. Check that --size-col names a column of bytes."
        )
    amount = round(whole / kept_share(trace))
    return ResolvedCapacity(amount, "bytes" if in_bytes else "items", UNLIMITED, is_unlimited=True)


def _total(sizes: Integers) -> int:
    roughly = float(sizes.sum(dtype=float))
    return int(sizes.sum()) if roughly < UNLIMITED else int(roughly)
