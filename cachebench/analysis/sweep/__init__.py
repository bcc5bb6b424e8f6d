"""Many traces × policies × capacities, into one table.

planning, study                what is asked of every trace, and what comes back
replaying                      the job that a worker does on one trace
store, results_file, journal   keep each finished trace, and know which still hold
result                         the table, and the summary across traces
"""

from collections.abc import Iterable
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

from cachebench.analysis.options import SweepOptions
from cachebench.analysis.replay.running import available_cores
from cachebench.analysis.sweep.planning import name_traces, plan_study
from cachebench.analysis.sweep.replaying import replay_cells
from cachebench.analysis.sweep.result import Sweep, digest
from cachebench.analysis.sweep.store import Store, open_store
from cachebench.analysis.sweep.study import Cell, Finished, Study
from cachebench.support import progress
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike, check_output
from cachebench.support.options import takes
from cachebench.support.units import format_count
from cachebench.support.workers import Failed, Runner, open_runner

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
        output: A `.parquet` file that gets each trace as it finishes. Rows that it already
            holds, of the same trace and options, are not replayed again.
    """
    names = name_traces(traces)
    study = plan_study(capacities, policies, options)
    jobs, scheduler = options.get("jobs"), options.get("scheduler")
    if jobs is not None and jobs < 1:
        raise OptionError("jobs must be 1 or more.")
    path = None if output is None else Path(output)
    if path:
        check_output(path, [".parquet"], [*names, *study.files])

    cores = jobs or (available_cores() if scheduler is None else 1)
    with (
        open_store(path) if path else nullcontext() as store,
        open_runner(scheduler, cores) as runner,
    ):
        finished, failed, warnings = _run(names, study, runner, store)
    if not finished:
        raise InputError("\n".join(["no trace could be replayed.", *digest(failed.items())]))
    notes = digest((one.name, text) for one in finished for text in one.notes["warnings"])
    return Sweep(finished, failed, path, (*warnings, *notes), study.replaying.get("minimise"))


def _run(
    names: list[str], study: Study, runner: Runner, store: Store | None
) -> tuple[tuple[Finished, ...], dict[str, str], list[str]]:
    """The finished traces, why the others failed, and warnings about the sweep as a whole."""
    shared, stamps = runner.stamps(study.files), runner.stamps(names)
    if unseen := [name for name, stamp in shared.items() if stamp is None]:
        raise InputError(f"{unseen[0]}: {_UNREADABLE}")
    failed = {name: _UNREADABLE for name in names if not stamps[name]}
    done, cells = store.resume(study, shared, stamps) if store else {}, study.cells
    missing = {name: _lacking(done.get(name), cells) for name in names if name not in failed}
    jobs = {name: partial(replay_cells, study, name, new) for name, new in missing.items() if new}
    if done:
        progress.notice(_resuming(missing, len(names), len(cells)))
    edits = {"policy_files": {policy: shared[file] for policy, file in study.policy_files.items()}}
    with progress.task("Sweeping", len(jobs)) as update, closing(runner.run(jobs)) as coming:
        for count, (name, new) in enumerate(coming, 1):
            if isinstance(new, Failed):
                failed[name] = new.error.removeprefix(f"{name}: ")
            else:
                new = replace(new, notes=new.notes | edits, stamp=stamps[name])
                whole = done[name].plus(new) if name in done else new
                done[name] = whole.only(list(dict.fromkeys(cells + whole.cells)))
                if store:
                    store.add(done[name])
            update(count)
    warnings = store.finish() if store else []
    warnings += [
        f"{name} changed during the sweep, so results may mix its versions. Run the sweep again."
        for name, stamp in runner.stamps(study.files).items()
        if stamp != shared[name]
    ]
    finished = tuple(done[name].only(cells) for name in names if name not in failed)
    return finished, {name: failed[name] for name in names if name in failed}, warnings


def _lacking(trace: Finished | None, cells: list[Cell]) -> list[Cell]:
    held = set(trace.cells if trace else ())
    return [cell for cell in cells if cell not in held]


def _resuming(missing: dict[str, list[Cell]], traces: int, cells: int) -> str:
    counts = [len(new) for new in missing.values()]
    if set(counts) <= {0, cells}:
        return f"Resuming: {counts.count(0):,} of {format_count(traces, 'trace')} saved."
    saved = cells * len(counts) - sum(counts)
    return f"Resuming: {saved:,} of {format_count(cells * traces, 'row')} saved."
