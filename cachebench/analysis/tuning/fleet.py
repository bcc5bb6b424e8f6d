"""The levers of a fleet: its routing and a shield. Neither is in a cache's own configuration."""

from collections.abc import Iterator
from typing import Any

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.plans import Plan, Proposal, named, plan_of
from cachebench.support.units import format_bytes, format_count

FLEET = "(fleet)"
"""The zone of these settings, which are options of `replay`."""


def fleet_proposals(current: Score) -> Iterator[Proposal]:
    fleet, capacity = current.setup.fleet, current.capacity
    if fleet is None or fleet.nodes < 2:
        return
    route, title = "hash", "route each key to one node"
    question = (
        "Can the load balancer choose by key, as nginx's `hash $request_uri consistent` does?"
    )
    if current.setup.prefix:
        route, title = "prefix", "route a prompt to the node that holds most of it"
        question = "Can the router follow what each node holds?"
    if fleet.route != route:
        plan = plan_of({"nodes": fleet.nodes, "route": route}, FLEET)
        yield Proposal("routing", title, plan, "router", question)
    if fleet.shield is None and not current.setup.prefix:
        size = current.peak_occupancy if capacity.is_unlimited else fleet.nodes * capacity.amount
        size = max(size or 0, 1)
        spelled = format_bytes(size) if capacity.in_bytes else format_count(size, "item")
        plan = plan_of({"shield": f"{size}{'B' * capacity.in_bytes}"}, FLEET)
        yield Proposal("shield", f"a shield of {spelled} before the origin", plan, "hardware")


def fleet_options(plan: Plan) -> dict[str, Any]:
    return named(plan, FLEET)


def of_a_node(plan: Plan) -> Plan:
    return {at: value for at, value in plan.items() if at.zone != FLEET}
