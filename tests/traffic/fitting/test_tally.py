from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench.traffic.fitting.tally import (
    BINS_AN_OCTAVE,
    TICK_CELLS,
    GapTally,
    Resolution,
    whole_ticks,
)
from tests.helpers import make_trace
from tests.traffic.fitting.traffic import renewal


def cell_of(ticks, length, clock):
    if ticks < TICK_CELLS:
        return ticks
    ends = clock.window * 2 ** (np.arange(1 - clock.bins, 1) / BINS_AN_OCTAVE)
    return TICK_CELLS + min(np.searchsorted(ends, length, "right"), clock.bins - 1)


def plain_row(times, trace, clock):
    cells = [0 if gap < clock.instant else cell_of(gap, gap, clock) for gap in np.diff(times)]
    for block, silence in enumerate((times[0] - trace.time[0], trace.time[-1] - times[-1]), 1):
        cells.append(block * clock.block + cell_of(silence, silence + 0.5, clock))
    return Counter([*cells, clock.cells - 1])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 40)), max_size=80))
def test_a_row_counts_what_a_plain_loop_does(requests):
    keys, steps = zip((0, 0), (1, 0), (0, 1), *requests, strict=True)
    trace = make_trace(keys, np.cumsum(steps) * 1.0)
    clock = Resolution.of(trace)
    rows = GapTally(trace, clock).sample(100)
    for item in range(trace.items):
        entries = slice(*rows.start[item : item + 2])
        counted = dict(zip(rows.cell[entries], rows.count[entries], strict=True))
        assert counted == plain_row(trace.time[trace.item == item], trace, clock)


def test_a_sample_keeps_the_hottest_items_and_stands_for_all():
    trace = renewal("poisson", items=20_000, requests=100_000, zipf=0.9)
    rows = GapTally(trace, Resolution.of(trace)).sample(2000)
    assert len(rows) == pytest.approx(2000, rel=0.05)
    assert trace.counts.argmax() in rows.item
    assert rows.weight.sum() == pytest.approx(trace.items, rel=0.1)


def test_a_gap_between_two_ticks_shows_as_each_in_proportion():
    clock = Resolution(tick=1, window=1024, counts_requests=False, instant=0.5)
    about_two_and_a_quarter = clock.bins + int(np.floor(BINS_AN_OCTAVE * np.log2(2.25 / 1024)))
    assert clock.blur[1:5, about_two_and_a_quarter] == pytest.approx([0, 0.72, 0.28, 0], abs=0.01)


def test_a_tick_that_was_only_partly_logged_is_left_out():
    times = np.repeat(np.arange(6.0), [30, 100, 100, 100, 100, 99])
    kept = whole_ticks(make_trace(np.arange(len(times)) % 7, times))
    assert (kept.time[0], kept.time[-1], kept.keys[0]) == (1, 5, "2")
