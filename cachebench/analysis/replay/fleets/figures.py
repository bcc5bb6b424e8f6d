"""What a fleet adds to a result: each node's part, the imbalance of load, and the shield's hits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cachebench.analysis.groups import Group, Grouping
from cachebench.simulator.policy import Cause, Outcome, Run
from cachebench.simulator.setup import Fleet

FLEET_COLUMNS: dict[str, type] = {
    "node_count": int,
    "route": str,
    "shield_hits": int,
    "imbalance": float,
    "miss_imbalance": float,
}


@dataclass(frozen=True)
class FleetFigures:
    nodes: tuple[Group, ...]
    """A node's misses are its own, whether or not the shield answers them."""
    shield_hits: int | None

    @property
    def imbalance(self) -> float | None:
        """The busiest node's requests over the mean."""
        return _most_over_mean([node.requests for node in self.nodes])

    @property
    def miss_imbalance(self) -> float | None:
        return _most_over_mean([node.misses for node in self.nodes])


def fleet_fields(fleet: Fleet | None, figures: FleetFigures | None) -> dict[str, Any]:
    """Those of a result, in JSON."""
    if fleet is None or figures is None:
        return dict.fromkeys([*FLEET_COLUMNS, "nodes"])
    return {
        "node_count": fleet.nodes,
        "route": fleet.route,
        "shield_hits": figures.shield_hits,
        "imbalance": figures.imbalance,
        "miss_imbalance": figures.miss_imbalance,
        "nodes": [node.row("node") for node in figures.nodes],
    }


def measure_fleet(run: Run, outcome: Outcome) -> FleetFigures | None:
    if (fleet := outcome.fleet) is None or run.setup.fleet is None:
        return None
    grouping, first = Grouping(run.trace, "node", fleet.names, fleet.node_of), run.first_scored
    causes, missed_bytes = grouping.misses(fleet.edge, first)
    requests, logged = grouping.count(first), grouping.logged_hit_ratios(first)
    nodes = tuple(
        Group(
            name,
            int(requests[node]),
            int(causes[node].sum()),
            {cause.name.lower(): int(causes[node][cause]) for cause in Cause},
            mean_occupancy=fleet.occupancy[node][0],
            peak_occupancy=fleet.occupancy[node][1],
            logged_hit_ratio=logged[node],
            missed_bytes=None if missed_bytes is None else int(missed_bytes[node]),
        )
        for node, name in enumerate(fleet.names)
    )
    shielded = int(np.count_nonzero(outcome.hits[first:] & ~fleet.edge.hits[first:]))
    return FleetFigures(nodes, shielded if run.setup.fleet.shield else None)


def _most_over_mean(counts: list[int]) -> float | None:
    return max(counts) * len(counts) / sum(counts) if any(counts) else None
