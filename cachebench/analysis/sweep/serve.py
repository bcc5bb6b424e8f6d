"""The program of a worker process: it replays each trace that `Worker` names."""

import os
import pickle
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

import polars as pl

from cachebench.analysis.replay import replay
from cachebench.analysis.replay.cells import resolve_capacities
from cachebench.analysis.sweep.study import DEFAULTS, Failed, Finished, Outcome, Study
from cachebench.io.readers import read_trace
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import CachebenchError

_BASELINE = "lru"

Request = tuple[Study, str, int]


def replay_file(study: Study, name: str, cores: int) -> Finished:
    """All the cells of one trace, from one reading and one fit."""
    trace = read_trace(name, **study.reading)
    policies = dict.fromkeys([*study.policies, _BASELINE])
    result = replay(trace, study.capacities, policies, jobs=cores, **study.replaying)
    # Capacities that come to the same amount are replayed once, but each has its rows.
    asked = [parse_capacities(text)[0] for text in study.capacities]
    unlimited = next((capacity for capacity in result.capacities if capacity.is_unlimited), None)
    resolved = [
        unlimited if unlimited and one.is_unlimited else resolve_capacities([one], result.trace)[0]
        for one in asked
    ]
    cells = pl.DataFrame(
        {
            "trace": name.encode(errors="backslashreplace").decode(),
            "capacity_asked": study.capacities,
            "capacity": [capacity.amount for capacity in resolved],
            "unit": [capacity.unit for capacity in resolved],
            "unlimited": [capacity.is_unlimited for capacity in resolved],
        }
    )
    scores, cell = result.to_polars(), ["capacity", "unit", "unlimited"]
    baseline = scores.filter(policy=_BASELINE).select(*cell, lru_miss_ratio="miss_ratio")
    rows = (
        cells.join(scores, cell, maintain_order="left_right")
        .join(baseline, cell, maintain_order="left")
        .filter(pl.col("policy").is_in(study.policies))
        .select("trace", *scores.columns, "capacity_asked", "lru_miss_ratio")
    )
    fields = result.to_dict()
    notes = {note: fields[note] for note in ("trace", "model", "warnings")}
    return Finished(name, rows, notes | {"defaults": DEFAULTS})


def _attempt(study: Study, name: str, cores: int) -> Outcome:
    try:
        return replay_file(study, name, cores)
    except CachebenchError as error:
        return Failed(name, str(error).removeprefix(f"{name}: "))
    except MemoryError:
        return Failed(name, "out of memory. Read less with --sample or --limit.", crashed=True)
    except Exception as error:
        return Failed(name, f"{type(error).__name__}: {error}. Replay it alone to see where.")


def _listen(pipe: BinaryIO, requests: "SimpleQueue[Request]") -> None:
    """The pipe closes when the sweep ends or is killed. No replay should outlive it."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A user's policy may print or read, which must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: SimpleQueue[Request] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        pickle.dump(_attempt(*requests.get()), outgoing)
        outgoing.flush()


if __name__ == "__main__":
    main()
