import pytest

from cachebench import replay, synthesize
from cachebench.engine.findings import percent
from cachebench.models.families import make_family
from cachebench.models.scale import zipf_model

MODEL = zipf_model(make_family("poisson"), 0.8, 1000)


@pytest.fixture(scope="module")
def trace():
    return synthesize(MODEL, requests=100_000)


def test_the_finding_gives_the_share_of_the_way_to_optimal(trace):
    result = replay(trace, 100, "optimal,lru,fifo,s3-fifo", model=MODEL)
    lru, best, optimal = map(result.miss_ratio, ("lru", "s3-fifo", "optimal"))
    covered = (lru - best) / (lru - optimal)
    assert result.headline.best.policy == "s3-fifo"
    assert result.to_dict()["findings"][0]["gap_covered"] == pytest.approx(covered)


def test_the_memory_saved_is_borne_out_by_a_replay_at_that_size(trace):
    result = replay(trace, "10..100:6", "lru,s3-fifo")
    smaller = round(100 * (1 - result.findings[-1].saving))
    assert smaller < 80
    assert replay(trace, smaller, "s3-fifo").miss_ratio("s3-fifo") == pytest.approx(
        result.miss_ratio("lru", 100), abs=0.005
    )


def test_no_saving_is_guessed_from_capacities_far_apart(trace):
    assert replay(trace, "5,100", "lru,s3-fifo").findings[-1].saving is None


def test_a_percentage_never_rounds_to_none_or_all():
    assert [percent(x) for x in (0, 0.00004, 0.5, 0.9999, 1)] == [
        "0.0%",
        "0.0040%",
        "50.0%",
        "over 99.9%",
        "100.0%",
    ]
