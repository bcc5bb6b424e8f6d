"""Which server and which location of an nginx.conf each request matches."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import numpy as np
import polars as pl

from cachebench.servers.http.log import Log
from cachebench.servers.http.regexes import Regex
from cachebench.servers.http.values import (
    Values,
    aligned,
    rows_by_code,
)
from cachebench.servers.nginx.site import Location, Site, VirtualServer
from cachebench.servers.nginx.variables import Requests, first_match, host_name
from cachebench.support.arrays import Flags, Integers, Items


def by_server(site: Site, log: Log) -> Iterator[Requests]:
    """Of several servers with one name, one with a cache is meant unless the port is logged."""
    servers = _writers_of(log, site.servers)
    servers.sort(key=lambda server: not server.caches)
    blank = Values.constant("", log.rows)
    parts = [log.host and log.host.map(host_name), log.get("server_port"), log.get("scheme")]
    codes, (hosts, *listens), _ = aligned([(part or blank).or_empty() for part in parts])
    chosen = np.zeros(len(hosts), np.int32)
    frame = pl.DataFrame(dict(zip(("port", "scheme"), listens, strict=True))).with_row_index()
    with log.budget.at(servers[0].root.block.place):
        for (port, scheme), some in frame.group_by("port", "scheme", maintain_order=True):
            places = some["index"].to_numpy()
            chosen[places] = _choose(log, servers, hosts.gather(places), port, scheme)
    is_open = log.host is None and sum(server.caches for server in servers) > 1
    for number, rows in rows_by_code(chosen[codes]):
        requests = Requests(site, log, servers[number], rows)
        requests.doubt = log.unknown("host") if is_open else requests.doubt
        for name in reversed(requests.server.names):
            if name.startswith("~"):
                with log.budget.at(requests.server.root.block.place):
                    regex, host = Regex(name[1:], log.budget), requests.get("host")
                    requests.capture(regex, host, regex.test(host))
        yield requests


def _choose(
    log: Log, servers: list[VirtualServer], hosts: pl.Series, port: str, scheme: str
) -> Items:
    def listens(server: VirtualServer) -> bool:
        ports = {"https": server.secure_ports, "http": server.ports - server.secure_ports}
        return port in server.ports if port else bool(ports.get(scheme, server.ports))

    numbers = [at for at, server in enumerate(servers) if listens(server)]
    numbers = numbers or list(range(len(servers)))
    names = [(name, at) for at in numbers for name in servers[at].names if name]
    found = first_match(hosts, [name for name, _ in names], log, hosts=True)
    ports = {port} if port else servers[numbers[0]].ports
    defaults = (at for at in numbers if ports & servers[at].default_ports)
    if log.host is None:
        defaults = (at for at in defaults if servers[at].caches)
    return np.array([*(at for _, at in names), next(defaults, numbers[0])], np.int32)[found]


def by_location(requests: Requests) -> Iterator[tuple[Location, Requests]]:
    root, log = requests.server.root, requests.log
    locations, uris = list(root.walk()), requests.get("uri").compact()
    numbers = {location: number for number, location in enumerate(locations)}
    chosen = np.zeros(len(uris.texts), np.int32)
    if len(locations) > 1:
        _find(log, root.nested, uris.texts, np.arange(len(chosen)), chosen, numbers)
    requests.doubt = requests.doubt | uris.unknown
    for number, rows in rows_by_code(chosen[uris.codes]):
        location, some = locations[number], requests.part(rows)
        for each in (outer for outer in locations if outer.modifier.startswith("~")):
            if each is location or (each.nested and location in each.walk()):
                with log.budget.at(each.block.place):
                    some.capture(_regex(each, log), some.get("uri"))
        yield location, some


def _find(
    log: Log,
    locations: Sequence[Location],
    uris: pl.Series,
    places: Integers,
    chosen: Items,
    numbers: dict[Location, int],
) -> Flags:
    """Set `chosen` at `places`, and say for which of them the search is over.

    An exact match ends it. Else the longest prefix and what is nested in it are tried, and
    then the regular expressions in their order, unless that prefix has `^~`.
    """
    texts = uris.gather(places)
    is_over, skips_regexes = np.zeros((2, len(places)), np.bool_)
    for at, rows in rows_by_code(_longest_match(locations, texts, log)):
        if at >= 0:
            location = locations[at]
            chosen[places[rows]] = numbers[location]
            is_over[rows] = location.modifier == "="
            skips_regexes[rows] = location.modifier == "^~"
            if location.nested:
                is_over[rows] |= _find(log, location.nested, uris, places[rows], chosen, numbers)
    waiting = np.flatnonzero(~is_over & ~skips_regexes)
    for location in locations:
        if location.modifier.startswith("~") and len(waiting):
            with log.budget.at(location.block.place):
                matches = _regex(location, log).finds(texts.gather(waiting)).to_numpy()
            rows, waiting = waiting[matches], waiting[~matches]
            chosen[places[rows]], is_over[rows] = numbers[location], True
            if location.nested and len(rows):
                _find(log, location.nested, uris, places[rows], chosen, numbers)
    return is_over


def _regex(location: Location, log: Log) -> Regex:
    return Regex(location.pattern, log.budget, location.modifier == "~*")


def _writers_of(log: Log, servers: Sequence[VirtualServer]) -> list[VirtualServer]:
    """Without a host in the log, those whose `access_log` has the name of its file, or else all."""
    files = tuple(PurePosixPath(file).name for file in log.trace.source.files)

    def writes(server: VirtualServer) -> bool:
        lines = (line for each in server.root.walk() for line in each.scope.get("access_log", ()))
        names = tuple(PurePosixPath(line.args[0]).name for line in lines if line.args)
        return server.caches and any(file.startswith(names) for file in files)

    return [server for server in servers if log.host is None and writes(server)] or list(servers)


def _longest_match(locations: Sequence[Location], uris: pl.Series, log: Log) -> Items:
    """The place of each URI's exact location, or else of its longest prefix, or -1."""
    by_length: dict[int, dict[str, int]] = {}
    for at, location in reversed(list(enumerate(locations))):
        if location.modifier in ("=", "", "^~"):
            length = 2**31 if location.modifier == "=" else len(location.pattern)
            by_length.setdefault(length, {})[location.pattern] = at
    found = np.full(len(uris), -1, np.int32)
    for length in sorted(by_length):
        patterns = by_length[length]
        with log.budget.at(locations[next(iter(patterns.values()))].block.place):
            starts = uris.str.slice(0, length)
            matches = starts.replace_strict(patterns, default=-1, return_dtype=pl.Int32).to_numpy()
        found = np.where(matches >= 0, matches, found)
    return found
