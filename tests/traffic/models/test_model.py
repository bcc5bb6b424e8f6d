import json
from pathlib import Path

import polars as pl
import pytest

from benchmarks.recovery import TRUTHS
from cachebench import CachebenchError, Model, fit, load_model, predict, synthesize
from cachebench.traffic.models.families.empirical import Empirical
from tests.helpers import ROOT, cli, make_trace

KEYS, RATES = ["007", "7", "=1+1", "é\n"], [4.0, 3.0, 0.1, 1e-9]


@pytest.mark.parametrize("family", [*TRUTHS, Empirical((0.1, 1, 9), (3, 0.2, 1))], ids=str)
def test_a_saved_model_opens_whole(family, tmp_path):
    Model(family, KEYS, RATES, 0.25, 60.0).save(tmp_path / "m.parquet")
    model = load_model(tmp_path / "m.parquet")
    assert (model.family, model.default_rate, model.window) == (family, 0.25, 60)
    assert model.to_polars().rows() == list(zip(KEYS, RATES, strict=True))


def test_a_model_of_format_1_opens():
    model = load_model(Path(__file__).with_name("model-v1.parquet"))
    # The file's own digits. Stretching its knots again rounds differently on each processor.
    assert model.family.ages == (0.06470709914599579, 0.6470709914599578, 5.823638923139621)
    assert model.family.hazards == (4.636276451261139, 0.3090850967507426, 1.545425483753713)
    assert (model.default_rate, model.window) == (0.25, 60)
    assert model.to_polars().rows() == list(zip(KEYS, RATES, strict=True))


def test_a_key_that_the_model_lacks_gets_the_default_rate():
    model = Model(TRUTHS[0], KEYS, RATES, 0.25)
    assert model.rates_for(make_trace(["7", "07", "007"])).tolist() == [3, 0.25, 4]


@pytest.mark.parametrize(
    ("header", "cause"), [({"version": 4}, "newer cachebench"), ({"version": 1}, "damaged")]
)
def test_a_model_that_cannot_be_understood_is_refused(header, cause, tmp_path):
    table = pl.DataFrame({"key": KEYS, "rate": RATES})
    table.write_parquet(tmp_path / "m.parquet", metadata={"cachebench.model": json.dumps(header)})
    with pytest.raises(CachebenchError, match=cause):
        load_model(tmp_path / "m.parquet")


@pytest.fixture(scope="module")
def markov_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "markov.parquet"
    model = fit(ROOT / "traces" / "access.log.gz", family="markov", sample="50%").model
    model.save(path)
    return model, path


def test_a_markov_model_opens_whole_and_holds_the_papers_model(markov_file):
    saved, path = markov_file
    model = load_model(path)
    assert (model.header(), model.sample) == (saved.header(), 0.5)
    assert model.log.columns().equals(saved.log.columns())
    assert load_model(path, "scale").family == saved.scale.family
    assert str(load_model(path, "erlang", 4).family) == "erlang 4"


def test_a_model_of_format_2_opens():
    model = load_model(Path(__file__).with_name("model-v2.parquet"))
    assert (str(model.family), str(model.scale.family), model.sample) == ("markov", "poisson", 1)
    twin = synthesize(model, requests=600)
    assert (twin.keys.to_list(), twin.counts.tolist()) == (["a", "b", "c"], [300, 200, 100])
    assert (twin.size.tolist(), twin.duration) == ([10, 20, 30], pytest.approx(299.5))


@pytest.mark.parametrize(
    ("columns", "change"),
    [
        (pl.exclude("landmarks"), {}),
        (pl.exclude("requests"), {}),
        ([pl.exclude("requests"), pl.col("requests") + 40], {}),
        ([pl.exclude("requests"), pl.col("requests").cast(pl.String) + "x"], {}),
        ([pl.exclude("size"), -pl.col("size")], {}),
        ([pl.exclude("landmarks"), pl.col("landmarks").list.reverse()], {}),
        ([pl.exclude("landmarks"), pl.col("landmarks") * 1000], {}),
        (pl.all(), {"log": None}),
        (pl.all(), {"log": {"sample": 0}}),
        (pl.all(), {"log": {"clock": [2, 1]}}),
        (pl.all(), {"log": {"clock": "noon"}}),
        (pl.all(), {"markov": {"start": [1]}}),
        (pl.all(), {"markov": []}),
    ],
)
def test_a_damaged_model_is_refused_by_name(markov_file, columns, change, tmp_path):
    model, path = markov_file
    header = model.header()
    for part, value in change.items():
        header[part] = header[part] | value if isinstance(value, dict) else value
    table = pl.read_parquet(path).select(columns)
    table.write_parquet(tmp_path / "m.parquet", metadata={"cachebench.model": json.dumps(header)})
    with pytest.raises(CachebenchError, match=r"m\.parquet: .* damaged"):
        load_model(tmp_path / "m.parquet")


def test_a_model_file_that_is_cut_short_is_refused(markov_file, tmp_path):
    (tmp_path / "m.parquet").write_bytes(markov_file[1].read_bytes()[:-100])
    finished = cli("predict", "--model", tmp_path / "m.parquet")
    assert (finished.status, "m.parquet" in finished.err) == (2, True)


def test_a_table_of_rates_needs_a_family(tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("Key,Rate\n007,3\n7,1\n")
    with pytest.raises(CachebenchError, match="--family"):
        load_model(path)
    rows = predict(load_model(path, "poisson"), 1).to_polars()
    assert rows.filter(policy="static")["miss_ratio"].item() == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("key,speed\na,1\n", "no column rate"),
        ("key,rate\n", "no rows"),
        ("key,rate\na,1\nb,0\n", "row 2: the rate of b is 0"),
        ("key,rate\na,fast\n", "row 1: the rate of a is fast"),
        ("key,rate\na,1\na,2\n", "row 2 repeats the key a"),
    ],
)
def test_a_bad_table_of_rates_names_its_fault(text, cause, tmp_path):
    (tmp_path / "rates.csv").write_text(text)
    with pytest.raises(CachebenchError, match=cause):
        load_model(tmp_path / "rates.csv", "poisson")


def test_the_fit_command_saves_the_model_that_it_reports(tmp_path):
    outputs = ("-o", tmp_path / "m.parquet", "-o", tmp_path / "rates.csv")
    found = cli("fit", ROOT / "traces" / "regular.csv.gz", *outputs, "--json").json
    assert (found["model"]["family"], found["model"]["shape"]) == ("erlang", 4)
    assert found["traffic"] == "regular"
    assert all(row.keys() >= {"family", "shape", "log_likelihood"} for row in found["candidates"])
    model = load_model(tmp_path / "m.parquet")
    assert (str(model.family), model.items) == ("erlang 4", found["trace"]["items"])
    assert load_model(tmp_path / "rates.csv", "erlang", 4).to_polars().equals(model.to_polars())
