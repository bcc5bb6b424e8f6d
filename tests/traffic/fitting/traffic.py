"""Traces that the tests of fitting share."""

import numpy as np

from cachebench import fit
from cachebench.traffic.models.synthesis import synthesize
from tests.helpers import make_trace


def renewal(family, shape=None, items=300, requests=30_000, seed=0, zipf=0.5):
    return synthesize(
        family=family, shape=shape, zipf=zipf, items=items, requests=requests, seed=seed
    )


def merged(times_by_item):
    """The trace in which item i is requested at `times_by_item[i]`."""
    time = np.concatenate(times_by_item)
    key = np.repeat(np.arange(len(times_by_item)), [len(times) for times in times_by_item])
    order = np.argsort(time, kind="stable")
    return make_trace(key[order].tolist(), time[order])


def fit_scale(trace, family="scale", **options):
    """The paper's model, whether or not it would be the default."""
    return fit(trace, family=family, **options)
