"""Whether one request announces another, which both models take not to happen."""

import numpy as np

from cachebench.trace import Trace

_EXAMINED = 200_000


def announced_share(trace: Trace) -> float:
    """The share of the requests that come after the same other key as their key's last one did.

    What chance would give is taken off, by pairing each with a request from further back instead.
    """
    items = trace.item[-_EXAMINED:]
    order = np.argsort(items, kind="stable")
    now, last = order[1:], order[:-1]
    is_repeat = (items[now] == items[last]) & (items[now - 1] != items[now])
    same, by_chance = (
        np.count_nonzero(is_repeat & (items[now - 1] == items[(last - back) % len(items)]))
        for back in (1, 97)
    )
    return max(int(same - by_chance), 0) / len(items)
