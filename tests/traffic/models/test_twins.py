import csv
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

from cachebench import fit, load_model, read_trace, replay, synthesize
from cachebench.traffic.models import twins
from cachebench.traffic.models.fitted_log import STRIDE, FittedLog
from tests.helpers import REAL_TRACES, ROOT, cli, make_trace, shared
from tests.traffic.fitting.traffic import merged, renewal


@cache
def site():
    return read_trace(ROOT / "traces" / "access.log.gz")


@cache
def model_of(family):
    return fit(site(), family=family).model


def by_key(trace, column):
    return dict(zip(trace.keys, getattr(trace, column).tolist(), strict=True))


def lru(trace, capacities, warmup=None):
    return np.array([s.miss_ratio for s in replay(trace, capacities, "lru", warmup=warmup).scores])


def test_landmarks_are_each_keys_first_request_every_so_many_after_and_its_last():
    trace = renewal("pareto", 2, items=40, requests=3000, zipf=1.5)
    expected = []
    for item in range(trace.items):
        own = np.flatnonzero(trace.item == item)
        expected += sorted({*own[::STRIDE], own[-1]})
    assert FittedLog.of(trace).landmarks.tolist() == expected


@pytest.mark.parametrize("family", ["markov", "pareto", "empirical"])
@pytest.mark.parametrize("chunk", [2**20, 3000])
def test_a_twin_has_its_logs_counts_sizes_and_duration(family, chunk, monkeypatch):
    monkeypatch.setattr(twins, "_CHUNK_REQUESTS", chunk)
    log = site()
    twin = synthesize(model_of(family), requests=log.requests)
    assert by_key(twin, "counts") == by_key(log, "counts")
    assert by_key(twin, "size") == by_key(log, "size")
    assert twin.duration == pytest.approx(log.duration, rel=1e-3)
    assert np.mean(twin.item == log.item) < 0.5


def test_a_twin_misses_as_its_log_does_in_items_and_bytes():
    capacities = [20, 200, "1MiB"]
    for length in (1, 3):
        twin = synthesize(model_of("markov"), requests=length * site().requests)
        assert lru(twin, capacities) == pytest.approx(lru(site(), capacities), abs=0.03)


def test_the_twin_of_a_log_too_short_for_hidden_states_is_still_as_bursty():
    log = renewal("pareto", 2, items=1000, requests=12_000)
    twin = synthesize(fit(log, family="markov").model, requests=log.requests)
    assert lru(twin, [10, 100, 300]) == pytest.approx(lru(log, [10, 100, 300]), abs=0.025)


def test_a_seed_gives_the_same_twin_and_another_seed_another():
    first, again, other = (synthesize(model_of("markov"), requests=5000, seed=s) for s in (1, 1, 2))
    assert first.to_polars().equals(again.to_polars())
    assert not first.to_polars().equals(other.to_polars())


def test_new_keys_keep_coming_only_if_they_did_in_the_log():
    random = np.random.default_rng(0)
    churning = merged([random.uniform(0, 100) + random.random(10) for _ in range(500)])
    steady = renewal("poisson", items=100, requests=5000)
    for log, growth in ((churning, 4), (steady, 1)):
        twin = synthesize(fit(log, family="poisson").model, requests=4 * log.requests)
        assert twin.items == pytest.approx(growth * log.items, rel=0.15)
        assert twin.keys.n_unique() == twin.items


def test_a_new_key_never_takes_the_name_of_another():
    keys = ["a", *(f"a~{number}" for number in range(1, 30))]
    twin = synthesize(fit(make_trace(keys)).model, requests=300)
    assert twin.keys.n_unique() == twin.items > 200


def test_an_anonymous_twin_has_ranks_for_keys():
    twin = synthesize(model_of("markov"), requests=2 * site().requests, anonymous=True)
    assert twin.keys.cast(pl.Int64).min() == 1
    assert by_key(twin, "counts")["1"] == 2 * site().counts.max()


@pytest.mark.parametrize("has_clock", [True, False])
def test_the_command_writes_the_twin_of_a_saved_model(has_clock, tmp_path):
    log = site()
    if not has_clock:
        log = replace(log, time=np.arange(log.requests), has_clock=False)
    model = model_of("markov") if has_clock else fit(log, family="poisson").model
    model.save(tmp_path / "m.parquet")
    flags = ("--model", tmp_path / "m.parquet", "--requests", "50k", "-o", tmp_path / "t.csv")
    summary = cli("synth", *flags, "--json").json["trace"]
    drawn, read = synthesize(model, requests="50k"), read_trace(tmp_path / "t.csv")
    assert (read.has_clock, read.items) == (has_clock, summary["items"])
    assert summary["duration"] == pytest.approx(drawn.duration)
    assert read.to_polars().drop("time").equals(drawn.to_polars().drop("time"))


def test_the_twin_of_a_sample_stands_for_the_whole_log(tmp_path):
    log = renewal("pareto", 2, items=30_000, requests=150_000)
    fit(log.to_polars(), family="pareto", sample="10%").model.save(tmp_path / "m.parquet")
    twin = synthesize(load_model(tmp_path / "m.parquet"), requests=log.requests)
    assert (twin.items, twin.duration) == pytest.approx((log.items, log.duration), rel=0.08)
    assert lru(twin, [3000, 9000]) == pytest.approx(lru(log, [3000, 9000]), abs=0.03)


@pytest.mark.parametrize("name", ["zeek-dns", "multi2"])
def test_the_twin_of_a_real_log_has_its_recorded_miss_ratios(name):
    with shared("traces/markov_misses.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["trace"] == name]
    log = read_trace(shared(f"traces/{REAL_TRACES[name][0]}"))
    twin = synthesize(fit(log).model, requests=log.requests)
    assert twin.counts.max() == log.counts.max()
    measured = lru(twin, [int(row["capacity"]) for row in rows], "50%")
    assert measured == pytest.approx([float(row["lru"]) for row in rows], abs=0.03)
