import random
from collections import Counter, OrderedDict, defaultdict

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from cachebench import CachebenchError, inspect_trace, read_trace, replay
from tests.helpers import cli

KINDS = ["user:*:cart", "page:*", "/img/*.jpg"]


def random_log(seed, requests=600):
    chance = random.Random(seed)
    keys = [
        chance.choice(KINDS).replace("*", str(int(chance.paretovariate(0.5)) % 40))
        for _ in range(requests)
    ]
    return {
        "time": [2.0 * n + chance.random() for n in range(requests)],
        "key": keys,
        "size": [len(key) * 7 % 23 + 1 for key in keys],
        "caller": chance.choices(["web", "=cron", ""], k=requests),
        "cache_status": chance.choices(["HIT", "MISS", "-"], k=requests),
    }


def reference(log, names, capacity, ttl, first):
    """Each group's figures under LRU. A stay counts for the group whose request began it."""
    held, fetched, stays = OrderedDict(), {}, []
    causes, statuses = defaultdict(Counter), defaultdict(list)

    def leave(key, time, cause):
        stays.append((*held.pop(key), time, cause))
        fetched[key] = stays[-1][2]

    rows = zip(log["time"], log["key"], log["size"], names, log["cache_status"], strict=True)
    for now, (time, key, size, name, status) in enumerate(rows):
        for old, (*_, entered) in list(held.items()):
            if time - entered > ttl:
                leave(old, entered + ttl, "expired")
        if now >= first:
            statuses[name].append(status)
            age = time - fetched.get(key, float("nan"))  # An old copy would have missed anyway.
            cause = "expired" if age > ttl else "evicted" if age <= ttl else "first"
            causes[name][cause] += key not in held
        if key not in held:
            while sum(stay[1] for stay in held.values()) + size > capacity:
                leave(next(iter(held)), time, "evicted")
            held[key] = name, size, time
        held.move_to_end(key)
    start, end = log["time"][first], log["time"][-1]
    stays += [(*stay, float("inf"), None) for stay in held.values()]
    found = {}
    for name, logged in statuses.items():
        own = [stay[1:] for stay in stays if stay[0] == name and stay[3] >= start]
        ages = [left - entered for _, entered, left, cause in own if cause == "evicted"]
        area = sum(size * (min(left, end) - max(entered, start)) for size, entered, left, _ in own)
        found[name] = {
            "requests": len(logged),
            "misses": causes[name].total(),
            **{cause: causes[name][cause] for cause in ("first", "evicted", "expired")},
            "mean_occupancy": area / (end - start),
            "peak_occupancy": max(
                sum(size for size, entered, left, _ in own if entered <= time < left)
                for time in log["time"][first:]
            ),
            "eviction_age": sum(ages) / len(ages) if ages else None,
            "logged_hit_ratio": logged.count("HIT") / (len(logged) - logged.count("-")),
        }
    return found


@pytest.mark.parametrize(("seed", "ttl", "warmup"), [(0, None, 0), (1, 60, 0), (2, 90, 200)])
@pytest.mark.parametrize("by", ["key", "caller"])
def test_each_groups_figures_are_those_of_a_slow_reference(by, seed, ttl, warmup):
    log = random_log(seed)
    kinds = [next(kind for kind in KINDS if kind[0] == key[0]) for key in log["key"]]
    expected = reference(log, kinds if by == "key" else log[by], 200, ttl or 1e9, warmup)
    (result,) = replay(log, "200B", "lru", by=by, ttl=ttl, warmup=warmup).to_dict()["results"]
    assert {group["group"] for group in result["groups"]} == expected.keys()
    for group in result["groups"]:
        figures, wanted = group | group["misses_by_cause"], expected[group["group"]]
        assert {name: figures[name] for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("policy", ["lru", "w-tinylfu"])
def test_a_long_trace_gives_the_same_figures_but_for_the_peaks(policy, monkeypatch):
    def figures():
        result = replay(random_log(5), "200B", policy, by="key", warmup=100)
        return result.by_group().drop("peak_occupancy")

    logged = figures()
    monkeypatch.setattr("cachebench.analysis.replay.grouped._LONG_TRACE", 0)
    assert_frame_equal(figures(), logged)


@pytest.mark.parametrize("by", ["key", "caller"])
@pytest.mark.parametrize(
    ("policies", "options"),
    [
        ("optimal,ttl,belady,pfoo-l,s3-fifo", {"family": "poisson", "warmup": "10%"}),
        ("random", {"seeds": 3}),
        ("nginx:valid=60s,varnish,redis:maxmemory-policy=allkeys-lru", {}),
    ],
)
def test_groups_sum_to_the_total_under_every_kind_of_policy(by, policies, options):
    log = random_log(3)
    log["op"] = random.Random(0).choices(["get", "set", "delete"], [8, 1, 1], k=600)
    for result in replay(log, 20, policies, by=by, **options).to_dict()["results"]:
        groups = result["groups"]
        for name in ("requests", "misses"):
            assert sum(group[name] for group in groups) == result[name]
        for cause, count in result["misses_by_cause"].items():
            assert sum(group["misses_by_cause"][cause] for group in groups) == count
        assert all(sum(g["misses_by_cause"].values()) == g["misses"] for g in groups)
        if groups[0]["mean_occupancy"] is not None:
            held = sum(group["mean_occupancy"] for group in groups)
            assert held == pytest.approx(result["mean_occupancy"], rel=0.01), result["policy"]


def test_the_first_of_the_users_patterns_wins_and_the_rest_are_one_group():
    groups = replay({"key": ["ab", "a", "b", "c"]}, 1, "lru", by="key=*b,a*").scores[0].groups
    assert [(group.name, group.requests) for group in groups] == [("*b", 2), ("a*", 1), ("*", 1)]


def test_inspect_counts_each_groups_keys_and_first_requests():
    log = {"key": list("abacb"), "who": list("xyyyy"), "size": [1, 2, 1, 4, 2]}
    groups = inspect_trace(log, by="who", time_col="none").groups
    assert groups.select("group", "requests", "items", "bytes", "first_requests").rows() == [
        ("y", 4, 3, 7, 2),
        ("x", 1, 1, 1, 1),
    ]


def test_groups_are_text_in_the_terminal_the_page_and_a_spreadsheet(tmp_path):
    log = random_log(0, 60)
    log["caller"] = ["=1+1", "<b>[red]\x1b[2J"] * 30
    pl.DataFrame(log).write_csv(tmp_path / "log.csv")
    command = "replay", tmp_path / "log.csv", "-c5", "-plru", "--by", "caller"
    out = cli(*command, "-o", tmp_path / "out.csv").out
    assert "<b>[red]\\x1b[2J" in out and max(map(len, out.splitlines())) <= 80
    saved = pl.read_csv(tmp_path / "out.csv")
    assert saved["group"].to_list() == ["'=1+1", "<b>[red]\x1b[2J"]
    cli(*command, "-o", tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "&lt;b&gt;[red]\\x1b[2J" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [({"by": "nobody"}, "no such column"), ({"by": "key", "sample": "50%"}, "--sample")],
)
def test_groups_that_cannot_be_counted_are_refused(options, message):
    with pytest.raises(CachebenchError, match=message):
        replay(random_log(0), 5, "lru", **options)


def test_aiming_at_bytes_is_a_cost_equal_to_each_size():
    log = random_log(4, 3000)
    policies = "gdsf,lhd,hyperbolic,optimal:prefetch=false,pfoo-l"
    options = {"family": "poisson", "capacities": "150B", "policies": policies}
    plain, aimed = (replay(read_trace(log), minimise=m, **options) for m in (None, "bytes"))
    priced = replay(
        log | {"cost": log["size"], "cache_status": ["MISS"] * 3000}, cost_col="cost", **options
    )
    assert [s.misses for s in aimed.scores] == [s.misses for s in priced.scores]
    for before, after in zip(plain.scores, aimed.scores, strict=True):
        assert after.byte_miss_ratio < before.byte_miss_ratio and after.cost_miss_ratio is None
        assert after.byte_miss_ratio >= aimed.scores[-1].byte_miss_ratio
    assert aimed.to_dict()["findings"][0]["least_byte_miss_ratio"] is not None
    assert "of the bytes" in repr(aimed)
