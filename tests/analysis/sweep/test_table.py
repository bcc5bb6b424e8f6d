import statistics
from dataclasses import replace
from pathlib import Path
from unittest import mock

import polars as pl
import pytest

from cachebench import replay, sweep, synthesize
from cachebench.analysis.sweep import replaying
from cachebench.analysis.sweep.result import digest
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import InputError, OptionError, OutputError
from cachebench.traffic.fitting import selection
from tests.analysis.sweep.scripted import Scripted
from tests.analysis.sweep.support import write_log
from tests.helpers import cli

pytestmark = pytest.mark.usefixtures("replayed")


@pytest.mark.parametrize(
    "options",
    [{}, {"warmup": "20%", "seed": 3}, {"holdout": "50%", "family": "poisson"}, {"sample": "50%"}],
)
def test_each_traces_rows_are_those_of_its_replay(logs, options):
    cells = ("10%,20,2kB", "random,optimal,lru")
    table = sweep(logs, *cells, **options).to_polars()
    alone = pl.concat(replay(log, *cells, **options).to_polars() for log in logs)
    assert table.select(alone.columns).equals(alone)
    assert table["trace"].to_list() == [log for log in logs for _ in range(9)]
    assert table["capacity_asked"].to_list()[:9:3] == ["10%", "20", "2kB"]


@pytest.mark.parametrize("options", [{"ttl": "20s"}, {"idle": "9s", "admit": "second-hit"}])
def test_the_flags_of_the_cache_reach_every_replay(logs, options):
    cells = ("10,unlimited", "lru,sieve")
    flags = [part for name, value in options.items() for part in (f"--{name}", value)]
    rows = cli("sweep", *logs, "-c", cells[0], "-p", cells[1], *flags, "--json").json["results"]
    alone = [score.misses for log in logs for score in replay(log, *cells, **options).scores]
    assert [row["misses"] for row in rows] == alone
    assert alone != sweep(logs, *cells).to_polars()["misses"].to_list()


def test_a_list_of_times_to_live_is_refused(logs):
    with pytest.raises(OptionError, match="one --ttl"):
        sweep(logs, ttl="1s,2s")


def test_timer_policies_are_marked_and_ranked_after_the_others(logs):
    result = sweep(logs, "10", "threshold,fifo,lru", family="poisson")
    assert result.summary["reduction"].arg_max() == 0
    rows = [line.split()[0] for line in repr(result).splitlines() if line.endswith("%")]
    assert rows == ["lru", "fifo", "threshold*"]
    assert "* Holds the capacity only on average" in repr(result)


def test_a_trace_is_read_and_fitted_once_for_all_its_cells(logs):
    with (
        mock.patch.object(replaying, "replay", wraps=replay) as reads,
        mock.patch.object(selection, "fit_scale", wraps=selection.fit_scale) as fits,
    ):
        result = sweep(logs[:2], "5,10,20", "optimal,static,lru", family="poisson", jobs=1)
    assert (reads.call_count, fits.call_count, result.to_polars().height) == (2, 2, 18)


def test_the_summary_is_the_mean_and_spread_of_the_cut_against_lru(logs):
    result = sweep(logs, "10%", "fifo,belady")
    alone = [replay(log, "10%", "lru,belady") for log in logs]
    cuts = [1 - one.miss_ratio("belady") / one.miss_ratio("lru") for one in alone]
    deciles = statistics.quantiles(cuts, n=10, method="inclusive")
    misses = statistics.mean(one.miss_ratio("belady") for one in alone)
    assert result.summary["policy"].to_list() == ["fifo", "belady"]
    assert result.summary.row(1, named=True) == pytest.approx(
        {
            "capacity_asked": "10%",
            "policy": "belady",
            "knowledge": "future",
            "traces": 3,
            "miss_ratio": misses,
            "miss_ratio_sd": None,
            "fetch_ratio": misses,
            "peak_ratio": 1.0,
            "reduction": statistics.mean(cuts),
            "reduction_std": statistics.stdev(cuts),
            "reduction_p10": deciles[0],
            "reduction_median": deciles[4],
            "reduction_p90": deciles[8],
        }
    )


def test_with_costs_the_policies_are_ranked_by_cost(logs):
    """A few dear keys come round slowly among cheap ones, each of which is wanted twice."""
    keys = [key for n in range(300) for key in (f"dear{n % 8}", n, n + 1000, n, n + 1000)]
    rows = (f"{time},{key},{99 if 'dear' in str(key) else 1}\n" for time, key in enumerate(keys))
    Path("costs.csv").write_text("time,key,price\n" + "".join(rows))
    result = sweep("costs.csv", 9, "lru,gdsf", cost_col="price")
    lru, gdsf = replay("costs.csv", 9, "lru,gdsf", cost_col="price").scores
    assert gdsf.misses > lru.misses
    assert result.summary["reduction"][1] == pytest.approx(1 - gdsf.misses / lru.misses)
    cut = 1 - gdsf.cost_miss_ratio / lru.cost_miss_ratio
    assert result.summary["cost_reduction"][1] == pytest.approx(cut)
    assert "the best online policy is gdsf." in repr(result)
    assert f"{cut:.1%}" in repr(result)
    assert result.plot().axes[0].get_xlabel() == "share of LRU's cost avoided"


def test_seeds_give_a_column_and_error_bars(logs):
    result = sweep(logs, "5..40:4", "random", seeds=3)
    spreads = result.to_polars().filter(capacity=5)["miss_ratio_sd"]
    assert result.summary["miss_ratio_sd"][0] == pytest.approx((spreads**2).sum() ** 0.5 / 3)
    assert f"{result.summary['miss_ratio_sd'][0]:.2%}" in repr(result)
    assert len(result.plot().axes[0].containers) == 1
    assert "fetches" not in repr(result)


def test_fetches_have_no_mean_if_those_of_one_trace_are_not_counted(logs):
    result = sweep(logs, 10, "lru")
    first, *rest = result.finished
    uncounted = replace(first, rows=first.rows.with_columns(fetches=None))
    result = replace(result, finished=(uncounted, *rest))
    assert result.summary["fetch_ratio"].to_list() == [None]
    assert "not counted" in repr(result)


def test_capacities_that_come_to_one_size_each_have_their_rows(logs):
    table = sweep(logs[0], "0.1%,0.2%,1", "lru").to_polars()
    assert table.select("capacity_asked", "capacity").rows() == [("0.1%", 1), ("0.2%", 1), ("1", 1)]


@pytest.mark.parametrize("asked", ["0.001%..33.3%:7", "3..1k:6", "1001B,1.5KiB,3MB,1GiB"])
def test_capacities_are_spelled_without_loss(logs, asked):
    spelled = sweep(logs[0], asked, "lru").to_polars()["capacity_asked"]
    assert [one.resolve(10**12) for one in parse_capacities(spelled)] == [
        one.resolve(10**12) for one in parse_capacities(asked)
    ]


def test_a_trace_on_which_lru_never_misses_has_no_cut(logs):
    Path("one.txt").write_text("a\n" * 10)
    result = sweep("one.txt", 1, "fifo", warmup=1)
    assert result.summary["reduction"].to_list() == [None]
    assert "No clock in one.txt" in repr(result)
    assert result.plot().axes


def test_a_file_named_twice_counts_once(logs, replayed):
    sweep(["./a.csv", Path("a.csv").resolve(), "a.csv"], 5, "lru")
    assert replayed == ["a.csv"]


def test_a_bad_trace_is_reported_and_the_rest_are_saved(logs):
    Path("bad.csv.gz").write_bytes(b"\x1f\x8b\x08")
    run = cli("sweep", "bad.csv.gz", "gone.csv", *logs, "-p", "lru", "-o", "r.parquet")
    assert run.status == 1
    assert "Swept 3 traces; 2 more failed" in run.out
    assert [line.split(": ")[1] for line in run.err.splitlines()] == ["bad.csv.gz", "gone.csv"]
    assert pl.read_parquet("r.parquet")["trace"].to_list() == logs


def test_one_cause_of_every_failure_is_said_once(logs):
    with pytest.raises(InputError, match=r"no trace could be replayed.\na.csv and 2 more: .*nope"):
        sweep(logs, 5, "lru", key_col="nope", output="r.parquet")
    assert sorted(path.name for path in Path().iterdir()) == logs


def test_the_messages_of_many_traces_take_a_few_lines():
    lines = digest((f"t{n}", f"message {n // 2}") for n in range(100))
    assert (lines[0], lines[10:]) == (
        "t0 and 1 more: message 0",
        ["40 more messages are not shown."],
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "lur"], "Did you mean lru"),
        (["-c", "0"], "above 0"),
        (["--warmup", "soon"], "--warmup soon"),
        (["--model", "gone.parquet"], "gone.parquet"),
        (["--family", "nope"], "unknown family"),
        (["--sample", "200%"], "--sample 200%"),
        (["-"], "reads files"),
        (["-o", "a.csv"], "also read"),
        (["-o", "r.html"], "extension"),
        (["-o", "r.parquet", "-o", "s.parquet"], "two .parquet"),
    ],
)
def test_a_bad_flag_is_refused_before_any_replay(logs, replayed, arguments, cause):
    run = cli("sweep", *logs, *arguments)
    assert (run.status, run.out, replayed) == (2, "", [])
    assert cause in run.err


def test_what_cannot_reach_another_process_is_refused(logs):
    trace = synthesize(family="poisson", zipf=1, items=5, requests=20)
    with pytest.raises(OptionError, match="reads files"):
        sweep([trace], 5, "lru")
    with pytest.raises(OptionError, match="from files"):
        sweep(logs, 5, [Scripted])
    with pytest.raises(TypeError, match="key_column"):
        sweep(logs, 5, "lru", key_column="key")
    with pytest.raises(OutputError, match="extension"):
        sweep(logs, 5, "lru", output="r.csv")


def test_json_csv_and_parquet_hold_the_same_rows(logs):
    printed = cli("sweep", *logs, "-p", "lru,arc", "-o", "r.parquet", "-o", "r.csv", "--json").json
    assert len(printed["results"]) == 6
    assert pl.read_parquet("r.parquet").to_dicts() == printed["results"]
    assert pl.read_csv("r.csv").to_dicts() == printed["results"]
    assert [(one["name"], one["requests"]) for one in printed["traces"]] == [(n, 600) for n in logs]


def test_a_file_name_stays_text(logs):
    name = write_log("=[red]\x1b[0m.csv")
    with Path(name).open("a") as file:
        file.write("never,a,1\n")
    run = cli("sweep", name, "-p", "lru", "-o", "r.csv")
    assert r"Rows were skipped in =[red]\x1b[0m.csv" in run.out
    assert pl.read_csv("r.csv")["trace"].item() == f"'{name}"


def test_a_policy_that_knows_more_is_never_named_the_best(logs):
    result = sweep(logs, 10, "belady,static,lfu,lru", family="poisson")
    assert "At 10 items, the best online policy is lfu." in repr(result)
    assert "Hindsight flatters" in repr(result)


def test_a_range_of_capacities_is_drawn_as_mean_curves(logs):
    result = sweep(logs, "20,5,10,40", "lru,belady")
    misses, cuts = result.plot().axes
    belady = result.summary.filter(policy="belady").sort(pl.col("capacity_asked").cast(int))
    assert misses.lines[1].get_label() == "belady (future)"
    assert misses.lines[1].get_xdata().tolist() == [5, 10, 20, 40]
    assert misses.lines[1].get_ydata().tolist() == belady["miss_ratio"].to_list()
    assert cuts.lines[1].get_ydata().tolist() == belady["reduction"].to_list()


def test_a_few_capacities_are_drawn_as_spreads(logs):
    result = sweep(logs, "10%,1kB", "lru,belady")
    shares, in_bytes = result.plot().axes
    assert (shares.get_title(), in_bytes.get_title()) == ("At 10% of the items", "At 1,000 B")
    assert shares.lines[-1].get_xdata() == result.summary["reduction"][1]


def test_a_picture_without_capacities_covers_a_range(logs):
    assert cli("sweep", *logs, "-p", "lru", "-o", "c.svg", "-o", "c.png").status == 0
    assert "Means over 3 traces" in Path("c.svg").read_text()
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
