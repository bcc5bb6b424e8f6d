import polars as pl
import pytest

from tests.helpers import ROOT, cli

SAMPLE = ROOT / "traces" / "bursty.csv.gz"
RESULT_FIELDS = {
    *("policy", "capacity", "knowledge", "requests", "misses", "miss_ratio"),
    *("byte_miss_ratio", "fetches", "mean_occupancy", "peak_occupancy"),
}


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,key,size\n1,a,10\n2,b,30\n3,a,10\n4,b,30\n")
    return path


def test_the_json_has_the_promised_fields(log):
    result = cli("replay", log, "-c", "2,35B", "-p", "LRU,s3-fifo:small=0.2", "--json").json
    assert (result["schema"], result["model"], result["warnings"]) == (1, None, [])
    assert (
        result["trace"].items() >= {"requests": 4, "items": 2, "skipped": 0, "duration": 3}.items()
    )
    assert all(row.keys() >= RESULT_FIELDS and "seconds" not in row for row in result["results"])
    assert [(row["policy"], row["capacity"]) for row in result["results"]] == [
        (policy, capacity) for capacity in (2, 35) for policy in ("LRU", "s3-fifo:small=0.2")
    ]
    assert cli("replay", log, "-p", "lru", "--json", "--timings").json["results"][0]["seconds"] > 0


@pytest.mark.parametrize("flags", [[], ["-c", "1%..50%", "--window", "50%", "--holdout", "50%"]])
def test_the_output_fits_80_columns_and_repeats_byte_for_byte(flags):
    first, second = (cli("replay", SAMPLE, "--limit", "20k", *flags) for _ in range(2))
    assert first.status == 0 and first.out == second.out
    assert max(map(len, first.out.splitlines())) <= 80
    assert "LRU misses" in first.out


def test_saved_tables_hold_the_printed_figures(log, tmp_path):
    outputs = ("-o", tmp_path / "out.csv", "-o", tmp_path / "out.parquet")
    printed = cli("replay", log, "-c", "1,2", "-p", "lru,belady", "--json", *outputs).json
    for row in printed["results"]:
        assert row.pop("groups") is row.pop("nodes") is None
        row |= {f"misses_{cause}": count for cause, count in row.pop("misses_by_cause").items()}
    assert pl.read_parquet(tmp_path / "out.parquet").to_dicts() == printed["results"]
    assert pl.read_csv(tmp_path / "out.csv").to_dicts() == printed["results"]


@pytest.mark.parametrize(
    "rows", [["5,a"], ["5,a", "5,a", "5,b"], ["1,a", "2,b", "3,c"], ["1,a", "2,a", "3,a"]]
)
def test_every_policy_answers_for_the_smallest_traces(tmp_path, rows):
    path = tmp_path / "tiny.csv"
    path.write_text("\n".join(["time,key", *rows]))
    result = cli("replay", path, "-p", "all", "--json").json
    assert all(result["trace"]["items"] <= row["misses"] <= len(rows) for row in result["results"])
    assert cli("replay", path, "-p", "all").status == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-c", "0"], "-c 0: a cache must hold something"),
        (["--family", "pareto", "--shape", "0.5"], "--shape 0.5: pareto needs a shape above 1"),
        (["--family", "parto"], "Did you mean pareto?"),
        (["-p", "lur"], "Did you mean lru?"),
        (["-p", "s3-fifo:smal=0.2"], "Did you mean small?"),
        (["--key-col", "url"], "log.csv"),
        (["--model", "absent.parquet"], "absent.parquet"),
        (["-o", "out.txt"], "the extension chooses the format"),
    ],
)
def test_a_bad_flag_exits_2_with_a_message(log, flags, message):
    finished = cli("replay", log, *flags)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_an_empty_file_is_named(tmp_path):
    (tmp_path / "empty.csv").touch()
    finished = cli("replay", tmp_path / "empty.csv")
    assert finished.status == 2 and "empty.csv" in finished.err


def test_the_trace_is_never_written_over(log):
    before = log.read_text()
    assert cli("replay", log, "-p", "lru", "-o", log).status == 2
    assert log.read_text() == before


def test_a_file_name_reaches_the_terminal_as_text(log):
    odd = log.rename(log.with_name("[red]\x1b[2J.csv"))
    out = cli("replay", odd, "-p", "lru").out
    assert "[red]\\x1b[2J.csv" in out and "\x1b" not in out


def test_a_win_on_requests_that_costs_bytes_is_remarked():
    log = ROOT / "traces" / "access.log.gz"
    assert "gdsf misses more of the bytes" in cli("replay", log, "-c8MiB", "-pgdsf,lru").out
    assert "more of the bytes" not in cli("replay", log, "-c8MiB", "-ps3-fifo,lru").out


def test_that_remark_is_made_at_whichever_capacity_it_holds():
    out = cli("replay", ROOT / "traces" / "access.log.gz", "-c8MiB,100", "-pgdsf,lru").out
    assert "At 8 MiB, gdsf misses more of the bytes" in out


def test_a_window_is_at_least_one_request(log):
    (result,) = cli("replay", log, "-plru", "--window", "10%", "--json").json["results"]
    assert [window["requests"] for window in result["windows"]] == [1] * 4


def test_with_a_page_the_terminal_keeps_to_one_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = cli("replay", SAMPLE, "--limit", "3k", "-o", "report.html").out
    assert len(out.splitlines()) <= 30 and "report.html" in out


def test_a_recordings_page_is_of_the_servers_own_capacity(tmp_path):
    command = "replay", ROOT / "tests" / "io" / "recorder" / "recording-v1.parquet", "--json"
    assert cli(*command, "-o", tmp_path / "page.html").json == cli(*command).json
