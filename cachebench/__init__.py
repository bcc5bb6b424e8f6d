"""Evaluate caches on request traces, against the best that any causal policy can do.

The names in `__all__` are the public interface. They load on first use, so that the command line
can answer `--help` without importing the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cachebench.support.result import Result as _Result
from cachebench.support.version import __version__ as __version__

_Result.presenter = lambda: import_module("cachebench.report")

_HOMES = {
    "Cache": "caching",
    "CachebenchError": "support.errors",
    "ClusterReplay": "analysis.replay.fleets.cluster",
    "CustomPolicy": "policies.custom",
    "Fit": "traffic.fitting.results",
    "Group": "analysis.groups",
    "Inspection": "analysis.inspection",
    "KeyIntensity": "analysis.key_intensity",
    "Model": "traffic.models.scale",
    "Prediction": "analysis.prediction.result",
    "Replay": "analysis.replay.results",
    "Request": "policies.custom",
    "Score": "analysis.replay.score",
    "Sweep": "analysis.sweep.result",
    "TimerRules": "analysis.timers.by_pattern",
    "Timers": "theory.timers",
    "Trace": "trace",
    "Tuning": "analysis.tuning.results",
    "cached": "caching.decorator",
    "calibrate_timers": "analysis.timers",
    "fit": "traffic.fitting",
    "fit_key": "analysis.key_intensity",
    "inspect_trace": "analysis.inspection",
    "load_model": "traffic.models.loading",
    "plan_timers": "analysis.timers",
    "predict": "analysis.prediction",
    "read_trace": "io.readers",
    "record": "io.recorder",
    "replay": "analysis.replay",
    "replay_on_cluster": "analysis.replay.fleets.cluster",
    "sweep": "analysis.sweep",
    "synthesize": "traffic.models.synthesis",
    "tune": "analysis.tuning",
    "write_trace": "io.writers",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from cachebench.analysis.groups import Group as Group
    from cachebench.analysis.inspection import Inspection as Inspection
    from cachebench.analysis.inspection import inspect_trace as inspect_trace
    from cachebench.analysis.key_intensity import KeyIntensity as KeyIntensity
    from cachebench.analysis.key_intensity import fit_key as fit_key
    from cachebench.analysis.prediction import predict as predict
    from cachebench.analysis.prediction.result import Prediction as Prediction
    from cachebench.analysis.replay import replay as replay
    from cachebench.analysis.replay.fleets.cluster import ClusterReplay as ClusterReplay
    from cachebench.analysis.replay.fleets.cluster import replay_on_cluster as replay_on_cluster
    from cachebench.analysis.replay.results import Replay as Replay
    from cachebench.analysis.replay.score import Score as Score
    from cachebench.analysis.sweep import sweep as sweep
    from cachebench.analysis.sweep.result import Sweep as Sweep
    from cachebench.analysis.timers import calibrate_timers as calibrate_timers
    from cachebench.analysis.timers import plan_timers as plan_timers
    from cachebench.analysis.timers.by_pattern import TimerRules as TimerRules
    from cachebench.analysis.tuning import tune as tune
    from cachebench.analysis.tuning.results import Tuning as Tuning
    from cachebench.caching import Cache as Cache
    from cachebench.caching.decorator import cached as cached
    from cachebench.io.readers import read_trace as read_trace
    from cachebench.io.recorder import record as record
    from cachebench.io.writers import write_trace as write_trace
    from cachebench.policies.custom import CustomPolicy as CustomPolicy
    from cachebench.policies.custom import Request as Request
    from cachebench.support.errors import CachebenchError as CachebenchError
    from cachebench.theory.timers import Timers as Timers
    from cachebench.trace import Trace as Trace
    from cachebench.traffic.fitting import fit as fit
    from cachebench.traffic.fitting.results import Fit as Fit
    from cachebench.traffic.models.loading import load_model as load_model
    from cachebench.traffic.models.scale import Model as Model
    from cachebench.traffic.models.synthesis import synthesize as synthesize

else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'cachebench' has no attribute {name!r}")
        return getattr(import_module(f"cachebench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
