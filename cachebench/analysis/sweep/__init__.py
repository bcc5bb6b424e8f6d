"""Many traces × policies × capacities, into one table.

planning, study                what is asked of every trace, and what comes back
local, cluster                 hand the traces to workers, here or through Dask
worker, serve                  the two ends of the process that replays a trace
store, results_file, journal   keep each finished trace, and know which still hold
result                         the table, and the summary across traces
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from cachebench.analysis.options import SweepOptions
from cachebench.analysis.replay.running import available_cores
from cachebench.analysis.sweep.local import Machine
from cachebench.analysis.sweep.planning import name_traces, plan_study
from cachebench.analysis.sweep.result import Sweep, digest, name_some
from cachebench.analysis.sweep.store import Store, open_store
from cachebench.analysis.sweep.study import DEFAULTS, Failed, Finished, Outcome, Runner, Study
from cachebench.support import progress
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike, check_output
from cachebench.support.options import takes
from cachebench.support.units import format_count

__all__ = ["Sweep", "sweep"]

_UNREADABLE = "no such file, or not one that can be read. A sweep takes no folder or pipe."


@takes(SweepOptions)
def sweep(
    traces: PathLike | Iterable[PathLike],
    capacities: Capacities = DEFAULT_CAPACITY,
    policies: str | Iterable[str] | None = None,
    *,
    output: PathLike | None = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Replay each file as its own trace. One that fails is in the result's `failed`.

    The arguments are those of `replay`, but traces, the model and custom policies
    (`"mine.py:MyPolicy"`) must be files, since other processes read them. On a cluster, `jobs`
    are the cores for each trace, by default 1.

    Args:
        output: A `.parquet` file that gets each trace as it finishes. Traces that it already
            holds, from the same file and options, are not replayed again.
    """
    names = name_traces(traces)
    study = plan_study(capacities, policies, options)
    jobs, scheduler = options.get("jobs"), options.get("scheduler")
    if jobs is not None and jobs < 1:
        raise OptionError("jobs must be 1 or more.")
    path = None if output is None else Path(output)
    if path:
        check_output(path, [".parquet"], [*names, *study.shared_files])

    with (
        open_store(path) if path else nullcontext() as store,
        _open(study, jobs, scheduler) as runner,
    ):
        outcomes, warnings = _run(names, study, runner, store)
    finished = tuple(one for one in outcomes if isinstance(one, Finished))
    failed = [one for one in outcomes if isinstance(one, Failed)]
    if not finished:
        errors = digest((one.name, one.error) for one in failed)
        raise InputError("\n".join(["no trace could be replayed.", *errors]))
    notes = digest((one.name, text) for one in finished for text in one.notes["warnings"])
    if older := [one.name for one in finished if one.notes.get("defaults") != DEFAULTS]:
        warnings.append(
            f"the rows of {name_some(older)} are from an earlier cachebench, which read some logs "
            "differently and ignored writes, deletes and times to live. To replay them again, "
            "give -o another name."
        )
    return Sweep(finished, {one.name: one.error for one in failed}, path, (*warnings, *notes))


def _open(study: Study, jobs: int | None, scheduler: str | None) -> AbstractContextManager[Runner]:
    if scheduler is None:
        return nullcontext(Machine(study, jobs or available_cores()))
    from cachebench.analysis.sweep.cluster import connect

    return connect(scheduler, study, jobs or 1)


def _run(
    names: list[str], study: Study, runner: Runner, store: Store | None
) -> tuple[list[Outcome], list[str]]:
    """Each trace's outcome, in order, and the warnings that concern the sweep as a whole."""
    shared, stamps = runner.stamps(study.shared_files), runner.stamps(names)
    if unseen := [name for name, stamp in shared.items() if stamp is None]:
        raise InputError(f"{unseen[0]}: {_UNREADABLE}")
    outcomes: dict[str, Outcome] = {n: Failed(n, _UNREADABLE) for n in names if not stamps[n]}
    if store and (kept := store.resume(study.identity(shared), stamps)):
        outcomes |= {trace.name: trace for trace in kept}
        progress.notice(f"Resuming: {len(kept):,} of {format_count(len(names), 'trace')} saved.")
    waiting = [name for name in names if name not in outcomes]
    with progress.task("Sweeping", len(names)) as update, closing(runner.run(waiting)) as coming:
        update(len(outcomes))
        for outcome in coming:
            if store and isinstance(outcome, Finished):
                store.add(replace(outcome, stamp=stamps[outcome.name]))
            outcomes[outcome.name] = outcome
            update(len(outcomes))
    warnings = store.finish() if store else []
    warnings += [
        f"{name} changed during the sweep, so results may mix its versions. Run the sweep again."
        for name, stamp in runner.stamps(study.shared_files).items()
        if stamp != shared[name]
    ]
    return [outcomes[name] for name in names], warnings
