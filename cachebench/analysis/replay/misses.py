"""What a cache passes on to its origin, as a trace of its own."""

import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cachebench.io.writers import TRACE_SUFFIXES, write_trace
from cachebench.policies.registry import is_policy
from cachebench.simulator.policy import Policy
from cachebench.simulator.setup import Setup
from cachebench.support.arrays import Flags
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike, check_output
from cachebench.trace import Trace, number_by_first_request
from cachebench.trace.events import Operation


def check_misses_out(
    path: PathLike, policies: dict[str, Policy], cells: int, inputs: Iterable[object]
) -> None:
    files = [each for each in inputs if isinstance(each, str | os.PathLike)]
    check_output(path, TRACE_SUFFIXES, files)
    if len(policies) * cells > 1:
        raise OptionError(
            "--misses-out saves the misses of one cache. Give one policy with -p, one capacity "
            "with -c, and at most one --ttl and --idle."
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


def save_misses(trace: Trace, hits: Flags, setup: Setup, path: PathLike) -> tuple[str, ...]:
    """Return a sentence for each thing that the file's format could not keep."""
    return write_trace(misses_of(trace, hits, setup), path)


def misses_of(trace: Trace, hits: Flags, setup: Setup) -> Trace:
    """The misses, the warm-up's too, with every write and delete."""
    details, passes = trace.details, ~hits
    if details.operation is not None and setup.writes != "ignore":
        passes |= details.operation != Operation.READ
    rows = np.flatnonzero(passes)
    if not len(rows):
        raise OptionError("--misses-out has nothing to save: every request hit.")
    item, old_item = number_by_first_request(trace.item[rows], trace.items)
    # The logged status was that of another cache, and a prompt's length that of the whole chain.
    details = replace(
        details.select(rows), status=None, tokens=None, depth=None, latency=None, is_unfilled=None
    )
    if setup.prefix and trace.details.depth is not None:
        chain = rows - trace.details.depth[rows]
        details = replace(details, depth=np.arange(len(rows)) - np.searchsorted(chain, chain))
    changes = trace.changes
    if changes is not None:
        keys = pl.concat([trace.keys, changes.other_keys])
        others = np.setdiff1d(np.arange(len(keys)), old_item)
        new_item = np.argsort(np.append(old_item, others))
        sizes = None
        if trace.size is not None and changes.other_sizes is not None:
            sizes = np.append(trace.size, changes.other_sizes)[others]
        changes = replace(
            changes,
            position=np.searchsorted(rows, changes.position),
            item=new_item[changes.item].astype(np.int32),
            other_keys=keys.gather(others),
            other_sizes=sizes,
        )
    return replace(
        trace,
        time=trace.time[rows],
        item=item,
        keys=trace.keys.gather(old_item),
        size=None if trace.size is None else trace.size[old_item],
        details=details,
        changes=changes,
    )
