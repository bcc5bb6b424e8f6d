"""Replays policies × capacities on a trace, and does all the counting."""

from typing import TYPE_CHECKING, Unpack

from cachebench.analysis.options import ReplayOptions
from cachebench.analysis.replay.plan import plan_replay
from cachebench.analysis.replay.replaying import carry_out
from cachebench.analysis.replay.results import Replay
from cachebench.io.readers import TraceLike
from cachebench.support.capacity import Capacities
from cachebench.support.options import takes

if TYPE_CHECKING:
    from cachebench.analysis.replay.cells import Policies

__all__ = ["Replay", "replay"]


@takes(ReplayOptions)
def replay(
    trace: TraceLike,
    capacities: Capacities | None = None,
    policies: "Policies | None" = None,
    **options: Unpack[ReplayOptions],
) -> Replay:
    """Replay a trace under each policy at each capacity.

    Args:
        trace: A `Trace`, or anything that `read_trace` takes.
        capacities: Items (`1000`), a share of the items (`"10%"`), bytes (`"64MiB"`), a range
            (`"1%..50%"`), `"unlimited"`, or a list of these. By default 10%.
        policies: Names such as `"s3-fifo:small=0.2"`, `"all"`, or subclasses of `CustomPolicy`.
    """
    plan = plan_replay(capacities, policies, options, trace)
    return carry_out(plan, plan.read(trace))
