"""Model -> miss ratios with no log.

formulas             for the paper's model, which has them
simulated_forecast   for the Markov model: a replay of a twin
result               what either gives
"""

import math

from cachebench.analysis.prediction.formulas import Formulas
from cachebench.analysis.prediction.result import Forecaster, Prediction
from cachebench.support import progress
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.units import format_count, require_share
from cachebench.theory.demand import model_demand, model_or_law, resolve, zipf_demand
from cachebench.theory.forecast import Forecast
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.halves import lru_miss_ratios
from cachebench.traffic.models.scale import Model, ModelLike

__all__ = ["Prediction", "predict"]

# Miss ratios of a log's halves disagree if they are this far apart, or if they differ more than
# slightly and by this share of the higher. Either way, the difference must be beyond chance.
_NOTABLE_CHANGE, _SLIGHT_CHANGE, _NOTABLE_SHARE = 0.04, 0.015, 0.2
_DEVIATIONS = 3


def predict(
    model: ModelLike | None = None,
    capacities: Capacities | None = None,
    *,
    family: str | None = None,
    shape: float | None = None,
    zipf: float | None = None,
    items: int | str | None = None,
    target_miss: float | str | None = None,
    warmup: str | int | None = None,
) -> Prediction:
    """The miss ratio of the optimal policy, the timer policies, `static` and `lru`.

    The traffic is `model`, or else `family` and `shape` with the Zipf exponent `zipf`, over `items`
    items or infinitely many. `capacities` defaults to 10% of the items, and may be bytes if the
    model has sizes. With `target_miss`, such as "5%", the answer is instead the capacity that each
    policy needs. A Markov model's figures are those of a twin of its log, less the `warmup`: the
    first half by default.
    """
    if capacities is not None and target_miss is not None:
        raise OptionError("--target-miss finds the capacities itself. Leave out -c.")
    source = model_or_law(model, family, shape, zipf, items)
    forecaster = _choose_forecaster(source, items, warmup)
    if target_miss is None:
        asked = parse_capacities(DEFAULT_CAPACITY if capacities is None else capacities)
        has_sizes = isinstance(source, Model) and source.size is not None
        cache_sizes = (resolve(one, forecaster.items, has_sizes=has_sizes) for one in asked)
        target, rows = None, forecaster.at(list(dict.fromkeys(cache_sizes)))
    else:
        target = float(require_share(target_miss, "--target-miss"))
        with progress.task("Predicting"):
            rows = forecaster.reaching(target)
    warnings = _halves_warnings(source, rows) if isinstance(source, Model) else ()
    return Prediction(forecaster, tuple(rows), target, warnings + forecaster.warnings(rows))


def _choose_forecaster(
    source: Model | tuple[Family, float], items: int | str | None, warmup: str | int | None
) -> Forecaster:
    if isinstance(source, Model) and source.tables:
        from cachebench.analysis.prediction.simulated_forecast import SimulatedForecast

        return SimulatedForecast(source, "50%" if warmup is None else warmup)
    if warmup is not None:
        raise OptionError(
            "--warmup is for a Markov model. This model's figures are for the long run, which has "
            "no start: leave it out."
        )
    return Formulas(
        model_demand(source) if isinstance(source, Model) else zipf_demand(*source, items)
    )


def _halves_warnings(model: Model, rows: list[Forecast]) -> tuple[str, ...]:
    """A caution if the traffic changed within the model's own log, at a capacity of `rows`."""
    if model.log is None or (halves := model.log.halves) is None:
        return ()
    typical_size = 1.0 if model.size is None else float(model.size.mean())
    sizes = {row.capacity / (typical_size if row.unit == "bytes" else 1) for row in rows}
    ratios = {size: lru_miss_ratios(halves, size) for size in sorted(sizes)}

    def excess(size: float) -> float:
        low, high = sorted(ratios[size])
        noise = _DEVIATIONS * math.sqrt(4 * high * (1 - low) / halves.sum())
        notable = min(max(_NOTABLE_SHARE * high, _SLIGHT_CHANGE), _NOTABLE_CHANGE)
        return float((high - low) / max(notable, noise))

    if excess(worst := max(ratios, key=excess)) <= 1:
        return ()
    first, second = ratios[worst]
    return (
        f"the two halves of the model's log disagree: with {format_count(round(worst), 'item')}, "
        f"LRU misses about {first:.0%} of the first and {second:.0%} of the second, each from a "
        "cold start. Later traffic may differ as much. Fit a longer or a steadier log.",
    )
