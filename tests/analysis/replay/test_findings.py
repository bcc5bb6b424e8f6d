import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from cachebench import read_trace, replay, synthesize
from cachebench.analysis.replay.findings import percent
from cachebench.trace.events import Details
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import cli, shared

MODEL = zipf_model(make_family("poisson"), 0.8, 1000)


@pytest.fixture(scope="module")
def trace():
    return synthesize(MODEL, requests=100_000)


def test_the_finding_gives_the_share_of_the_way_to_optimal(trace):
    result = replay(trace, 100, "optimal,lru,fifo,s3-fifo", model=MODEL)
    lru, best, optimal = map(result.miss_ratio, ("lru", "s3-fifo", "optimal"))
    covered = (lru - best) / (lru - optimal)
    assert result.headline.best.policy == "s3-fifo"
    assert result.to_dict()["findings"][0]["gap_covered"] == pytest.approx(covered)


def test_the_memory_saved_is_borne_out_by_a_replay_at_that_size(trace):
    result = replay(trace, "10..100:6", "lru,s3-fifo")
    smaller = round(100 * (1 - result.findings[-1].saving))
    assert smaller < 80
    assert replay(trace, smaller, "s3-fifo").miss_ratio("s3-fifo") == pytest.approx(
        result.miss_ratio("lru", 100), abs=0.005
    )


def test_no_saving_is_guessed_from_capacities_far_apart(trace):
    assert replay(trace, "5,100", "lru,s3-fifo").findings[-1].saving is None


def test_a_percentage_never_rounds_to_none_or_all():
    assert [percent(x) for x in (0, 0.00004, 0.5, 0.9999, 1)] == [
        "0.0%",
        "0.0040%",
        "50.0%",
        "over 99.9%",
        "100.0%",
    ]


def said(result):
    return " ".join(repr(result).split())


def test_with_costs_the_room_is_in_cost(trace):
    costs = np.random.default_rng(0).lognormal(0, 1.5, trace.items)
    priced = replace(trace, details=Details(cost=costs[trace.item]))
    result = replay(priced, "10%", "optimal:prefetch=false,lru,gdsf", family="markov")
    optimal, lru, gdsf = (score.cost_miss_ratio for score in result.scores)
    (finding,) = result.to_dict()["findings"]
    low, high = finding["least_cost_miss_ratio"]
    assert finding["least_miss_ratio"] is None
    assert low <= optimal <= high <= gdsf < lru
    assert f"gdsf misses {percent(gdsf)}" in said(result)
    assert f"{1 - low / lru:.0%} less cost" in said(result)


def test_memory_is_not_ruled_out_for_a_redis_that_refuses_writes_when_full():
    result = replay(shared("servers/redis-a1.log.xz"), "3mb", "redis:maxmemory-policy=noeviction")
    assert result.scores[0].misses_by_cause["not_admitted"] > result.scores[0].misses / 3
    assert "more memory would" not in said(result)


def test_a_given_timer_is_not_said_to_hold_the_capacity(trace):
    result = replay(trace, 1, "fixed-ttl:ttl=1h")
    assert f"fixed-ttl:ttl=1h misses {percent(result.scores[0].miss_ratio)}" in said(result)
    assert "The capacity does not limit fixed-ttl" in said(result)
    assert "on average" not in said(result)


def test_a_prefix_cache_is_spoken_of_in_prompts_and_blocks():
    text = said(replay({"hash_ids": [[1, 2], [1, 2, 3]]}, 9, "lru", prefix=True))
    assert "LRU misses 60.0% of the blocks" in text and "2 prompts of 5 blocks" in text


def test_prefetching_is_not_ruled_out_under_expiry(trace):
    policies = "optimal,optimal:prefetch=false,lru"
    assert "add nothing" not in said(replay(trace.head(9000), "100%", policies, ttl="1h"))


def test_prefetching_is_not_ruled_out_where_one_key_announces_the_next():
    starts = np.random.default_rng(0).integers(300, size=2000)
    log = read_trace(np.column_stack([starts, starts + 1000]).ravel())
    text = said(replay(log, 20, "optimal,optimal:prefetch=false,lru", family="poisson"))
    assert "add nothing" not in text and "-p linked" in text


def test_what_refresh_is_said_to_win_is_what_its_flag_gives(trace):
    expiring = partial(replay, trace.head(20_000), 300, "lru", ttl=trace.duration / 500)
    plain = expiring()
    saved, extra, rule = re.search(
        r"gives (\S+) fewer misses for (\S+) more fetches. --refresh (\S+)", said(plain)
    ).groups()
    (before,), (after,) = plain.scores, expiring(refresh=rule).scores
    assert saved == percent(1 - after.misses / before.misses)
    assert extra == percent(after.fetches / before.fetches - 1)


def test_stale_and_waiting_requests_are_told_apart_from_other_hits():
    log = {"time": [0, 0.5, 12, 13.5], "key": list("aaaa"), "size": [1024] * 4}
    text = said(replay(log, 1, "lru", ttl="10s", stale="5s", latency="1s", coalesce=True))
    assert "25.0% got a stale answer and 25.0% waited for a fetch" in text
    assert "1 at the peak, and 2 KiB in all" in text


def test_a_library_is_offered_for_a_programs_trace_and_not_for_a_web_servers(trace):
    log = trace.head(20_000).to_polars()
    assert "foyer" in said(replay(log, 100, "lru,s3-fifo"))
    assert "foyer" not in said(replay(log.rename({"key": "url"}), 100, "lru,s3-fifo"))


def test_tracking_parameters_are_named_unless_the_log_shows_that_the_cache_ignores_them():
    log = {"url": [f"/a?gclid={n}" for n in range(50)]}
    assert "--drop-params 'gclid'" in said(replay(log, 5, "lru"))
    assert "gclid" not in said(replay(log | {"cache_status": ["MISS"] + ["HIT"] * 49}, 5, "lru"))


def test_rows_are_grouped_by_what_they_knew_with_the_deployable_first(trace):
    result = replay(trace.head(5000), 50, "belady,optimal,lru,s3-fifo", model=MODEL)
    rows = re.findall(r"^(\S+) +0\.\d{4} .* (\w+)$", repr(result), re.MULTILINE)
    assert [knew for _, knew in rows] == ["online", "online", "model", "future"]


def test_a_disagreement_with_the_log_is_printed_once_and_kept_in_json():
    command = "replay", shared("servers/nginx-a1.log.xz"), "-p", "nginx:valid=1s", "-c", "16m"
    finished = cli(*command)
    assert "the likely cause" in " ".join(finished.out.split())
    (warning,) = finished.err.splitlines()
    assert warning.startswith("warning: the log lacks $upstream_http_cache_control")
    assert "the likely cause" in cli(*command, "--json").json["warnings"][0]


def test_blank_lines_give_way_to_fit_one_screen(trace):
    result = replay(trace, 9, [f"slru:protected=0.{n}" for n in range(10, 40)])
    texts = [repr(replace(result, scores=result.scores[:rows])) for rows in range(15, 30)]
    tight = [len(text.splitlines()) for text in texts if "\n\n" not in text]
    assert tight == [29, 30]


@pytest.mark.parametrize("log", ["memcached-a1", "varnish-a1"])
def test_a_default_replay_of_a_servers_log_fits_one_screen(log):
    lines = cli("replay", shared(f"servers/{log}.log.xz")).out.splitlines()
    assert lines[0].startswith("Hit ratio")
    assert len(lines) <= 30 and max(map(len, lines)) <= 80
