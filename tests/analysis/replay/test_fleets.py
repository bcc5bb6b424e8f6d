"""Fleets, against a slow reference and against the published rules of their routes."""

import json
import zlib
from collections import OrderedDict

import numpy as np
import polars as pl
import pytest

import cachebench
from cachebench.support.errors import CachebenchError, OptionError
from cachebench.trace.routing import key_slots, nodes_of_files, route_by_hash
from cachebench.trace.splitting import merge_traces, select_requests
from tests.helpers import ROOT, cli, shared
from tests.simulator.histories import random_rows, size_of_key, trace_of
from tests.simulator.test_events import Told


class SlowLru:
    def __init__(self, capacity, ttl, room):
        self.capacity, self.ttl, self.room, self.stored = capacity, ttl, room, OrderedDict()

    def read(self, key, time):
        self.expire(time)
        is_hit = key in self.stored
        self.store(key, self.stored.get(key, time))
        return is_hit

    def write(self, key, time):
        self.expire(time)
        self.store(key, time)

    def expire(self, time):
        self.stored = OrderedDict((k, at) for k, at in self.stored.items() if time <= at + self.ttl)

    def store(self, key, time):
        if self.room(key) <= self.capacity:
            self.stored[key] = time
            self.stored.move_to_end(key)
        while sum(map(self.room, self.stored)) > self.capacity:
            self.stored.popitem(last=False)


def slow_fleet(rows, route, nodes, capacity, shield, ttl, room):
    """For each read, its node and who answered it."""
    caches, below = [SlowLru(capacity, ttl, room) for _ in range(nodes)], SlowLru(shield, ttl, room)
    answers = []
    for time, operation, (key,), _ in rows:
        node = len(answers) % nodes if route == "round-robin" else zlib.crc32(key.encode()) % nodes
        if operation == "read":
            by = "node" if caches[node].read(key, time) else None
            answers.append((node, by or ("shield" if below.read(key, time) else "origin")))
            continue
        for cache in [*(caches if route == "round-robin" else [caches[node]]), below]:
            if operation == "write":
                cache.write(key, time)
            else:
                cache.stored.pop(key, None)
    return answers


@pytest.mark.parametrize("route", ["round-robin", "hash"])
def test_a_fleet_and_its_shield_equal_the_reference(route):
    for seed in range(40):
        random = np.random.default_rng(seed)
        rows = random_rows(random, changes=seed % 2 == 0, length=150)
        nodes, capacity, shield, first = random.integers(1, [6, 12, 25, 40]).tolist()
        unit, shield, ttl = (
            "B" * (seed % 3 == 0),
            shield * (seed % 4 > 0),
            [np.inf, 20][seed % 5 < 2],
        )
        room = size_of_key if unit else lambda key: 1
        answers = slow_fleet(rows, route, nodes, capacity, shield, ttl, room)[first:]
        flags = {"shield": f"{shield}{unit}"} if shield else {}
        flags |= {"nodes": nodes, "route": route, "ttl": str(ttl), "warmup": first, "fills": "none"}
        policy = Told if seed % 10 == 3 else "lru"
        result = cachebench.replay(trace_of(rows), f"{capacity}{unit}", policy, **flags)
        (row,) = result.to_dict()["results"]
        by = [by for _, by in answers]
        assert row["misses"] == sum(row["misses_by_cause"].values()) == by.count("origin")
        assert row["shield_hits"] == (by.count("shield") if shield else None)
        for node, own in enumerate(row["nodes"]):
            assert own["requests"] == sum(each == node for each, _ in answers)
            assert own["misses"] == own["requests"] - answers.count((node, "node"))
        assert row["imbalance"] == max(n["requests"] for n in row["nodes"]) * nodes / len(answers)


@pytest.mark.parametrize("route", ["hash", "round-robin", "random"])
def test_one_node_equals_no_fleet(route):
    trace = trace_of(random_rows(np.random.default_rng(1), logs_ttl=True, length=400))
    flags = {"policies": "lru,static,belady,redis", "family": "poisson", "warmup": "10%"}
    alone = cachebench.replay(trace, 7, **flags).to_polars()
    fleet = cachebench.replay(trace, 7, nodes=1, route=route, **flags).to_polars()
    added = ["node_count", "route", "imbalance", "miss_imbalance"]
    assert fleet.drop(added).equals(alone.drop(added))


def test_a_shield_takes_the_nodes_refetches_too():
    log = pl.DataFrame({"time": [0.0, 1, 12, 13], "key": ["a"] * 4})
    flags = {"nodes": 2, "route": "round-robin", "ttl": 10, "stale": 5}
    without, shielded = (
        cachebench.replay(log, 5, "lru", shield=s, **flags).scores[0] for s in (None, 5)
    )
    assert (without.misses, without.fetches) == (2, 4)
    assert (shielded.misses, shielded.fetches) == (1, 2)


def test_redis_keys_go_to_their_slots():
    keys = ["123456789", "foo", "{user1000}.following", "user1000", "foo{}{bar}", '"3"foo']
    check, foo, tagged, tag, empty_tag, in_database = key_slots(pl.Series(keys))
    assert (check, foo, in_database) == (0x31C3, 12182, 12182)
    assert tagged == tag and empty_tag != key_slots(pl.Series(["bar"]))[0]
    trace = cachebench.read_trace(pl.DataFrame({"key": ["foo", "hello"]}))
    assert route_by_hash(trace, 3, chains=False, by_slots=True).of_requests.tolist() == [2, 0]


def test_the_log_names_the_nodes_by_file_or_by_column(tmp_path):
    log = pl.DataFrame({"time": range(8), "key": list("aabbaabb"), "edge": list("xyxyxyxy")})
    log.write_csv(tmp_path / "all.csv")
    for (edge,), part in log.group_by("edge"):
        part.write_csv(tmp_path / f"{edge}.csv")
    by_file = cachebench.replay(
        [tmp_path / "x.csv", tmp_path / "y.csv"], 2, "lru", route="file,hash"
    )
    by_column = cachebench.replay(tmp_path / "all.csv", 2, "lru", route="column=edge")
    assert [score.misses for score in (*by_file.scores, *by_column.scores)] == [4, 2, 4]
    assert [node.name for node in by_column.scores[0].nodes] == ["x", "y"]
    assert not any("as one" in warning for warning in by_file.warnings)


def test_rotated_files_are_of_one_node():
    nodes = nodes_of_files(["a.log", "a.log.1", "a.log.2.gz", "b.log", "b.log-20260101"])
    assert list(nodes.values()) == ["a.log"] * 3 + ["b.log"] * 2
    assert len(set(nodes_of_files(["edge.log.0", "edge.log.1"]).values())) == 2


def conversations(seed=0):
    random, prompts, lines = np.random.default_rng(seed), [["system"] for _ in range(24)], []
    for turn in range(400):
        prompt = prompts[random.integers(len(prompts))]
        prompt += [f"{turn}.{block}" for block in range(3)]
        lines.append({"timestamp": turn, "hash_ids": list(prompt)})
    return lines


def test_routing_by_prefix_keeps_a_pooled_caches_hits_and_spreads_the_load(tmp_path):
    path = tmp_path / "prompts.jsonl"
    path.write_text("\n".join(map(json.dumps, conversations())))
    (pooled,) = cachebench.replay(path, 1600, "lru", prefix=True).scores
    fleets = cachebench.replay(path, 400, "lru", prefix=True, nodes=4, route="prefix,round-robin")
    routed, in_turn = fleets.scores
    assert 1 - routed.miss_ratio > 0.95 * (1 - pooled.miss_ratio) > 1 - in_turn.miss_ratio
    assert routed.fleet.miss_imbalance < 1.5


def test_the_room_is_given_as_routed_and_for_one_pooled_cache():
    trace = cachebench.synthesize(family="poisson", items=200, requests=4000)
    flags = {"policies": "lru,optimal", "family": "poisson"}
    (finding,) = cachebench.replay(trace, 10, nodes=4, route="random", **flags).to_dict()[
        "findings"
    ]
    (one,) = cachebench.replay(trace, 40, **flags).to_dict()["findings"]
    least = "least_miss_ratio_with_prefetch"
    assert finding["pooled"][least] == one[least] < finding[least]


def test_traces_that_were_split_merge_into_the_whole():
    rows = [row._replace(time=now) for now, row in enumerate(random_rows(np.random.default_rng(2)))]
    whole = trace_of(rows)
    halves = [
        select_requests(whole, np.arange(half, whole.requests, 2), whole.changes.item % 2 == half)
        for half in range(2)
    ]
    merged, _ = merge_traces([half.trace for half in halves])
    assert merged.to_polars().equals(whole.to_polars())
    assert merged.changes.position.tolist() == whole.changes.position.tolist()
    keys = [
        pl.concat([t.keys, t.changes.other_keys]).gather(t.changes.item) for t in (merged, whole)
    ]
    assert keys[0].to_list() == keys[1].to_list()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"nodes": 0}, "a count from 1"),
        ({"route": "hash"}, "Add --nodes"),
        ({"nodes": 2, "route": "nearest"}, "value of --route"),
        ({"nodes": 2, "route": "prefix"}, "Add --prefix"),
        ({"route": "column=edge"}, "no such column"),
        ({"nodes": 2, "shield": "1MiB"}, "both count items"),
        ({"nodes": "2,3", "ttl": "1s,2s"}, "either fleets or lifetimes"),
    ],
)
def test_what_a_fleet_cannot_do_is_refused_by_name(flags, said):
    with pytest.raises(OptionError, match=said):
        cachebench.replay(trace_of(random_rows(np.random.default_rng(0))), 3, "lru", **flags)


@pytest.mark.parametrize(
    ("config", "token_bytes"),
    [
        (
            {
                "num_hidden_layers": 32,
                "num_attention_heads": 32,
                "num_key_value_heads": 8,
                "hidden_size": 4096,
            },
            2**17,
        ),
        (
            {
                "text_config": {"num_hidden_layers": 2, "num_attention_heads": 4, "head_dim": 64},
                "torch_dtype": "float32",
            },
            4096,
        ),
        ({"num_hidden_layers": 61, "kv_lora_rank": 512, "qk_rope_head_dim": 64}, 70_272),
        ({"num_hidden_layers": 2}, None),
    ],
)
def test_a_models_config_gives_the_bytes_of_a_token(tmp_path, config, token_bytes):
    (path := tmp_path / "config.json").write_text(json.dumps(config))
    trace = trace_of(random_rows(np.random.default_rng(0), chains=True, changes=False))
    flags = {"prefix": True, "block_tokens": 16, "token_bytes": str(path)}
    if token_bytes is None:
        with pytest.raises(CachebenchError, match="num_attention_heads is missing"):
            cachebench.replay(trace, "1GiB", "lru", **flags)
    else:
        assert cachebench.replay(trace, "1GiB", "lru", **flags).trace.size[0] == 16 * token_bytes


@pytest.mark.parametrize(("logged", "nodes", "real"), [(3, 6, 0.5589), (6, 3, 0.4484)])
def test_real_redis_shards_are_predicted_from_another_fleets_logs(logged, nodes, real):
    logs = [
        shared(f"production/key-value/shards{logged}-r70-lru-2mb.{n}.log.xz") for n in range(logged)
    ]
    config = shared(f"production/key-value/shards{nodes}-r70-lru-2mb.conf")
    (score,) = cachebench.replay(logs, config=config, nodes=nodes, warmup="50%").scores
    assert 1 - score.miss_ratio == pytest.approx(real, abs=0.02)


def test_a_sweep_does_not_take_a_fleets_memory_for_one_overfull_cache():
    result = cachebench.sweep([ROOT / "traces/access.log.gz"], 50, "lru", nodes=3, jobs=1)
    assert result.summary["peak_ratio"].to_list() == [1]


def test_the_log_is_held_against_its_own_routing_and_nodes_are_named_without_their_folder(tmp_path):
    files = [tmp_path / f"edge-{name}.csv" for name in "ab"]
    for node, file in enumerate(files):
        rows = (f"{2 * n + node},k{n % 9},{'HIT' if n > 4 else 'MISS'}\n" for n in range(90))
        file.write_text("time,key,cache_status\n" + "".join(rows))
    compared = cachebench.replay(files, 8, "lru", route="hash,file")
    assert compared.check.score.setup.fleet.route == "file"
    text = str(cachebench.replay(files, 8, "lru", route="file"))
    assert "\nedge-a.csv " in text
    assert "on 2 nodes by file" in text.partition("Today")[0]


@pytest.mark.parametrize("fleet", [{}, {"nodes": 2, "shield": 4}])
def test_the_saved_misses_are_all_that_the_origin_is_asked_for(tmp_path, fleet):
    log = {"time": np.arange(300.0), "key": np.random.default_rng(0).integers(6, size=300)}
    options = {"ttl": 9, "stale": 3, "refresh": "tail=50%", "misses_out": tmp_path / "out.csv"}
    (score,) = cachebench.replay(log, 4, "lru", **options, **fleet).scores
    assert score.misses < score.fetches == cachebench.read_trace(tmp_path / "out.csv").requests


def test_a_converted_log_of_redis_is_still_routed_by_its_slots(tmp_path):
    log = shared("production/key-value/shards6-r70-lru-2mb.0.log.xz")
    assert cli("convert", log, "-o", tmp_path / "log.parquet").status == 0
    own, converted = (
        cachebench.replay(each, "2mb", "redis", nodes=2).scores[0].nodes
        for each in (log, tmp_path / "log.parquet")
    )
    assert [node.requests for node in own] == [node.requests for node in converted]
