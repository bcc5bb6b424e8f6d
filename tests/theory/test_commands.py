import json

import polars as pl
import pytest

from tests.helpers import ROOT, cli

LAW = ("--family", "pareto", "--shape", 2, "--zipf", 0.5)
LOG = ROOT / "traces" / "access.log.gz"


def test_predict_prints_the_fields_of_the_contract():
    printed = cli("predict", *LAW, "--json").json
    first = printed["results"][0]
    assert (printed["schema"], printed["warnings"], len(printed["results"])) == (1, [], 7)
    assert (first["policy"], first["capacity"]) == ("optimal", 0.1)
    assert first["threshold"] == pytest.approx(3.65148, abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "opening"),
    [
        ([], "Holding 10% of the items, the optimal policy misses 63.5%"),
        (["--items", "1k", "-c", "1,10,100,1k"], "Holding 100 items"),
        (["--items", "1k", "--target-miss", "65%"], "To miss 65% of requests"),
    ],
)
def test_predict_leads_with_the_answer_and_saves_its_table(flags, opening, tmp_path):
    finished = cli("predict", *LAW, *flags, "-o", tmp_path / "out.csv")
    assert finished.out.startswith(opening)
    assert pl.read_csv(tmp_path / "out.csv")["policy"].n_unique() == 7


def test_a_key_stays_text_in_a_spreadsheet_and_exact_elsewhere(tmp_path):
    keys = ["=1+1", "007", "[red]x", "@sum"]
    pl.DataFrame({"key": keys, "rate": [4.0, 3, 2, 1]}).write_csv(tmp_path / "rates.csv")
    saved = [f"-o{tmp_path}/timers.{kind}" for kind in ("csv", "parquet", "json")]
    finished = cli("timers", "--model", tmp_path / "rates.csv", "--family", "poisson", *saved)
    assert "[red]x" in finished.out
    assert pl.read_csv(tmp_path / "timers.csv")["key"].to_list() == [
        "'=1+1",
        "007",
        "[red]x",
        "'@sum",
    ]
    assert pl.read_parquet(tmp_path / "timers.parquet")["key"].to_list() == keys
    rows = json.loads((tmp_path / "timers.json").read_text())["timers"]
    assert [row["key"] for row in rows] == keys


def test_timers_from_a_log_lead_with_their_held_out_figures():
    finished = cli("timers", LOG, "-c", "1MiB", "-p", "ttl", "--family", "gamma")
    assert finished.out.startswith("Timers set on the first half of the log miss")
    assert "hindsight" in finished.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (LAW, "Say how many with --items"),
        ((*LAW, "--items", 9, "-c", "1,2"), "for one capacity"),
        ((*LAW, "--items", 9, "-p", "tll"), "Did you mean ttl?"),
        ((*LAW, "--items", 9, "--key-col", "url"), "--key-col is for reading a log"),
        ((LOG, "--zipf", 1), "a log gives its own keys"),
        ((LOG, "--sample", "50%"), "Give the whole log"),
        ((*LAW, "--items", 9, "--by", "key"), "finds its rules in a log"),
        ((LOG, "--by", "host"), "Give --by key"),
        ((LOG, "--by", "key", "-p", "prefetch"), "Leave out -p"),
        ((LOG, "--by", "key", "--time-col", "none"), "has no clock"),
        ((LOG, "--limit", 1), "span no time"),
        ((LOG, "--size-col", "none", "-c", "1MB"), "has no sizes"),
    ],
)
def test_timers_refuses_what_it_cannot_answer(flags, message):
    finished = cli("timers", *flags)
    assert finished.status == 2
    assert message in finished.err
