"""What tune writes, put to the real nginx and varnishd."""

from http.client import HTTPConnection
from random import Random

import polars as pl
import pytest

from cachebench import read_trace, replay, tune
from cachebench.analysis.tuning.advisors import choose_advisor
from cachebench.analysis.tuning.bench import Bench
from cachebench.analysis.tuning.keys import KeyChange
from cachebench.analysis.tuning.plans import MEMORY, plan_of
from cachebench.analysis.tuning.web.maps import map_lines
from cachebench.analysis.tuning.web.nginx_plans import SPLIT
from cachebench.analysis.tuning.web.vcl import vcl_lines
from tests.analysis.tuning.sites import (
    BRIEF,
    FORMAT,
    needs,
    nginx_site,
    random_nginx,
    random_vcl,
    write_log,
)
from validation.servers.advice import Site
from validation.servers.processes import LOOPBACK

_PARAMS = ("utm_source=a", "utm_x=", "fbclid=1", "xfbclid=1", "a=2", "a=1", "b.c=utm_x=1", "bxc=")


def urls():
    random = Random(0)
    queries = ("&".join(random.sample(_PARAMS, random.randrange(6))) for _ in range(300))
    paths = ("/", "/p", "/P/q/", "/p//")
    return sorted({f"{random.choice(paths)}?{query}".removesuffix("?") for query in queries})


def echoed(site):
    with site.running():
        connection = HTTPConnection(LOOPBACK, site.port)
        for url in urls():
            connection.request("GET", url)
            response = connection.getresponse()
            response.read()
            yield response.headers["X-Key"]
        connection.close()


def test_nginx_makes_the_key_that_was_measured(tmp_path):
    needs("nginx")
    change = KeyChange(("fbclid", "utm_*"), (("a", "b.c"), ("a", "b.c", "bxc")), slashes=True)
    trace = read_trace(pl.DataFrame({"key": urls()}))
    maps = "\n".join(map_lines(change, trace, "$request_uri", "changed"))
    site = nginx_site(tmp_path, maps, "add_header X-Key $changed; return 204;")
    assert list(echoed(site)) == change.apply(pl.Series(urls())).to_list()


def test_varnish_makes_the_key_that_was_measured(tmp_path):
    needs("varnish")
    change = KeyChange(("fbclid", "utm_*"), sorts=True, slashes=True, case=True)
    echo = [
        "sub vcl_recv { return (synth(204)); }",
        "sub vcl_synth { set resp.http.X-Key = req.url; return (deliver); }",
    ]
    text = "\n".join(["vcl 4.1;", "backend default none;", *vcl_lines(change, {}), *echo])
    site = Site.of("default.vcl", text, tmp_path)
    assert list(echoed(site)) == change.apply(pl.Series(urls())).to_list()


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("shop") / "access.log", BRIEF)


def follow(site, log, diff, promised, policy=None, capacity=None):
    """The server must accept it, and a replay of the patched files must keep its promise."""
    files = {path: path.read_bytes() for path in site.config.parent.iterdir() if path.is_file()}
    site.apply(diff)
    (score,) = replay(log, capacity, policy, config=site.config, log_format=FORMAT).scores
    assert score.misses == promised.misses, diff
    for path, content in files.items():
        path.write_bytes(content)


def follow_random_plans(seed, site, log, policy=None, capacity=None):
    """Any mixture of levers and settings, not only the one that wins on this log."""
    random = Random(seed)
    options = {"config": site.config, "log_format": FORMAT, "max_age": random.choice([None, "40s"])}
    advisor = choose_advisor(log, policy, capacity, options)
    bench = Bench(advisor, advisor.trace, None, 0, 1)
    plans = [each.plan for each in advisor.proposals(bench.score({}), bench.by_key())]
    for zone in () if site.is_varnish else advisor.limits:
        knobs = advisor.knobs(zone) | {MEMORY: [2**20, 2**31]}
        plans += [plan_of({name: random.choice(v)}, zone) for name, v in knobs.items() if v]
    alone = [plan for plan in plans if any(at.name == SPLIT for at in plan)]
    mixed = {}
    for plan in random.sample(plans, len(plans) * 2 // 3):
        if plan not in alone and advisor.patch(mixed | plan) is not None:
            mixed |= plan
    assert advisor.patch(mixed).text
    for plan in (mixed, *alone[:1]):
        follow(site, log, advisor.patch(plan).text, bench.score(plan), policy, capacity)


@pytest.mark.parametrize("seed", range(8))
def test_nginx_accepts_any_diff(seed, log, tmp_path):
    needs("nginx")
    follow_random_plans(seed, random_nginx(seed, tmp_path), log)


@pytest.mark.parametrize("seed", range(3))
def test_varnish_accepts_any_diff(seed, log, tmp_path):
    needs("varnish")
    today = "varnish:default-ttl=5s:default-grace=1s", "16m"
    follow_random_plans(seed, random_vcl(seed, tmp_path), log, *today)


def test_nginx_accepts_the_advice_and_a_location_for_one_path(log, tmp_path):
    needs("nginx")
    site = nginx_site(tmp_path, location="proxy_cache_valid 3s;")
    tuning = tune(log, config=site.config, log_format=FORMAT)
    split = next(lever for lever in tuning.levers if lever.title.startswith("keep /p/*"))
    for change in (*tuning.results, split):
        follow(site, log, change.diff, change.score)


def test_varnish_starts_with_the_least_memory(log, tmp_path):
    needs("varnish")
    least = tune(log, "varnish", "unlimited", target_miss="90%", log_format=FORMAT).least_memory
    with random_vcl(0, tmp_path).running(least.config.splitlines()[0]):
        assert least.score.capacity.amount < 2 * 2**20
