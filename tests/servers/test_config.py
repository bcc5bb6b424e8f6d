import pytest

from cachebench import CachebenchError, replay
from cachebench.servers.config import load_server
from cachebench.servers.nginx import Rule, Zone
from cachebench.servers.spelling import parse_seconds
from tests.helpers import make_trace
from tests.servers.logs import log_of, reads

NGINX = """
http {
    proxy_cache_path /a keys_zone=api:1m;
    proxy_cache_path /b levels=1:2 keys_zone=site:384k max_size=1g inactive=1h30m manager_files=500;
    proxy_cache_valid 5s;
    proxy_cache_min_uses 2;
    server {
        proxy_cache site;
        location /api/ { proxy_cache api; }
        location /admin/ { proxy_cache off; }
        location / {
            proxy_cache_valid 200 302 10m;
            proxy_cache_valid 404 1m;
            proxy_ignore_headers Set-Cookie Cache-Control;
        }
    }
}
"""
TRACE = log_of(reads((0, "a"), (1, "a"), (2, "a")))


@pytest.fixture
def conf(tmp_path):
    def written(text):
        (tmp_path / "server.conf").write_text(text)
        return tmp_path / "server.conf"

    return written


def test_each_location_has_the_settings_in_force_there(conf):
    server = load_server(conf(NGINX)).server
    assert server.zones == (
        Zone("api", keys_zone="1m"),
        Zone("site", 2**30, "1h30m", "384k", manager_files=500),
    )
    assert server.rules == (
        Rule("api", "5s", 2),
        Rule("site", "200 302 10m+404 1m", 2, ignore_headers="Set-Cookie Cache-Control"),
    )
    assert server.typed() == "nginx:min-uses=2"


@pytest.mark.parametrize(
    ("limit", "size"), [("2m", 2 * 10**6), ("2MB", 2 * 2**20), ("1gb", 2**30), ("0", None)]
)
def test_redis_has_its_own_units_and_its_last_word_counts(conf, limit, size):
    text = f"maxmemory 1\nmaxmemory-policy ALLKEYS-LFU\nlfu-decay-time 5\nmaxmemory {limit}\n"
    found = load_server(conf(text))
    assert found.policy == "redis:maxmemory-policy=allkeys-lfu:lfu-decay-time=5"
    assert found.max_bytes == size


def test_flags_override_only_what_they_name(conf):
    (score,) = replay(TRACE, "1MiB", "nginx:min-uses=1:inactive=10m", config=conf(NGINX)).scores
    assert [rule.min_uses for rule in score.rule.rules] == [1, 1]
    assert [(zone.inactive, zone.keys_zone) for zone in score.rule.zones] == [
        ("10m", "1m"),
        ("10m", "384k"),
    ]
    limited = conf(NGINX.replace("api:1m", "api:1m max_size=1g"))
    (score,) = replay(TRACE, policies="lru", config=limited).scores
    assert score.capacity.amount == 2**31


def test_an_nginx_without_a_cache_gives_no_server(conf):
    assert load_server(conf("http { server { listen 80; } }")) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("proxy_cache_path /a;", "line 1: proxy_cache_path needs keys_zone"),
        ("proxy_cache_path /a keys_zone=a:1m max_size=big;", "in place of 'big'"),
        ("proxy_cache_path /a keys_zone=a:1m inactive=soon;", "line 1: inactive=soon"),
        ("maxmemory 1gb\nmaxmemory-samples many", "line 2: maxmemory-samples needs a whole"),
        ("maxmemory-policy allkeys-lur", "Did you mean allkeys-l"),
    ],
)
def test_a_bad_file_is_named(conf, text, message):
    with pytest.raises(CachebenchError, match=message):
        load_server(conf(text))


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("10m", 600), ("10min", 600), ("1h30m", 5400), ("1M", 30 * 86400), ("50ms", 0.05)],
)
def test_times_are_read_as_the_servers_read_them(text, seconds):
    assert parse_seconds(text) == seconds


@pytest.mark.parametrize(
    ("trace", "capacity", "policy", "options", "message"),
    [
        (make_trace("aa"), 1, "redis", {}, "runs on a clock"),
        (TRACE, 10, "memcached", {}, "-c in bytes"),
        (TRACE, "1MiB", "nginx:valid=600 1m", {}, "valid=600 1m"),
        (TRACE, "1MiB", "nginx:keys-zone=4k", {}, "keys-zone=4k"),
        (TRACE, "1MiB", "memcached:growth-factor=1", {}, "above 1"),
        (TRACE, "1MiB", "varnish", {"ttl": "5s"}, "--ttl"),
        (TRACE, "1MiB", "redis", {"idle": "5s"}, "--idle"),
    ],
)
def test_what_a_server_cannot_do_is_refused(trace, capacity, policy, options, message):
    with pytest.raises(CachebenchError, match=message):
        replay(trace, capacity, policy, **options)
