"""The job of a sweep's worker: some cells of one trace."""

from functools import reduce

import polars as pl

from cachebench.analysis.replay import replay
from cachebench.analysis.replay.cells import resolve_capacities
from cachebench.analysis.sweep.study import Cell, Finished, Study
from cachebench.support.capacity import parse_capacities
from cachebench.support.version import __version__

_BASELINE = "lru"
_MEASURES = ("miss_ratio", "byte_miss_ratio", "cost_miss_ratio")


def replay_cells(study: Study, name: str, cells: list[Cell], cores: int) -> Finished:
    """Capacities that want the same policies share one reading and one fit."""
    wanted: dict[str, tuple[str, ...]] = {}
    for capacity, policy in cells:
        wanted[capacity] = (*wanted.get(capacity, ()), policy)
    grids = (
        _replay_grid(study, name, [c for c in wanted if wanted[c] == policies], policies, cores)
        for policies in dict.fromkeys(wanted.values())
    )
    return reduce(Finished.plus, grids)


def _replay_grid(
    study: Study, name: str, capacities: list[str], policies: tuple[str, ...], cores: int
) -> Finished:
    replayed = dict.fromkeys(filter(None, [study.server, *policies, _BASELINE]))
    result = replay(name, capacities, replayed, jobs=cores, **study.reading | study.replaying)
    # Capacities that come to the same amount are replayed once, but each has its rows.
    asked = [parse_capacities(text)[0] for text in capacities]
    unlimited = next((capacity for capacity in result.capacities if capacity.is_unlimited), None)
    resolved = [
        unlimited if unlimited and one.is_unlimited else resolve_capacities([one], result.trace)[0]
        for one in asked
    ]
    cells = pl.DataFrame(
        {
            "trace": name.encode(errors="backslashreplace").decode(),
            "capacity_asked": capacities,
            "capacity": [capacity.amount for capacity in resolved],
            "unit": [capacity.unit for capacity in resolved],
            "unlimited": [capacity.is_unlimited for capacity in resolved],
        }
    )
    scores, cell = result.to_polars(), ["capacity", "unit", "unlimited"]
    of_lru = {f"lru_{measure}": measure for measure in _MEASURES}
    rows = (
        cells.join(scores, cell, maintain_order="left_right")
        .join(scores.filter(policy=_BASELINE).select(*cell, **of_lru), cell, maintain_order="left")
        .filter(pl.col("policy").is_in(policies))
        .select("trace", *scores.columns, "capacity_asked", *of_lru)
    )
    fields = result.to_dict()
    notes = {note: fields[note] for note in ("trace", "model", "warnings")}
    return Finished(name, rows, notes | {"program": __version__, "policy_files": {}})
