"""Run the suites named on the command line, or all of them, and print Markdown tables."""

import sys
from importlib import import_module

from benchmarks.harness import describe_machine

SUITES = (
    "hazard",
    "field",
    "agreement",
    "servers",
    "learned",
    "reading",
    "fitting",
    "recovery",
    "theory",
    "process",
    "scale",
)

chosen = sys.argv[1:] or SUITES
if unknown := set(chosen) - set(SUITES):
    sys.exit(f"unknown suite {', '.join(sorted(unknown))}. Choose from: {', '.join(SUITES)}.")
print(describe_machine(), flush=True)
for suite in chosen:
    import_module(f"benchmarks.{suite}").main()
