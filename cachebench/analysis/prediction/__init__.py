"""Model -> miss ratios with no log.

formulas             for the paper's model, which has them
simulated_forecast   for the Markov model: a replay of a twin
result               what either gives
"""

from cachebench.analysis.prediction.formulas import Formulas
from cachebench.analysis.prediction.result import Forecaster, Prediction
from cachebench.support import progress
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.support.units import require_share
from cachebench.theory.demand import model_demand, model_or_law, resolve, zipf_demand
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.scale import Model, ModelLike

__all__ = ["Prediction", "predict"]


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
        rooms = (resolve(one, forecaster.items, has_sizes=has_sizes) for one in asked)
        target, rows = None, forecaster.at(list(dict.fromkeys(rooms)))
    else:
        target = float(require_share(target_miss, "--target-miss"))
        with progress.task("Predicting"):
            rows = forecaster.reaching(target)
    return Prediction(forecaster, tuple(rows), target, forecaster.warnings(rows))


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
