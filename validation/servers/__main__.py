"""Runs every scenario, or those of the servers named, side by side. It takes about six minutes."""

import sys
from concurrent.futures import ThreadPoolExecutor

from validation.servers.processes import PROGRAMS, missing_programs
from validation.servers.scenarios import FULL

chosen = sys.argv[1:] or list(PROGRAMS)
if unknown := set(chosen) - set(PROGRAMS):
    sys.exit(f"unknown server {', '.join(sorted(unknown))}. Choose from: {', '.join(PROGRAMS)}.")
if missing := [program for server in chosen for program in missing_programs(server)]:
    sys.exit(
        f"{', '.join(missing)} not found. On Debian: "
        "apt-get install nginx varnish redis-server memcached"
    )

scenarios = [scenario for scenario in FULL if scenario.server in chosen]
print("| Server | Real hit ratio | Predicted | Error in points | Limit |")
print("| --- | ---: | ---: | ---: | ---: |", flush=True)
failures = 0
with ThreadPoolExecutor(len(scenarios)) as pool:
    for measurements in pool.map(lambda scenario: list(scenario.measure()), scenarios):
        for each in measurements:
            failures += abs(each.error) > each.limit
            ratios = f"{each.real:.2%} | {each.predicted:.2%}"
            print(f"| {each.what} | {ratios} | {each.error:+.2f} | {each.limit:g} |", flush=True)
sys.exit(f"{failures} beyond the limit." if failures else 0)
