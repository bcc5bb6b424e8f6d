"""Run the suites named on the command line, or the usual ones, and print Markdown tables."""

import sys
from importlib import import_module

from benchmarks.harness import describe_machine

SUITES = (
    "hazard",
    "optimum",
    "field",
    "events",
    "agreement",
    "servers",
    "learned",
    "cache",
    "reading",
    "fitting",
    "recovery",
    "theory",
    "twins",
    "process",
    "scale",
    "memory",
)
ON_REQUEST = ("billion", "install")

chosen = sys.argv[1:] or SUITES
known = *SUITES, *ON_REQUEST
if unknown := set(chosen) - set(known):
    sys.exit(f"unknown suite {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
print(describe_machine(), flush=True)
for suite in chosen:
    import_module(f"benchmarks.{suite}").main()
