import pytest

from cachebench.analysis.replay import replay
from tests.helpers import REAL_TRACES, real_trace

MOST_MISSES = {"zeek-dns": 0.060}
QUICK = [name for name in REAL_TRACES if name != "orm-night"]  # The benchmark has that one too.


@pytest.mark.parametrize("name", QUICK)
def test_optimal_misses_no_more_than_lru(name):
    small, large = replay(real_trace(name), "1%,10%", "lru,optimal").findings
    assert small.prefetching.score.misses <= small.lru.misses
    assert large.prefetching.score.miss_ratio <= MOST_MISSES.get(name, large.lru.miss_ratio)
