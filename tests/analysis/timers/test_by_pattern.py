import math
import re
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache

import numpy as np
import polars as pl
import pytest

from cachebench import CachebenchError, calibrate_timers, read_trace, replay
from cachebench.analysis.timers.choosing import ROUND_TIMES
from cachebench.analysis.timers.uses import Uses
from tests.helpers import cli, make_trace, real_trace


@cache
def shop():
    """Carts are read thrice, 8 s apart, and never again. Pages come at random, and scans once."""
    random = np.random.default_rng(0)
    starts = random.integers(3600, size=600)
    rows = [(t + 8 * n, f"/cart/{k}") for k, t in enumerate(starts) for n in range(3)]
    rows += [(t, f"/page/{random.integers(20)}.html") for t in random.integers(3600, size=1500)]
    rows += [(t, f"/scan/{k}") for k, t in enumerate(random.integers(3600, size=3000))]
    times, keys = zip(*sorted(rows), strict=True)
    return make_trace(keys, np.array(times, float))


def follow_slowly(events, idle_of, first_scored=0):
    """The hits, and the seconds that items are held, from the request `first_scored` on."""
    since = [time for time, _, operation in events if operation == "get"][first_scored]
    last, hits, held, request = {}, 0, 0.0, 0
    ends = [(events[-1][0], key, "delete") for key in {key for _, key, _ in events}]
    for time, key, operation in [*events, *ends]:
        if key in last:
            used, idle = last.pop(key), idle_of(key)
            held += max(min(time, used + idle) - max(used, since), 0)
            hits += (
                operation == "get" and request >= first_scored and idle > 0 and time - used <= idle
            )
        if operation != "delete":
            last[key] = time
        request += operation == "get"
    return hits, held


@pytest.mark.parametrize("seed", range(5))
def test_hits_and_memory_are_those_of_a_slow_cache_with_writes_and_deletes(seed):
    random = np.random.default_rng(seed)
    operations = ["get", *random.choice(["get", "get", "set", "delete"], 298), "get"]
    keys = [f"k{key}" for key in random.integers(25, size=300)]
    events = list(zip(np.sort(random.integers(200, size=300)), keys, operations, strict=True))
    trace = read_trace(pl.DataFrame(events, ["time", "key", "op"], orient="row"))
    uses, idles = Uses.of(trace, False), np.array([0, 1, 5, 20, np.inf])
    tables = uses.tabulate(np.zeros(len(uses.item), int), 1, idles)
    for column, idle in enumerate(idles):
        expected = follow_slowly(events, lambda _, idle=idle: idle)
        assert [table[0, column] for table in tables] == pytest.approx(expected)
        late = uses.hits(idle, 60).sum(), uses.memory(idle, trace.time[60]).sum()
        assert late == pytest.approx(follow_slowly(events, lambda _, idle=idle: idle, 60))


def idle_under(rules):
    rows = rules.to_polars().rows()
    return lambda key: next(idle for pattern, idle in rows if fnmatchcase(key, pattern))


def test_each_kind_of_key_gets_the_round_time_that_suits_it():
    rules = calibrate_timers(shop(), 24, by="key")
    idle_of = idle_under(rules)
    assert (idle_of("/cart/9999"), idle_of("/scan/9999")) == (8, 0)
    assert idle_of("/page/3.html") > 100
    assert set(rules.table["idle"]) <= {0, *ROUND_TIMES, math.inf}
    assert rules.table["pattern"][-1] == "*" and rules.table.height <= 4
    assert 22 < rules.table["mean_occupancy"].sum() <= 24


def test_the_held_out_figures_are_those_of_the_first_halfs_rules_at_equal_memory():
    trace, half = shop(), shop().requests // 2
    test = calibrate_timers(trace, 15, by="key").held_out
    idle_of = idle_under(calibrate_timers(trace.head(half), 15, by="key"))
    events = [(time, key, "get") for time, key in trace.to_polars().iter_rows()]
    seconds = trace.time[-1] - trace.time[half]
    for idle, miss_ratio in (
        (idle_of, test.miss_ratio),
        (lambda _: test.single_idle, test.single_idle_miss_ratio),
    ):
        hits, held = follow_slowly(events, idle, half)
        assert 1 - hits / test.requests == pytest.approx(miss_ratio)
        assert held / seconds == pytest.approx(test.mean_occupancy)
    assert test.miss_ratio < 0.9 * test.single_idle_miss_ratio


def test_a_replay_of_the_rules_file_gives_the_rules_own_figures(tmp_path):
    trace = replace(shop(), keys=shop().keys.str.replace("/cart", "=cart"))
    rules = calibrate_timers(trace, 24, by="key")
    rules.save(tmp_path / "rules.csv")
    [score] = replay(trace, "unlimited", "lru", timers=tmp_path / "rules.csv").scores
    assert score.misses == rules.table["misses"].sum()
    assert score.mean_occupancy == pytest.approx(rules.table["mean_occupancy"].sum(), rel=0.01)


def test_the_peak_counts_a_renewed_item_once():
    uses = Uses.of(make_trace("aabac", [0.1, 0.3, 0.35, 0.7, 5]), False)
    assert uses.peak(np.full(5, 1.0), 0) == 2


def test_in_bytes_a_large_kind_of_key_gives_way():
    is_page = shop().keys.str.starts_with("/page").to_numpy()
    trace = replace(shop(), size=np.where(is_page, 10**6, 1000))
    idle_of = idle_under(calibrate_timers(trace, "10kB", by="key"))
    assert (idle_of("/cart/1"), idle_of("/page/3.html")) == (8, 0)


def test_room_for_all_is_one_rule_and_no_repeats_is_another(tmp_path):
    everything = calibrate_timers(shop(), "100%", by="key")
    everything.save(tmp_path / "rules.csv")
    assert (tmp_path / "rules.csv").read_text() == "pattern,idle\n*,inf\n"
    assert everything.to_dict()["rules"][0]["action"] == "always"
    nothing = calibrate_timers(make_trace(range(50), np.arange(50.0)), 2, by="key")
    assert nothing.to_polars().rows() == [("*", 0)] and "so it will do" in " ".join(
        repr(nothing).split()
    )


def test_the_nginx_map_chooses_each_keys_zone_and_keeps_its_text_from_nginx(tmp_path):
    odd = '/a"; $x\\{(é'
    trace = replace(shop(), keys=shop().keys.str.replace("/cart", odd.replace("$", "$$")))
    rules = calibrate_timers(trace, 24, by="key")
    rules.save(tmp_path / "rules.conf")
    text = (tmp_path / "rules.conf").read_text()
    choices = re.findall(r'(?m)^    (?:"~([^"; {]+)"|default) (\w+);$', text)
    assert len(choices) == rules.table.height
    for key, zone in ((f"{odd}/7", "idle_8s"), ("/scan/7", "off")):
        assert next(z for regex, z in choices if re.match(regex.encode(), key.encode())) == zone
    assert "keys_zone=idle_8s:1m inactive=8s;" in text


def test_keys_that_are_no_urls_get_no_nginx_file(tmp_path):
    rules = calibrate_timers(make_trace("abab" * 5, np.arange(20.0)), 1, by="key")
    assert "nginx" not in repr(rules) and "GETEX" in repr(rules)
    with pytest.raises(CachebenchError, match="not URLs"):
        rules.save(tmp_path / "rules.conf")


def test_the_command_leads_with_the_held_out_comparison(tmp_path):
    shop().to_polars().write_csv(tmp_path / "log.csv")
    finished = cli("timers", tmp_path / "log.csv", "--by", "key", "-c", 15)
    assert finished.out.startswith("Rules set on the first half of the log miss")
    assert "never" in finished.out and "inactive" in finished.out


@pytest.mark.parametrize("name", ["apache", "nasa"])
@pytest.mark.parametrize(("in_bytes", "most"), [(False, 0.9), (True, 0.8)])
def test_on_real_logs_rules_beat_one_idle_time_of_equal_memory(name, in_bytes, most):
    trace = real_trace(name)
    capacity = f"{trace.size.sum() // 100}B" if in_bytes else "1%"
    rules = calibrate_timers(trace, capacity, by="key")
    assert rules.table.height <= 25
    assert rules.held_out.miss_ratio <= most * rules.held_out.single_idle_miss_ratio


@pytest.mark.parametrize("ttl", [None, 900])
def test_an_idle_time_that_would_delete_the_applications_own_data_is_warned_of(ttl):
    rows = [(n, "get", f"page:{n % 7}", None) for n in range(400)]
    rows += [(n + 0.5, "set", f"job:{n}", ttl) for n in range(400)]
    log = pl.DataFrame(rows, {"time": float, "op": str, "key": str, "ttl": int}, orient="row")
    rules = calibrate_timers(log, 5, by="key")
    assert any("it would delete them" in text for text in rules.warnings) == (ttl is None)
