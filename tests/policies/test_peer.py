import sys

import polars as pl
import pytest

from cachebench import CachebenchError, read_trace, replay
from tests.helpers import cli, make_trace, shared

pytest.importorskip("libcachesim")

TRACE = make_trace("abcabdabeafcbd" * 9, sizes=dict(zip("abcdef", range(1, 7), strict=True)))


def test_its_arc_equals_the_peers_own_count():
    counted = pl.read_csv(shared("traces/peer_misses.csv")).filter(trace="apache", policy="arc")
    trace = read_trace(shared("traces/apache.log.gz"))
    scores = replay(trace, counted["capacity"].to_list(), "libcachesim:ARC").scores
    assert [score.misses for score in scores] == counted["misses"].to_list()


@pytest.mark.parametrize(("name", "capacity"), [("lru", "9B"), ("belady", 3)])
def test_its_row_is_ours_for_the_same_policy(name, capacity):
    result = replay(TRACE, capacity, f"{name},libcachesim:{name}", warmup=3)
    ours, theirs = result.to_polars().drop("policy").to_dicts()
    assert theirs == pytest.approx(ours)


def test_a_crash_costs_only_its_row(capfd):
    result = replay(TRACE, 3, "libcachesim:W-TinyLFU:main-cache=none,lru")
    assert [score.policy for score in result.scores] == ["lru"]
    assert "no row at 3 items: libCacheSim stopped: WTinyLFU does not" in result.warnings[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("libcachesim", {}, "as in libcachesim:LRB"),
        ("libcachesim:Cacheos", {}, "Did you mean Cacheus"),
        ("libcachesim:LRUK:k=two", {}, "as in k=2"),
        ("libcachesim:ARC", {"admit": "second-hit"}, "cannot be combined with --admit"),
    ],
)
def test_a_mistake_gets_its_remedy(policy, options, message):
    with pytest.raises(CachebenchError, match=message):
        replay(TRACE, 3, policy, **options)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libcachesim", None)
    run = cli("replay", "unread.csv", "-p", "libcachesim:ARC")
    assert run.status == 2
    assert "source[peer]" in run.err


def test_it_refuses_fetches_that_take_time():
    with pytest.raises(CachebenchError, match="cannot be combined with --latency"):
        replay(make_trace("aba", [0, 1, 2]), 1, "libcachesim:lru", latency="1s")
