"""How far to trust figures that are estimated from a sample of the keys."""

from collections.abc import Iterable

from cachebench.engine.cells import ResolvedCapacity
from cachebench.support.units import format_count
from cachebench.trace import Trace

_TRUSTED_SAMPLE_CAPACITY = 300  # Items: chance alone then moves the cache's reach by about 6%.


def sample_warnings(capacities: Iterable[ResolvedCapacity], trace: Trace) -> list[str]:
    """Say which capacities shrink, with the sample, to too few items."""
    if trace.sample is None:
        return []
    typical = 1.0 if trace.size is None else float(trace.size.mean())
    held = {each: each.replayed / (typical if each.in_bytes else 1) for each in capacities}
    small = [each for each in held if held[each] < _TRUSTED_SAMPLE_CAPACITY]
    if not small:
        return []
    largest = max(small, key=held.__getitem__)
    return [
        f"in this sample, a cache of {largest} holds only about "
        f"{format_count(round(held[largest]), 'item')}, too few to trust the estimates at that "
        "capacity or below. Raise --sample or the capacity."
    ]
