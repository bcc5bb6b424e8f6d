"""Caffeine's hill climber. It moves a share one way while the hit ratio rises, and turns back when
it falls. Its steps shrink, until a jump in the hit ratio shows that the traffic has changed.

Einziger, Eytan, Friedman and Manes, "Adaptive software cache management", Middleware 2018.
"""

import numpy as np

from cachebench.support.arrays import Record, Records
from cachebench.support.compiled import inline

_STRIDE, _DECAY, _JUMP = 0.0625, 0.98, 0.05
_CLIMBER = np.dtype([("hits", "i8"), ("accesses", "i8"), ("hit_ratio", "f8"), ("step", "f8")])


def make_climber() -> Records:
    return np.array([(0, 0, 0.0, -_STRIDE)], _CLIMBER)


@inline
def climb(climber: Record) -> float:
    """End a sample of accesses, and return how far to move the share."""
    hit_ratio = climber["hits"] / climber["accesses"]
    gain = hit_ratio - climber["hit_ratio"]
    step = float(climber["step"] if gain >= 0 else -climber["step"])
    stride = _STRIDE if step >= 0 else -_STRIDE
    climber["step"] = stride if abs(gain) >= _JUMP else _DECAY * step
    climber["hits"], climber["accesses"], climber["hit_ratio"] = 0, 0, hit_ratio
    return step
