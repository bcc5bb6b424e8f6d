"""Runs every scenario, or those of the servers named. It takes about ten minutes, mostly idle."""

import sys
from concurrent.futures import ProcessPoolExecutor

from validation.servers.processes import PROGRAMS, missing_programs
from validation.servers.scenarios import FULL, Scenario

_SIDE_BY_SIDE = 5
_MOST_LAG = 3.0  # Seconds. Beyond it, two runs no longer had the same traffic.


def main(servers: list[str]) -> str | None:
    if unknown := set(servers) - set(PROGRAMS):
        return f"unknown server {', '.join(sorted(unknown))}. Choose from: {', '.join(PROGRAMS)}."
    if missing := [program for server in servers for program in missing_programs(server)]:
        return (
            f"{', '.join(missing)} not found. On Debian: "
            "apt-get install nginx varnish redis-server memcached"
        )
    scenarios = [scenario for scenario in FULL if scenario.server in servers]
    scenarios.sort(key=lambda scenario: not scenario.follows_advice)  # The longest first.
    print("| Server | Real hit ratio | Predicted | Error in points | Limit |")
    print("| --- | ---: | ---: | ---: | ---: |", flush=True)
    failures = []
    with ProcessPoolExecutor(_SIDE_BY_SIDE) as pool:
        for measurements in pool.map(Scenario.measure, scenarios):
            for each in measurements:
                figures = f"{each.real:.2%} | {each.predicted:.2%} | {each.error:+.2f}"
                print(f"| {each.what} | {figures} | {each.limit:g} |", flush=True)
                if abs(each.error) > each.limit:
                    busy = f" A run fell {each.lag:.0f} s behind: try a less busy machine."
                    failures.append(
                        f"{each.what} is beyond its limit.{busy * (each.lag > _MOST_LAG)}"
                    )
    return "\n".join(failures) or None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(PROGRAMS)))
