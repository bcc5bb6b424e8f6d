"""Refusing a trace that will not fit, before the system kills the process for it."""

import math
from functools import cached_property

from cachebench.support import memory, spilling
from cachebench.support.errors import InputError
from cachebench.support.units import format_bytes

# What a replay needs, the trace's own arrays included. Key text is held twice for a moment.
_REQUEST_BYTES, _ITEM_BYTES, _TEXT_COPIES = 20, 150, 2
_SMALL_ENOUGH = 1 << 24
_GUESSED_SHARE = 0.1


class MemoryBudget:
    """What was free when reading began. Items need memory; requests may go to the disk instead."""

    def __init__(self) -> None:
        self._memory = memory.available_bytes()

    @cached_property
    def _disk(self) -> int:
        return spilling.free_bytes()

    def check(
        self, requests: int, items: int, text_bytes: int, *, share: float | None, rate: float
    ) -> None:
        """Refuse a trace of which `share`, if known, has been read at the sampling `rate`.

        Requests grow in step with the file. Keys may stop growing or may not, so the refusal counts
        only those seen, and the rate that it suggests allows for the most.
        """
        for_requests = requests * _REQUEST_BYTES
        for_items = items * _ITEM_BYTES + text_bytes * _TEXT_COPIES
        if for_requests + for_items < min(_SMALL_ENOUGH, self._memory):
            return
        if for_requests / (share or 1) <= self._disk:
            for_requests = 0
        least = for_requests / (share or 1) + for_items
        if least <= self._memory:
            return
        most = (for_requests + for_items) / (share or _GUESSED_SHARE)
        fitting = _round_down(100 * rate * 0.8 * max(self._memory, 1) / most)
        doubt = "" if share else " if a tenth of the input has come so far"
        disk = " Its requests could go to a folder with more room, named by TMPDIR."
        raise InputError(
            f"a replay of this trace needs at least {format_bytes(least)} of memory, and "
            f"{format_bytes(self._memory)} is available. --sample {fitting:g}% would fit{doubt}; "
            f"or read a part with --limit.{disk if for_requests and self._disk else ''}"
        )


def _round_down(number: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on, from below."""
    decade = 10.0 ** math.floor(math.log10(number))
    return max((step * decade for step in (2, 5) if step * decade <= number), default=decade)
