"""From `--nodes`, `--route` and `--shield` to fleets, refusing what cannot be combined."""

from collections.abc import Iterable
from dataclasses import dataclass

from cachebench.analysis.options import FleetOptions
from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.simulator.setup import Fleet, SecondTier
from cachebench.support.capacity import Capacity, parse_capacities
from cachebench.support.errors import OptionError, unknown_name
from cachebench.trace import Trace
from cachebench.trace.routing import FILE, route_as_logged

MOST_NODES = 4096

_ROUTES = ("hash", "round-robin", "random", "prefix", FILE, "column=NAME")
_MOST_ROUTED_BLOCKS = 2**30  # Of all replicas together, in the picture that `prefix` keeps.


@dataclass(frozen=True)
class AskedFleets:
    nodes: list[int]
    """Empty for as many as the log shows."""
    routes: list[str]
    shield: Capacity | None

    @property
    def columns(self) -> list[str]:
        """Those that name the node of each request."""
        return list(filter(None, map(logged_column, self.routes)))

    def resolve(self, capacities: list[ResolvedCapacity], trace: Trace) -> list[Fleet]:
        """A logged route has the nodes of the log. Each other has each count in `nodes`."""
        if trace.sample is not None:
            raise OptionError("a fleet cannot be combined with --sample. Use --limit instead.")
        logged = {r: _count_logged(trace, c) for r in self.routes if (c := logged_column(r))}
        counts = self.nodes or list(logged.values())[:1] or [1]
        if len(self.routes) == len(logged) and not set(counts) <= set(logged.values()):
            found = next(iter(logged.values()))
            raise OptionError(
                f"--route {self.routes[0]} finds {found:,} nodes in the log, which --nodes cannot "
                "change. Leave out --nodes, or add a route such as hash."
            )
        if "prefix" in self.routes and max(counts) * trace.items > _MOST_ROUTED_BLOCKS:
            raise OptionError("--route prefix cannot follow so many blocks. Use --limit.")
        shield = _resolve_shield(self.shield, capacities, trace) if self.shield else None
        slots = _has_slots(trace)
        return [
            Fleet(count, route, shield, has_slots=slots)
            for route in self.routes
            for count in ([logged[route]] if route in logged else counts)
        ]


def _has_slots(trace: Trace) -> bool:
    """Whether it is Redis's log, which may since have been converted."""
    from cachebench.servers.redis import is_of_redis

    source = trace.source
    return source.format.startswith("redis") or source.recording is not None or is_of_redis(trace)


def logged_column(route: str) -> str | None:
    return route if route == FILE else route.partition("column=")[2] or None


def parse_fleets(options: FleetOptions, prefix: bool) -> AskedFleets | None:
    nodes, routes, shield = (
        _listed(options.get("nodes")),
        _listed(options.get("route")),
        options.get("shield"),
    )
    if not nodes and not routes and shield is None:
        return None
    for count in nodes:
        if not (count.isdecimal() and len(count) < 9 and 1 <= int(count) <= MOST_NODES):
            raise OptionError(f"--nodes {count}: give a count from 1 to {MOST_NODES:,}, as in 3,6.")
    for route in routes:
        if route not in _ROUTES and not (route.startswith("column=") and logged_column(route)):
            raise unknown_name("value of --route", route, _ROUTES)
    if routes and not nodes and not any(map(logged_column, routes)):
        raise OptionError(f"--route {routes[0]} needs the number of caches. Add --nodes.")
    if "prefix" in routes and not prefix:
        raise OptionError("--route prefix routes the prompts of a prefix cache. Add --prefix.")
    return AskedFleets(list(map(int, nodes)), routes or ["hash"], _parse_shield(shield))


def _listed(given: str | int | Iterable[str | int] | None) -> list[str]:
    if given is None:
        return []
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return list(dict.fromkeys(part.strip() for each in listed for part in str(each).split(",")))


def _parse_shield(given: str | int | None) -> Capacity | None:
    if given is None:
        return None
    try:
        (capacity,) = parse_capacities(given)
    except (OptionError, ValueError):
        raise OptionError(f"--shield {given}: give one capacity, as in 32GiB or 50%.") from None
    return capacity


def _resolve_shield(asked: Capacity, nodes: list[ResolvedCapacity], trace: Trace) -> SecondTier:
    is_alike = (each.in_bytes == asked.in_bytes or each.is_unlimited for each in nodes)
    if not asked.is_unlimited and not all(is_alike):
        raise OptionError("--shield and -c must both count items, or both count bytes.")
    (resolved,) = resolve_capacities([asked], trace)
    return SecondTier(resolved.replayed, is_exclusive=False, label=str(resolved))


def _count_logged(trace: Trace, column: str) -> int:
    if column not in trace.details.attributes:
        flag = FILE if column == FILE else f"column={column}"
        raise OptionError(
            f"--route {flag}: the trace has no such column. `cachebench inspect` lists a log's "
            "columns, and read_trace keeps those that it is told to."
        )
    if len(trace.details.attributes[column].values) > MOST_NODES:
        raise OptionError(f"--route column={column} names over {MOST_NODES:,} nodes.")
    return len(route_as_logged(trace, column).names)
