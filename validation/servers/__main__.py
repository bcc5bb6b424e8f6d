"""Runs every scenario, or those of the servers named. It takes about half an hour, mostly idle."""

import sys
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

from validation.servers.advice import ADVICE
from validation.servers.processes import PROGRAMS, missing_programs
from validation.servers.recorded import RECORDED
from validation.servers.scenarios import FULL

_SIDE_BY_SIDE = 5
_MOST_LAG = 3.0  # Seconds. Beyond it, two runs no longer had the same traffic.


def main(servers: list[str]) -> str | None:
    if unknown := set(servers) - set(PROGRAMS):
        return f"unknown server {', '.join(sorted(unknown))}. Choose from: {', '.join(PROGRAMS)}."
    if missing := [program for server in servers for program in missing_programs(server)]:
        return (
            f"{', '.join(missing)} not found. On Debian: "
            "apt-get install nginx varnish redis-server memcached valkey-server. "
            "Valkey is in Debian from 13 on, and in conda-forge."
        )
    scenarios = [scenario for scenario in (*RECORDED, *ADVICE, *FULL) if scenario.server in servers]
    scenarios.sort(key=lambda scenario: not scenario.follows_advice)  # The longest first.
    print("| Server | Real hit ratio | Predicted | Error in points | Limit |")
    print("| --- | ---: | ---: | ---: | ---: |", flush=True)
    failures = []
    with ProcessPoolExecutor(_SIDE_BY_SIDE) as pool:
        for measurements in pool.map(methodcaller("measure"), scenarios):
            for each in measurements:
                figures = f"{each.real:.2%} | {each.predicted:.2%} | {each.error:+.2f}"
                print(f"| {each.what} | {figures} | {each.limit:g} |", flush=True)
                if each.harm:
                    failures.append(f"{each.what}: the server {each.harm}.")
                if abs(each.error) > each.limit:
                    busy = f" A run fell {each.lag:.0f} s behind: try a less busy machine."
                    failures.append(
                        f"{each.what} is beyond its limit.{busy * (each.lag > _MOST_LAG)}"
                    )
    return "\n".join(failures) or None


if __name__ == "__main__":
    usual = [server for server in PROGRAMS if server != "valkey" or not missing_programs(server)]
    if not sys.argv[1:] and "valkey" not in usual:
        print("valkey-server not found, so its scenarios are left out.", file=sys.stderr)
    sys.exit(main(sys.argv[1:] or usual))
