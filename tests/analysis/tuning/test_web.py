"""Advice on a user's nginx.conf or VCL: what it changes, and what it must not."""

import re
from dataclasses import replace

import pytest

from cachebench import CachebenchError, replay, tune
from cachebench.analysis.tuning.advisors import choose_advisor
from tests.analysis.tuning.sites import BRIEF, FORMAT, nginx_site, write_log
from tests.helpers import ROOT, cli, shared

SAMPLE = ROOT / "traces" / "access.log.gz"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("shop") / "access.log", BRIEF)


def tuned(log, site, **options):
    return tune(log, config=site.config, log_format=FORMAT, **options)


def proposed(log, site, words, **options):
    """The first change with these words in its title, before any search."""
    advisor = choose_advisor(
        log, None, None, {"config": site.config, "log_format": FORMAT, **options}
    )
    (today,) = replay(advisor.trace, config=site.config).scores
    return next((each for each in advisor.proposals(today, today) if words in each.title), None)


def lever(tuning, words):
    return next(each for each in tuning.levers if words in each.title)


def added(change):
    return "\n".join(line for line in change.diff.splitlines() if line.startswith("+ "))


def test_only_tracking_is_dropped_unasked_and_nothing_gets_older(log, tmp_path):
    site = nginx_site(tmp_path)
    before = site.config.read_bytes()
    tuning = tuned(log, site)
    assert tuning.levers[0].kind == "key" or not tuning.levers[0].is_advised
    assert lever(tuning, "utm_*").is_advised
    assert lever(tuning, "leave cat out").needs == "answer"
    assert {each.needs for each in tuning.levers if each.kind in ("lifetime", "stale")} == {
        "max_age"
    }
    assert not any(re.search("valid|stale", added(choice)) for choice in tuning.results)
    assert site.config.read_bytes() == before
    assert proposed(log, site, "cat, ", drop_params="cat").needs is None


@pytest.mark.parametrize(
    ("server", "location"),
    [
        ("if ($cookie_session) { rewrite ^ /mobile$uri; }", ""),
        ("error_page 404 /missing.html;", ""),
        ("ssi on;", ""),
        ("", "add_header X-Part $1;"),
        ("set $key $host$request_uri;", "proxy_cache_key $key;"),
    ],
)
def test_a_key_that_may_not_bear_the_change_is_a_question(server, location, log, tmp_path):
    site = nginx_site(tmp_path, server=server, location=f"proxy_cache_valid 10s; {location}")
    assert proposed(log, site, "utm_*").needs == "answer"


def test_a_parameter_that_the_server_reads_or_the_origin_redirects_stays(log, tmp_path):
    site = nginx_site(tmp_path, server="proxy_set_header X-Campaign $arg_utm_campaign;")
    assert proposed(log, site, "utm_*") is None
    moved = write_log(tmp_path / "moved.log", BRIEF, lambda url: 301 if "fbclid" in url else 200)
    assert proposed(moved, nginx_site(tmp_path), "fbclid").needs == "answer"


def test_a_name_from_the_log_cannot_write_configuration(log, tmp_path):
    hostile = tmp_path / "hostile.log"
    hostile.write_text(log.read_text().replace("cat=", "<b>';}x{$y=").replace("/p/", "/p;{<b>/"))
    tuning = tuned(hostile, nginx_site(tmp_path))
    assert not any("<b>" in each.diff for each in (*tuning.results, *tuning.levers) if each.diff)
    tuning.save(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert page.index('id="change"') < page.index('id="key"') < page.index('id="evidence"')


def test_no_response_gets_older_than_asked_and_errors_keep_their_time(log, tmp_path):
    location = "proxy_cache_valid any 1s; proxy_cache_use_stale error;"
    site = nginx_site(tmp_path, location=location, path="inactive=5s")
    tuning = tuned(log, site, max_age="20s")
    assert tuning.worth_changing
    for change in (*tuning.results, *(each for each in tuning.levers if each.needs is None)):
        server = change.score.rule
        lifetimes = server.rules[0].lifetimes()
        assert lifetimes.get(200, 1) + int(server.zones[0].inactive.rstrip("s")) <= 20
        assert lifetimes[0] == 1


def test_a_line_that_another_zone_shares_is_not_edited(log, tmp_path):
    (tmp_path / "shared.conf").write_text("proxy_cache_min_uses 4; proxy_cache_valid 10s;\n")
    site = nginx_site(
        tmp_path,
        http="proxy_cache_path cache-other keys_zone=other:1m;",
        server="location /admin/ { proxy_pass http://a; proxy_cache other; include shared.conf; }",
        location="include shared.conf;",
    )
    tuning = tuned(log, site, max_age="1min")
    assert "proxy_cache_valid 200 1m;" in added(tuning.same_memory)
    assert not any("./shared.conf" in choice.diff for choice in tuning.results)


def test_revalidation_is_advised_where_the_log_shows_unchanged_responses(tmp_path):
    tagged, site = tmp_path / "tagged.log", nginx_site(tmp_path, location="proxy_cache_valid 1s;")
    log = write_log(tmp_path / "plain.log", replace(BRIEF, kinds=(1, 0, 0, 0), tracked=0))
    for tag, is_advised in ((lambda _: "same", True), (str, False)):
        lines = enumerate(log.read_text().splitlines())
        tagged.write_text("".join(f"{line} {tag(number)}\n" for number, line in lines))
        tuning = tune(tagged, config=site.config, log_format=f"{FORMAT} $upstream_http_etag")
        assert ("proxy_cache_revalidate on;" in tuning.same_memory.diff) == is_advised


def test_a_diff_needs_a_file_and_is_empty_without_advice(log, tmp_path):
    with pytest.raises(CachebenchError, match="--config"):
        tune(log, "lru", "unlimited", log_format=FORMAT).save(tmp_path / "changes.diff")
    files = [shared(f"production/web/blind-cookie.{end}") for end in ("log.xz", "conf")]
    output = cli("tune", files[0], "--config", files[1], "--json", "-o", tmp_path / "changes.diff")
    assert output.json["results"] == output.json["levers"] == []
    assert any("$cookie_session" in warning for warning in output.json["warnings"])
    assert (tmp_path / "changes.diff").read_text() == ""


def test_a_zone_that_the_model_does_not_reproduce_is_left_alone(tmp_path):
    text = shared("production/web/site-a.conf").read_text()
    (config := tmp_path / "nginx.conf").write_text(text.replace("200 5s", "200 1s"))
    tuning = tune(shared("production/web/site-a.log.xz"), config=config, limit=2500, warmup="30%")
    assert [zone.is_tuned for zone in tuning.current.zones[::2]] == [True, False]
    assert any("zone api" in warning for warning in tuning.warnings)
    for choice in tuning.results:
        assert choice.zones[2].limit == 2 * 2**20


def test_less_disk_is_not_advised_from_compressed_sizes():
    tuning = tune(shared("faults/gzip.log.xz"), config=shared("faults/gzip.conf"))
    assert all(choice.score.capacity.amount == 64 * 2**20 for choice in tuning.results)
    assert any("upstream_response_length" in warning for warning in tuning.warnings)


def test_the_least_disk_is_about_all_that_is_held(log, tmp_path):
    least = tuned(log, nginx_site(tmp_path, path="max_size=1g")).least_memory.score
    assert least.peak_occupancy <= 1.2 * least.capacity.amount < 2**25
    assert (
        least.misses
        <= replay(log, config=tmp_path / "nginx.conf", log_format=FORMAT).scores[0].misses
    )


def test_an_origins_stale_if_error_keeps_inactive_as_it_is():
    tuning = tune(shared("faults/stale-if-error.log.xz"), "nginx:inactive=5m", "16m")
    assert {choice.score.rule.inactive for choice in tuning.results} == {"5m"}


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("valid-any", "proxy_cache_valid 200 10m;"),
        ("big-zone", "keys_zone=z:1024m"),
        ("static-root", "proxy_cache_valid 200 1h;"),
    ],
)
def test_unusual_configurations_get_sound_lines(name, line):
    tuning = tune(SAMPLE, config=shared(f"faults/{name}.conf"), max_age="10min", limit=3000)
    assert line in tuning.same_memory.config


def test_a_sample_is_tuned_without_the_levers_that_it_cannot_show(log, tmp_path):
    tuning = tuned(log, nginx_site(tmp_path), sample="70%")
    assert {each.kind for each in tuning.levers} & {"key", "stale"} == {"stale"}
    assert any("--limit" in warning for warning in tuning.warnings)


def test_a_warm_log_is_scored_only_once_a_longer_life_has_filled_the_cache():
    files = [shared(f"production/web/micro-plain.{end}") for end in ("log.xz", "conf")]
    advisors = (
        choose_advisor(files[0], None, None, {"config": files[1], "max_age": age})
        for age in (None, "15s", "1h")
    )
    assert [advisor.warmup() for advisor in advisors] == ["5%", "20%", "50%"]


def test_a_cache_that_stores_nothing_keeps_its_disk(log, tmp_path):
    site = nginx_site(tmp_path, location="proxy_cache_valid 1m; proxy_buffering off;")
    assert tuned(log, site).recommended is None


def test_a_fleets_logs_are_named_as_the_reason_for_no_advice():
    logs = [shared(f"production/web/fleet-rr.edge{node}.log.xz") for node in range(3)]
    tuning = tune(logs, config=shared("production/web/fleet-rr.conf"))
    assert any("--route" in reason for reason in tuning.withheld)


def test_a_configuration_without_a_cache_is_not_tuned_as_some_other_cache(tmp_path):
    (config := tmp_path / "nginx.conf").write_text("http { server { location / { } } }")
    with pytest.raises(CachebenchError, match="sets up no cache"):
        tune(SAMPLE, config=config)


def test_what_the_log_lacks_is_said_once_and_each_log_format_has_it():
    run = shared("production/web/blind-cookie.conf")
    tuning = tune(run.with_suffix(".log.xz"), config=run)
    assert sum("lacks $cookie_session" in text for text in tuning.warnings) == 1
    formats = [text for text in tuning.warnings if "log_format" in text]
    assert formats and all('"$cookie_session"' in text for text in formats)
