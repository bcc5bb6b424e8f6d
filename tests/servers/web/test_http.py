"""Headers, fetches that take time, slices, and the start of a log."""

from email.utils import formatdate

import numpy as np
import pytest

from cachebench import CachebenchError, replay
from tests.servers.web import references
from tests.servers.web.logs import START, access_log, answers, answers_in, nginx_conf, served, vcl

TWO_ZONES = """
proxy_cache_path /a keys_zone=a:10m max_size=120k inactive=1h;
proxy_cache_path /b keys_zone=b:10m max_size=60k inactive=1h;
server {{
    proxy_cache_lock {}; proxy_cache_use_stale {}; proxy_cache_background_update {};
    location /a/ {{ proxy_pass http://origin; proxy_cache a; }}
    location /b/ {{ proxy_pass http://origin; proxy_cache b; }}
}}
"""


def random_requests(seed, stale_for, logs_the_end):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.integers(1, 8, 1200)) / 64
    keys, latencies = random.zipf(1.3, 1200) % 70, random.integers(1, 90, 1200) / 64
    requests = [
        (time, zone, f"/{zone}/{key}", 1000 + 90 * key, (1, 3, 0, 40)[key % 4], latency)
        for time, key, latency in zip(times, keys.tolist(), latencies, strict=True)
        for zone in ["ab"[key % 3 == 0]]
    ]
    lines = (
        {
            "msec": time + latency * logs_the_end,
            "request_uri": key,
            "body_bytes_sent": size,
            "upstream_response_time": latency,
            "sent_http_cache_control": f"max-age={ttl}, stale-while-revalidate={stale_for}",
        }
        for time, _, key, size, ttl, latency in requests
    )
    return requests, access_log(*lines, request_time=None).drop("request_time")


@pytest.mark.parametrize("seed", range(12))
def test_nginx_with_zones_and_slow_fetches_equals_its_reference(tmp_path, seed):
    lock, background, updating, stale_for = seed % 2, seed // 2 % 2, seed >= 8, 2 * (4 <= seed < 8)
    requests, log = random_requests(seed, stale_for, logs_the_end=True)
    log = log.with_columns(log["msec"] + np.arange(len(log)) / 2**20)  # So that none share a tick.
    words = ("off", "on")[lock], ("off", "updating")[updating], ("off", "on")[background]
    (tmp_path / "nginx.conf").write_text(TWO_ZONES.format(*words))
    outcome, trace = served(log, tmp_path / "nginx.conf", 180 * 1024)
    timed = [(time, *rest) for time, (_, *rest) in zip(trace.time, requests, strict=True)]
    zones = {"a": 120 * 1024, "b": 60 * 1024}
    expected = references.nginx(timed, zones, lock, updating, background, stale_for)
    assert (answers_in(outcome), outcome.prefetches) == expected


@pytest.mark.parametrize("seed", range(4))
def test_varnish_with_slow_fetches_equals_its_reference(seed):
    requests, log = random_requests(seed, seed % 2 * 3, logs_the_end=False)
    if constant := seed // 2 * 0.5:
        requests = [(*request[:-1], constant) for request in requests]
    outcome, _ = served(log, "varnish", latency=constant)
    assert (answers_in(outcome), outcome.prefetches) == references.varnish(requests, seed % 2 * 3)


def expiring(seconds):
    return formatdate(START + seconds, usegmt=True)


@pytest.mark.parametrize(
    ("headers", "ignored", "expected"),
    [
        ({"cache_control": "max-age=9, s-maxage=1"}, "", "miss hit miss"),
        ({"cache_control": "max-age=1", "expires": expiring(99)}, "", "miss hit miss"),
        ({"cache_control": "max-age=1", "expires": expiring(99)}, "Cache-Control", "miss hit hit"),
        ({"expires": "0"}, "", "miss miss miss"),
        ({"cache_control": "no-store", "x_accel_expires": "9"}, "", "miss hit hit"),
        ({"x_accel_expires": f"@{START + 1}"}, "", "miss hit miss"),
        ({"set_cookie": "a=1"}, "", "miss miss miss"),
        ({"set_cookie": "a=1", "vary": "*"}, "Set-Cookie Vary", "miss hit hit"),
    ],
)
def test_nginx_ranks_the_headers(tmp_path, headers, ignored, expected):
    log = access_log("/a", "/a", "/a", **{f"upstream_http_{n}": v for n, v in headers.items()})
    config = nginx_conf(tmp_path, f"proxy_ignore_headers {ignored};" * bool(ignored))
    assert answers(log, config) == expected


def test_a_header_that_the_server_writes_is_not_taken_for_the_origins(tmp_path):
    log = access_log("/a", "/a", sent_http_cache_control="no-cache")
    assert answers(log, nginx_conf(tmp_path)) == "miss miss"
    assert answers(log, nginx_conf(tmp_path, "expires -1;")) == "miss hit"
    rewrites = 'sub vcl_deliver { set resp.http.Cache-Control = "no-cache"; }'
    assert answers(log, vcl(tmp_path, rewrites)) == "miss hit"


def test_only_nginx_stores_each_encoding_apart():
    lines = ({"http_accept_encoding": each} for each in ("gzip, br", "gzip,br", "br"))
    log = access_log(*lines, sent_http_vary="Accept-Encoding")
    assert answers(log, "nginx:valid=1h") == "miss hit miss"
    assert answers(log, "varnish") == "miss hit hit"


def test_a_purge_removes_every_variant_unless_it_was_refused(tmp_path):
    english, german = ({"http_accept_language": each} for each in ("en", "de"))
    purge, refused = ({"request_method": "PURGE", "status": code} for code in (200, 405))
    lines = english, german, refused, english, purge, english, german
    log = access_log(*lines, sent_http_vary="Accept-Language")
    purging = vcl(tmp_path, 'sub vcl_recv { if (req.method == "PURGE") { return (purge); } }')
    assert answers(log, purging) == "miss miss hit miss miss"
    assert answers(log, vcl(tmp_path, "")) == "miss miss hit hit hit"


def ranges(*bounds):
    lines = (
        {"sent_http_content_range": f"bytes {a}-{b}/10000", "body_bytes_sent": b - a + 1}
        for a, b in bounds
    )
    return access_log(*lines, status=206)


def test_a_range_stores_the_whole_file_or_its_slices(tmp_path):
    log = ranges((0, 99), (4000, 8200), (9000, 9999))
    whole, _ = served(log, nginx_conf(tmp_path))
    assert (answers_in(whole), whole.peak_occupancy) == (["miss", "hit", "hit"], 3 * 4096)
    sliced, _ = served(log, nginx_conf(tmp_path, "slice 4k;"))
    assert answers_in(sliced) == ["miss", "hit", "hit"]
    assert sliced.refetches["bytes"].tolist() == [4096, 10000 - 8192]
    assert answers(ranges((0, 99), (5000, 5099)), nginx_conf(tmp_path, "slice 4k;")) == "miss miss"


def test_a_response_seen_only_compressed_is_stored_as_its_neighbours_are(tmp_path):
    fetched = {"request_uri": "/p/1", "upstream_response_length": 8000}
    log = access_log(fetched, "/p/1", {"request_uri": "/p/2", "body_bytes_sent": 2000})
    assert served(log, nginx_conf(tmp_path, "gzip on;"))[1].size.tolist() == [8000, 16000]


def test_a_revalidation_is_a_miss_that_moves_no_body():
    log = access_log(
        *(
            {"msec": 9 * n, "upstream_cache_status": s}
            for n, s in enumerate(["MISS", "REVALIDATED"])
        )
    )
    moved = {
        switch: replay(log, "1m", f"nginx:valid=1s:revalidate={switch}").scores[0]
        for switch in ("on", "off")
    }
    assert [(s.misses, s.load.origin_bytes) for s in moved.values()] == [(2, 1000), (2, 2000)]


def test_a_location_without_a_cache_has_no_requests_but_loads_the_origin(tmp_path):
    others = "location /cart { proxy_pass http://origin; proxy_cache off; } location /file {}"
    config = nginx_conf(tmp_path, others)
    (score,) = replay(access_log("/a", "/cart", "/file", "/a"), config=config).scores
    assert (score.requests, score.misses, score.fetches) == (2, 1, 2)


def statuses(*lines):
    rows = (
        dict(zip(("request_uri", "upstream_cache_status"), n.split(), strict=True)) for n in lines
    )
    return access_log(*rows)


def test_what_the_log_shows_to_have_been_cached_is_there_from_the_start():
    log = statuses("/a HIT", "/b MISS", "/c UPDATING", "/d HIT")
    stale = "nginx:valid=1h:use-stale=updating:background-update=on"
    assert answers(log, stale) == "hit miss stale hit"
    assert answers(log, "nginx:valid=1h") == "hit miss miss hit"
    assert answers(log, "nginx:valid=1h:start=cold") == "miss miss miss miss"
    assert answers(log, "nginx:valid=1s") == "hit miss miss miss"
    assert answers(log, "nginx:valid=1h", 2 * 4096) == "hit miss miss miss"


@pytest.mark.parametrize("parameter", ["fbclid", "visit"])
def test_hits_that_a_coarser_key_explains_are_no_warm_start(parameter):
    pages, seen, lines = np.random.default_rng(0).zipf(1.2, 1500) % 400, set(), []
    for number, page in enumerate(pages.tolist()):
        lines.append(f"/p/{page}?{parameter}={number} {'HIT' if page in seen else 'MISS'}")
        seen.add(page)
    assert "hit" not in answers(statuses(*lines), "nginx:valid=1d:inactive=1d")


def test_a_sample_is_refused_where_the_key_joins_urls(tmp_path):
    log = access_log(*(f"/{number % 9}?{number}" for number in range(200)))
    assert replay(log, config=nginx_conf(tmp_path), sample="50%").scores[0].miss_ratio > 0.8
    with pytest.raises(CachebenchError, match="--sample"):
        replay(log, config=nginx_conf(tmp_path, "proxy_cache_key $uri;"), sample="50%")


def test_varnish_stores_what_it_sends_to_clients_that_take_gzip():
    plain, gzip = {"body_bytes_sent": 8000}, {"http_accept_encoding": "gzip"}
    log = access_log(plain, gzip, {"request_uri": "/b", "body_bytes_sent": 4000})
    assert served(log, "varnish")[1].size.tolist() == [1000, 500]


@pytest.mark.parametrize(
    ("reasons", "expected"),
    [
        ("off", "miss miss miss miss"),
        ("timeout", "miss miss stale miss"),
        ("http_500", "miss stale stale miss"),
    ],
)
@pytest.mark.parametrize("timed", [{}, {"upstream_response_time": 0.5}])
def test_an_expired_file_stands_in_for_a_failure(reasons, expected, timed):
    lines = (200, "MISS"), (500, "EXPIRED"), (200, "STALE"), (200, "EXPIRED")
    log = access_log(
        *(
            {"msec": 9 * at, "status": code, "upstream_cache_status": word}
            for at, (code, word) in enumerate(lines)
        ),
        **timed,
    )
    assert answers(log, f"nginx:valid=1s:use-stale={reasons}") == expected
