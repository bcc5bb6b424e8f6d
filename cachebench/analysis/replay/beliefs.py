"""What the policies may know in advance: a given model, a fitted one, or nothing."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from cachebench.io.readers import in_sample
from cachebench.policies.registry import is_policy
from cachebench.simulator.policy import Basis, Beliefs, Policy
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.traffic.fitting.selection import Selection
    from cachebench.traffic.models.scale import Model, ModelLike

Knowledge = Literal["online", "model", "holdout", "hindsight", "future"]

_UNKNOWN_SHARE_TO_WARN = 0.1
_RATE_FACTOR_TO_WARN = 100


@dataclass(frozen=True, eq=False)
class Foreknowledge:
    beliefs: Beliefs
    origin: Knowledge
    fit: "Selection | None" = None
    warnings: tuple[str, ...] = ()

    def knowledge_of(self, policy: Policy) -> Knowledge:
        if policy.basis is Basis.PAST:
            return "online"
        return "future" if policy.basis is Basis.FUTURE else self.origin


def open_model(
    model: "ModelLike | None", family: str | None, shape: float | None
) -> "Model | None":
    """The given model, if any. A bad family or shape is refused here, before the trace is read."""
    if model is not None:
        from cachebench.traffic.models.loading import load_model

        return load_model(model, family, shape)
    if family is not None or shape is not None:
        from cachebench.traffic.fitting.selection import parse_request
        from cachebench.traffic.models.families import make_family

        parse_request(family, shape)
        if shape is not None:
            make_family(str(family), shape)
    return None


def from_model(model: "Model", trace: Trace) -> Foreknowledge:
    if model.tables:  # They hold nothing of any one key.
        return Foreknowledge(Beliefs(model), "model")
    if model.log is None and trace.sample and in_sample(model.keys, trace.sample.rate).all():
        model = replace(model, table_sample=trace.sample.rate)
    rate = model.rates_for(trace)
    warnings = []
    rows = model.rows_for(trace)
    share = trace.counts[rows < 0].sum() / trace.requests
    if share > _UNKNOWN_SHARE_TO_WARN:
        warnings.append(
            f"{share:.0%} of the requests are for keys that the model lacks. They get its default "
            "rate. Check that the model and the trace name their keys alike."
        )
    long_run = np.append(model.rate, model.default_rate)[rows]
    expected = float(long_run.sum()) * trace.duration / trace.requests
    if expected > 0 and not 1 / _RATE_FACTOR_TO_WARN < expected < _RATE_FACTOR_TO_WARN:
        warnings.append(
            f"the model's rates add up to {expected:.2g} times the trace's. They should be "
            "requests a second: check them, and --time-unit."
        )
    return Foreknowledge(Beliefs(model, rate), "model", warnings=tuple(warnings))


def from_training(
    training: Trace,
    trace: Trace,
    policies: Collection[Policy],
    family: str | None,
    shape: float | None,
) -> Foreknowledge:
    """Fit a model to `training`, but only if one of the policies needs it."""
    origin: Knowledge = "hindsight" if training is trace else "holdout"
    bases = {policy.basis for policy in policies}
    if not bases & {Basis.MODEL, Basis.CALIBRATION}:
        return Foreknowledge(Beliefs(training=training), origin)
    from cachebench.policies.hazard.markov.prospects import FittedBeliefs, prepare
    from cachebench.traffic.fitting.selection import Selection, parse_request

    has_optimal = any(is_policy(policy, "optimal") for policy in policies)
    selection = Selection(training, parse_request(family, shape), by_part=has_optimal)
    if Basis.MODEL not in bases:
        return Foreknowledge(FittedBeliefs(training=training, selection=selection), origin)
    warnings: tuple[str, ...] = ()
    if selection.is_markov:
        beliefs = FittedBeliefs(training=training, selection=selection)
    else:
        model, warnings = selection.scale.model, selection.scale.warnings
        beliefs = FittedBeliefs(model, model.rates_for(trace), training, selection=selection)
    prepare(beliefs, trace)
    return Foreknowledge(beliefs, origin, selection, warnings)
