"""How the requests of a true renewal item spread over a log, by simulation.

A hot item's unevenness comes from a few long gaps among very many short ones. So only the long ones
are drawn one by one, and each run of short ones is drawn whole. Every rate then costs the same.
"""

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.traffic.models.families import Family

_AGES = 2.0 ** np.arange(-50, 50, 1 / 16)
_STEPS, _STEPS_A_LOG = 2**14, 32
_FEWEST_LOGS, _MOST_LOGS = 512, 4096
_FEWEST_BUSY = 16
# A gap longer than the log is a silence only if the family has nearly as many that end within the
# log, in its last two octaves. Beyond this many times those, such gaps are items' deaths.
_SILENCES_A_RETURN = 4


class SteadyItems:
    def __init__(self, family: Family) -> None:
        with np.errstate(all="ignore"):
            self._survival = np.minimum.accumulate(np.append(1, family.survival(_AGES[1:])))
        self._random = np.random.default_rng(0)

    def busy_logs(self, length: float, parts: int, busy: int) -> tuple[Floats, float]:
        """Requests by log and part, and how many independent logs they are worth.

        Logs last `length` mean gaps, are cut from one long run, and hold `busy` requests or more.
        """
        time, count = self._run(length)
        fitting = time[-1] / length
        logs = int(np.clip(fitting, _FEWEST_LOGS, _MOST_LOGS))
        starts = np.linspace(0, max(time[-1] - length, 0), logs)[:, None]
        by_part = np.diff(
            np.interp(starts + np.linspace(0, length, parts + 1), time, count).round()
        )
        requests = by_part.sum(axis=1)
        kept = requests >= max(min(busy, np.sort(requests)[-_FEWEST_BUSY]), 1)
        if not kept.any():
            return np.ones((1, parts)), 1.0
        return by_part[kept], max(kept.mean() * min(fitting, logs), 1.0)

    def _run(self, length: float) -> tuple[Floats, Floats]:
        """Times, and the requests by then. A step is a run of short gaps and one long one."""
        ages = np.append(_AGES[: max(np.searchsorted(_AGES, length), 1)], length)
        survival = np.interp(ages, _AGES, self._survival)
        returns = np.interp(length / 4, _AGES, self._survival) - survival[-1]
        mass = np.append(-np.diff(survival), min(survival[-1], _SILENCES_A_RETURN * returns))
        mass = (mass + 1e-300) / (mass + 1e-300).sum()
        gap = np.append(np.sqrt(ages[:-1] * ages[1:]), length)
        longer = np.cumsum(mass[::-1])[::-1]
        short = max(int(np.count_nonzero(longer >= _STEPS_A_LOG * (mass @ gap) / length)) - 1, 0)

        # One gap from each of many equal shares of the tail, so that the rare ones are not missed.
        shares = (self._random.permutation(_STEPS) + 0.5) / _STEPS * longer[short]
        steps = np.zeros((_STEPS, 3, 2))
        steps[:, 1, 0] = gap[::-1][np.searchsorted(longer[::-1], shares)]
        steps[:, 2, 1] = 1
        if longer[short] < 1 - 1e-9 and short:
            weight = mass[:short] / mass[:short].sum()
            mean = weight @ gap[:short]
            variance = weight @ (gap[:short] - mean) ** 2 + 1e-6 * mean**2
            runs = self._random.geometric(longer[short], _STEPS) - 1
            steps[:, 0, 0] = self._random.gamma(runs * mean**2 / variance, variance / mean)
            steps[:, 0, 1] = runs
        time, count = np.cumsum(steps.reshape(-1, 2), axis=0).T
        return time, count
