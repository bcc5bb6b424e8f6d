"""Run the suites named on the command line, or the usual ones, and print Markdown tables."""

import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import describe_machine

_RUNS_ALONE = re.compile(r"^def main\((\)|\w+: .+ = )", re.MULTILINE)
ON_REQUEST = ("billion", "hundred_million", "install")
SUITES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    if path.stem not in ON_REQUEST and _RUNS_ALONE.search(path.read_text("utf-8"))
]

chosen = sys.argv[1:] or SUITES
known = *SUITES, *ON_REQUEST
if unknown := set(chosen) - set(known):
    sys.exit(f"unknown suite {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}.")
print(describe_machine(), flush=True)
for suite in chosen:
    import_module(f"benchmarks.{suite}").main()
