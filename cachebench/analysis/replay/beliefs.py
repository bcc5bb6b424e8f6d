"""What the policies may know in advance: a given model, a fitted one, or nothing."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from cachebench.io.readers import in_sample
from cachebench.policies.registry import is_policy
from cachebench.simulator.policy import Basis, Beliefs, Policy, Run
from cachebench.support import progress
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.traffic.fitting.selection import Selection
    from cachebench.traffic.models.scale import Model, ModelLike

Knowledge = Literal["online", "model", "holdout", "hindsight", "future"]

_UNKNOWN_SHARE_TO_WARN = 0.1
_RATE_FACTOR_TO_WARN = 100

MODEL_IS_UNUSED = "has no effect, since none of these policies uses a model"


@dataclass(frozen=True, eq=False)
class Foreknowledge:
    beliefs: Beliefs
    fit: "Selection | None" = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ModelSource:
    """Where the policies of a replay get their model."""

    policies: Collection[Policy]
    given: "Model | None"
    training: Trace
    family: str | None
    shape: float | None

    def knowledge_of(self, policy: Policy, trace: Trace) -> Knowledge:
        if not policy.basis.needs_beliefs:
            return "future" if policy.basis is Basis.FUTURE else "online"
        if self.given is not None:
            return "model"
        return "hindsight" if self.training is trace else "holdout"

    def foreknowledge(self, run: Run) -> Foreknowledge:
        """Fit and filter on the first call, so that no policy counts the time as its own."""
        return run.shared.get((self, run.trace), lambda: self._prepare(run))

    def _prepare(self, run: Run) -> Foreknowledge:
        bases = {policy.basis for policy in self.policies}
        if not any(basis.needs_beliefs for basis in bases):
            return Foreknowledge(Beliefs(self.given), warnings=self._unused_warnings())
        if self.given is not None:
            known = _from_model(self.given, run.trace)
        else:
            known = self._fitted(run.trace, needs_model=Basis.MODEL in bases)
        if Basis.MODEL in bases:
            from cachebench.policies.hazard.markov.filtered import filtered_trace

            with progress.task("Filtering"):
                filtered_trace(replace(run, beliefs=known.beliefs))
        return known

    def _fitted(self, trace: Trace, needs_model: bool) -> Foreknowledge:
        from cachebench.traffic.fitting.markov import parts_of
        from cachebench.traffic.fitting.selection import Selection, parse_request

        asked = parse_request(self.family, self.shape)
        beliefs = Beliefs(training=self.training, has_steady_load=asked not in (None, "markov"))
        if not needs_model:
            return Foreknowledge(beliefs)
        has_optimal = any(is_policy(policy, "optimal") for policy in self.policies)
        selection = Selection(self.training, asked, by_part=has_optimal)
        if has_optimal:
            others = replace(beliefs, tables=selection.markov.without_part, part=parts_of(trace))
            beliefs = replace(beliefs, cross_validated=others)
        if selection.is_markov:
            return Foreknowledge(replace(beliefs, tables=[selection.markov.tables]), selection)
        model = selection.scale.model
        beliefs = replace(beliefs, model=model, rate=model.rates_for(trace))
        return Foreknowledge(beliefs, selection, selection.scale.warnings)

    def _unused_warnings(self) -> tuple[str, ...]:
        if self.given is None and self.family is None:
            return ()
        flag = "--family" if self.given is None else "--model"
        return (f"{flag} {MODEL_IS_UNUSED}. Add one that does to -p, such as optimal.",)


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


def _from_model(model: "Model", trace: Trace) -> Foreknowledge:
    if model.tables:  # They hold nothing of any one key.
        return Foreknowledge(Beliefs(model))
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
    return Foreknowledge(Beliefs(model, rate), warnings=tuple(warnings))
