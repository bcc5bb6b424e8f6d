"""What a cache passes on to its origin, as a trace of its own."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cachebench.analysis.replay.fleets.shield import passed_on
from cachebench.io.writers import TRACE_SUFFIXES, write_trace
from cachebench.policies.registry import is_policy
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike, check_output
from cachebench.trace import Trace


def check_misses_out(
    path: PathLike, policies: dict[str, Policy], cells: int, inputs: Iterable[object]
) -> None:
    files = [each for each in inputs if isinstance(each, str | os.PathLike)]
    check_output(path, TRACE_SUFFIXES, files)
    if len(policies) * cells > 1:
        raise OptionError(
            "--misses-out saves the misses of one cache. Give one policy with -p, one capacity "
            "with -c, and no list to another flag."
        )
    for name, policy in policies.items():
        if policy.prefetches or is_policy(policy, "pfoo-l"):
            raise OptionError(
                f"--misses-out cannot be combined with -p {name}, whose misses are not what its "
                "origin sees. Choose a policy that loads an item when it misses, such as lru."
            )


def check_misses_source(path: PathLike, trace: Trace) -> None:
    check_output(path, TRACE_SUFFIXES, trace.source.files)
    if trace.sample is not None:
        raise OptionError("--misses-out needs every key. Leave out --sample.")


def save_misses(run: Run, outcome: Outcome, path: PathLike) -> tuple[str, ...]:
    """Return a sentence for each thing that the file's format could not keep."""
    lost = write_trace(misses_of(run, outcome), path)
    if (is_unfilled := run.trace.details.is_unfilled) is None or not is_unfilled.any():
        return lost
    return (
        *lost,
        f"the saved misses do not show that the application stores nothing after "
        f"{np.count_nonzero(is_unfilled):,} of the reads, so a replay of them hits too often. "
        "For a cache behind this one, use --shield.",
    )


def misses_of(run: Run, outcome: Outcome) -> Trace:
    """The misses and refetches, the warm-up's too, with every write and delete."""
    if (passed := passed_on(run, outcome)) is None:
        raise OptionError("--misses-out has nothing to save: every request hit.")
    missed, setup = passed.part.trace, run.setup
    # The logged status was that of another cache, and a prompt's length that of the whole chain.
    details = replace(missed.details, status=None, tokens=None, latency=None, is_unfilled=None)
    return replace(missed, details=details if setup.prefix else replace(details, depth=None))
