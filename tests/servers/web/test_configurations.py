"""What is said of a configuration that the log or the model falls short of, or that is broken."""

import random
import re
from pathlib import Path

import polars as pl
import pytest

from cachebench import CachebenchError, replay
from cachebench.servers.config import load_server
from cachebench.servers.http import regexes, values
from tests.servers.web.logs import access_log, answers, nginx_conf, served, vcl

CONFIGS = Path(__file__).parent / "configs"
LOG = access_log("/a/1.png?page=1", "/old/2", "/c/3", "/a/1.png?page=1", host="shop.test")
CHECKED = access_log(*({"upstream_cache_status": each} for each in ("MISS", "BYPASS", "HIT")))


def warnings_of(log, config):
    return " ".join(replay(log, "1m", config=config).warnings)


@pytest.mark.parametrize(
    ("location", "http", "said"),
    [
        (
            "proxy_cache_key $uri$cookie_id;",
            "",
            r'lacks \$cookie_id, for proxy_cache_key.*"\$cookie_id"',
        ),
        ("proxy_cache_key $m;", "map $http_x_a $m { default 1; }", r"lacks \$http_x_a"),
        ("if ($http_x_a) { set $k 1; } proxy_cache_key $k;", "", r"lacks \$http_x_a"),
        ("proxy_cache_bypass $http_x_a;", "", r"lacks \$http_x_a.*logged cache status"),
        (
            "proxy_cache_key $s;",
            "split_clients $uri $s { * a; }",
            r"not modelled.*split_clients \$s",
        ),
        (
            "proxy_cache_methods GET POST;",
            "",
            "not modelled.*proxy_cache_methods GET POST .*line 3",
        ),
        ("access_by_lua_block { os.exit() }", "", "not modelled.*access_by_lua_block"),
        ("gzip on;", "", r"lacks \$upstream_response_length"),
        ("proxy_cache off;", "", "none of the log's requests"),
    ],
)
def test_what_nginx_needs_and_a_replay_lacks_is_named(tmp_path, location, http, said):
    assert re.search(said, warnings_of(CHECKED, nginx_conf(tmp_path, location, http)))


def test_what_does_not_bear_on_the_cache_is_not_named(tmp_path):
    idle = "set $id $http_x_id; if ($scheme != http) { return 301 /; } add_header A $http_a;"
    config = nginx_conf(tmp_path, idle + "proxy_cache_bypass $arg_a;", "map $http_b $b { a b; }")
    assert served(CHECKED, config)[1].source.warnings == ()


def test_a_logged_variable_stands_in_for_what_it_is_made_from(tmp_path):
    config = nginx_conf(tmp_path, "proxy_cache_key $plan;", "map $cookie_id $plan { default a; }")
    assert answers(access_log(*({"plan": each} for each in "aba")), config) == "miss miss hit"


def test_a_log_without_hosts_belongs_to_the_server_that_writes_its_file(tmp_path):
    sites = (
        f"server {{ access_log /log/{name}.log; proxy_cache {name}; "
        "location / { proxy_pass http://origin; } }"
        f"proxy_cache_path /{name} keys_zone={name}:1m;"
        for name in ("shop", "blog")
    )
    (tmp_path / "nginx.conf").write_text("\n".join(sites))
    (tmp_path / "blog.log.1").write_text(
        '::1 - - [01/Jan/2027:00:00:00 +0000] "GET / HTTP/1.1" 200 9 "-" "-"\n'
    )
    (score,) = replay(tmp_path / "blog.log.1", config=tmp_path / "nginx.conf").scores
    assert [group.name for group in score.groups] == ["blog"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "sub vcl_hash { hash_data(req.http.X-Plan); }",
            r'lacks %\{X-Plan\}i.*varnishncsa -F .*"%\{X-Plan\}i"',
        ),
        (
            "sub vcl_recv { set req.url = urlplus.tidy(req.url); }",
            r"not modelled.*urlplus.tidy\(\)",
        ),
        (
            'sub vcl_recv { if (req.method == "BAN") { ban("a"); } }',
            r"not modelled.*ban\(\).*line 2",
        ),
        ("sub vcl_backend_response { set beresp.do_esi = true; }", "not modelled.*do_esi"),
        ("sub vcl_hit { return (pass); }", r"not modelled.*return \(pass\) in vcl_hit"),
        ('sub vcl_recv { C{ system("false"); }C }', "not modelled.*inline C"),
        (
            "sub vcl_backend_response { if (beresp.http.Content-Type) { set beresp.ttl = 1s; } }",
            r"lacks %\{Content-Type\}o",
        ),
    ],
)
def test_what_a_vcl_needs_and_a_replay_lacks_is_named(tmp_path, text, said):
    assert re.search(said, warnings_of(CHECKED, vcl(tmp_path, text)))


def test_a_logged_pass_counts_only_where_the_vcl_rests_on_what_is_not_logged(tmp_path):
    log = access_log(*({"upstream_cache_status": each} for each in ("miss", "pass", "hit")))
    assert answers(log, vcl(tmp_path, "")) == "miss miss hit"
    assert answers(log, vcl(tmp_path, "sub vcl_recv { return (hash); }")) == "miss hit hit"


@pytest.mark.parametrize(
    ("location", "http", "error"),
    [
        ('location ~ "^/(a|aa)+\\1$" {}', "", "line 3: the regular expression .* backtracks"),
        ('location ~ "(((a{999}){999}){999})" {}', "", "100,000 repeats"),
        ('location ~ "(" {}', "", "line 3: .* cannot be read"),
        ("proxy_cache_key $a;", "map $b $a { a b; } map $a $b { a b; }", "limit of 50"),
        ("set $a $uri;" + "set $a $a$a;" * 40, "", "grow beyond the limit"),
        ("proxy_cache y;", "", "no proxy_cache_path has the zone y"),
        ("if ($a = b c) {}", "", "line 3: if needs"),
    ],
)
def test_an_nginx_conf_that_asks_too_much_is_refused(tmp_path, monkeypatch, location, http, error):
    monkeypatch.setattr(regexes, "MATCH_SECONDS", 0.01)
    monkeypatch.setattr(values, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(CachebenchError, match=error):
        replay(access_log(f"/{'a' * 60}!"), config=nginx_conf(tmp_path, location, http))


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("sub vcl_recv { call a; } sub a { call a; }", "limit of 64"),
        ("sub vcl_recv { if (" + "(" * 99 + "true" + ")" * 99 + ") {} }", "limit of 32"),
        ('sub vcl_recv { set req.url = "a; }', "line 2: .* not closed"),
        ('include "default.vcl";', "includes pass the limit"),
        (
            "sub vcl_recv { call a0; }"
            + "".join(f"sub a{n} {{ call a{n + 1}; call a{n + 1}; }}" for n in range(40)),
            "passed its limit",
        ),
    ],
)
def test_a_vcl_that_asks_too_much_is_refused(tmp_path, monkeypatch, text, error):
    monkeypatch.setattr(regexes, "LEAST_SECONDS", 0.1)
    with pytest.raises(CachebenchError, match=error):
        replay(LOG, config=vcl(tmp_path, text))


def test_a_cycle_of_rewrites_reaches_no_cache(tmp_path):
    config = nginx_conf(tmp_path, "location /old { rewrite ^ /old last; }")
    assert served(LOG, config)[1].requests == 3


@pytest.mark.parametrize(
    "pattern",
    [
        r"\.(png|css)$",
        r"(?i)^/A[^/]*/\d{2}",
        r"[[:digit:]]\b",
        r"\<1",
        r"(?<!1)2",
        r"1++1",
        r"\Q.\E",
    ],
)
def test_many_texts_match_as_a_few_do(pattern):
    texts = pl.Series([f"/a{n % 3 * '<'}{n}/{n}.{('png', 'js')[n % 2]}" for n in range(2100)])
    regex = regexes.Regex(pattern, regexes.Budget(0))
    assert regex.finds(texts)[:200].equals(regex.finds(texts[:200]))


@pytest.mark.parametrize("name", ["styles.conf", "styles.vcl"])
def test_a_mangled_configuration_gives_a_result_or_a_clear_error(tmp_path, name, rounds=15):
    words, chance = re.findall(r"\w+|\s+|.", (CONFIGS / name).read_text()), random.Random(1)
    names, results = [word for word in words if word[0].isalnum()], 0
    for _ in range(rounds):
        mangled = list(words)
        for place in chance.sample(range(len(words)), 2):
            kin = names if words[place][0].isalnum() else words
            mangled[place] = chance.choice(["", chance.choice(kin), "9" * 30, "é\0"])
        (tmp_path / name).write_text("".join(mangled))
        try:
            results += bool(load_server(tmp_path / name) and served(LOG, tmp_path / name))
        except CachebenchError as error:
            assert name in str(error)
    assert 0 < results < rounds


def test_cookies_that_another_vcl_rewrote_are_noticed(tmp_path):
    log = access_log({"http_cookie": ""}, {"http_cookie": "a=1"}, sent_http_cache_control="-")
    assert "as another VCL rewrote it" in warnings_of(log, vcl(tmp_path, ""))
    trims = 'sub vcl_recv { set req.http.Cookie = regsub(req.http.Cookie, "_ga=1", ""); }'
    assert "rewrote" not in warnings_of(log, vcl(tmp_path, trims))


@pytest.mark.parametrize(
    ("text", "gzipped", "said"),
    [
        ("set beresp.do_gzip = true;", 8000, "sets do_gzip"),
        ("set beresp.do_gzip = true;", 1000, None),
        ("set beresp.do_gzip = true;", 8023, None),
        ("set beresp.do_gzip = false;", 1000, "turns do_gzip off"),
        ("set beresp.do_gzip = false;", 8000, None),
        ("if (beresp.http.Content-Type) { set beresp.do_gzip = true; }", 8000, "sets do_gzip"),
        ("if (beresp.http.Content-Type) { set beresp.do_gzip = true; }", 1000, None),
        ('if (bereq.url == "/b") { set beresp.do_gzip = true; }', 8000, None),
        ("", 1000, None),
    ],
)
def test_a_do_gzip_that_the_logged_sizes_contradict_is_named(tmp_path, text, gzipped, said):
    gzip = {"http_accept_encoding": "gzip", "body_bytes_sent": gzipped}
    log = access_log("/a", gzip, "/b", body_bytes_sent=8000)
    warnings = warnings_of(log, vcl(tmp_path, f"sub vcl_backend_response {{ {text} }}"))
    assert said in warnings if said else "do_gzip" not in warnings


def test_a_uri_that_is_logged_after_a_redirect_is_noticed(tmp_path):
    front = "location /p { try_files $uri /index.php; }"
    config = nginx_conf(tmp_path, front, "log_format a '$msec $uri $status'; access_log a.log a;")
    assert "lacks $request_uri" in warnings_of(CHECKED, config)
