import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from cachebench import read_trace, replay, synthesize
from cachebench.policies.registry import POLICIES, policy_class
from cachebench.report.plots import timeline
from cachebench.report.plots.style import encode, new_figure, plain, policy_style, policy_styles
from cachebench.simulator.policy import Basis
from cachebench.traffic.models.families import make_family
from cachebench.traffic.models.scale import zipf_model
from tests.helpers import make_trace

KEYS = np.random.default_rng(0).zipf(1.3, 3000) % 200
SIZES = {key: 1 + key % 9 for key in range(200)}


def curves(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def test_no_two_policies_have_both_a_colour_and_a_marker_in_common():
    looks = {(style["color"], style["marker"]) for style in map(policy_style, POLICIES)}
    assert len(looks) == len(POLICIES)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policy_is_drawn_solid_only_if_it_could_be_deployed(policy):
    style = policy_style(policy)
    assert (style["linestyle"] == "-") == (policy_class(policy).basis is Basis.PAST)
    assert style["markerfacecolor"] == style["color"]


def test_variants_keep_their_policys_colour_and_differ_in_their_markers():
    styles = policy_styles(["S3-FIFO", *(f"s3-fifo:small=0.{tenth}" for tenth in range(1, 10))])
    assert {style["color"] for style in styles.values()} == {policy_style("s3-fifo")["color"]}
    assert len({(style["marker"], style["markerfacecolor"]) for style in styles.values()}) == 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", [r"$\nonsense$", r"\$a\$ $b^$", "_mine", "日本\x1b\udcff"])
def test_a_users_text_is_neither_a_formula_nor_hidden(text):
    figure, [axes] = new_figure(size=(2, 2))
    axes.plot([0, 1], label=plain(text))
    assert len(axes.legend().get_texts()) == 1
    assert encode(figure, "png").startswith(b"\x89PNG")


def test_curves_pass_through_the_results_with_the_bounds_apart():
    result = replay(make_trace(KEYS), [40, 5, 20], "belady,lru,fifo")
    deployable, bounds = map(curves, result.plot().axes)
    expected = {
        policy: [[size, result.miss_ratio(policy, size)] for size in (5, 20, 40)]
        for policy in ("belady", "lru", "fifo")
    }
    assert deployable == {"lru": expected["lru"], "fifo": expected["fifo"]}
    assert bounds == {"belady (future)": expected["belady"], "lru": expected["lru"]}


def test_items_and_bytes_never_share_an_axis_and_one_capacity_gets_bars():
    result = replay(make_trace(KEYS, sizes=SIZES), "10,20,100B", "lru,belady")
    in_items, _, _, in_bytes = result.plot().axes
    assert [size for size, _ in curves(in_items)["lru"]] == [10, 20]
    assert "items" in in_items.get_xlabel() and "100 B" in in_bytes.get_xlabel()
    labels = (label.get_text() for label in in_bytes.get_yticklabels())
    assert dict(zip(labels, (bar.get_width() for bar in in_bytes.patches), strict=True)) == {
        "belady (future)": result.miss_ratio("belady", 100),
        "lru": result.miss_ratio("lru", 100),
    }


def test_steps_are_the_windows_in_the_unit_of_the_axis():
    trace = make_trace(KEYS, np.arange(3000) * 12.0 + 1e6)
    result = replay(trace, 20, "lru", warmup="2h", window="1h")
    _, [axes] = new_figure()
    timeline.draw_misses(axes, result, result.scores)
    ends, ratios = axes.lines[0].get_data()
    assert axes.get_xlabel().endswith("(h)")
    assert ends == pytest.approx(np.arange(2, 11), abs=0.01)
    assert ratios[1:].tolist() == result.over_time()["miss_ratio"].to_list()


def test_without_a_clock_time_is_counted_in_requests_of_the_whole_log():
    result = replay(read_trace(KEYS, sample="50%"), 20, "lru")
    _, [axes] = new_figure()
    timeline.draw_misses(axes, result, result.scores)
    assert axes.get_xlabel().startswith("requests")
    assert axes.get_xlim()[1] == pytest.approx(3000, rel=0.02)


def test_the_threshold_settles_on_the_models_own():
    model = zipf_model(make_family("pareto", 2), 0.5, 1000)
    result = replay(synthesize(model, requests=30_000), 100, "threshold", model=model)
    _, [axes] = new_figure()
    timeline.draw_threshold(axes, result, *timeline.measure_threshold(result))
    observed, fixed = (line.get_ydata() for line in axes.lines)
    assert fixed[0] == result.scores[0].threshold
    assert np.median(observed[100:]) == pytest.approx(fixed[0], rel=0.05)


def test_another_process_writes_the_same_bytes_without_pyplot(tmp_path):
    script = (
        "import sys, cachebench\n"
        "result = cachebench.replay([1, 2, 1, 3, 1], [1, 2], 'lru')\n"
        "result.save('theirs.png'), result.save('theirs.svg')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    settings = matplotlib.rcParams.copy()
    for name in ("ours.png", "ours.svg"):
        replay([1, 2, 1, 3, 1], [1, 2], "lru").save(tmp_path / name)
        theirs = tmp_path / name.replace("ours", "theirs")
        assert (tmp_path / name).read_bytes() == theirs.read_bytes()
    assert dict.items(matplotlib.rcParams) == dict.items(settings)


def test_a_users_policies_have_colours_of_their_own():
    mine = [f"mine.py:Policy{n}" for n in range(6)]
    styles = policy_styles([*POLICIES, *mine])
    colours = [styles[name]["color"] for name in mine]
    assert len(set(colours)) == len(mine)
    assert not set(colours) & {styles[name]["color"] for name in POLICIES}


def test_a_last_window_of_a_few_requests_is_drawn_with_the_one_before():
    result = replay({"key": ["a"] * 300 + ["b"]}, 1, "lru", window=100)
    _, [axes] = new_figure()
    timeline.draw_misses(axes, result, result.scores)
    assert max(axes.lines[0].get_ydata()) == 0.01
