import shutil
import textwrap
from collections import OrderedDict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench import CachebenchError, CustomPolicy, replay
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Run
from tests.helpers import ROOT, cli, make_trace
from tests.policies.workloads import traces

EXAMPLE = ROOT / "examples" / "second_request.py"
TRACE = make_trace("abcabcaab")


class Fifo(CustomPolicy):
    def __init__(self, capacity):
        self.keys = OrderedDict()

    def evict(self, request):
        return self.keys.popitem(last=False)[0]

    def on_insert(self, request):
        self.keys[request.key] = None


def variant(**hooks):
    return type("Mine", (Fifo,), hooks)


def failure(policy):
    with pytest.raises(CachebenchError) as raised:
        replay(TRACE, 2, policy)
    return str(raised.value)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda source, name="mine.py": (tmp_path / name).write_text(textwrap.dedent(source))


@given(traces(), st.integers(1, 20), st.booleans(), st.floats(0, 0.9))
def test_custom_policies_equal_the_built_in_ones(trace, capacity, in_bytes, warmup):
    run = Run(trace, capacity, in_bytes, int(warmup * trace.requests))
    for custom, name in (Fifo, "fifo"), (f"{EXAMPLE}:SecondRequest:misses=1", "lru"):
        ours, theirs = make_policy(custom).replay(run), make_policy(name).replay(run)
        assert ours.hits.tolist() == theirs.hits.tolist()
        assert ours.mean_occupancy == theirs.mean_occupancy
        assert ours.peak_occupancy == theirs.peak_occupancy


def test_a_long_trace_keeps_its_state_from_batch_to_batch():
    trace = make_trace([key * key % 101 for key in range(40_000)])
    custom, fifo = replay(trace, 30, [Fifo, "fifo"]).scores
    assert (custom.policy, custom.knowledge, custom.misses) == ("Fifo", "online", fifo.misses)


def test_hooks_get_the_key_as_text_the_time_and_the_room():
    seen = []
    spy = variant(on_hit=lambda self, request: seen.append(tuple(request)))
    replay(make_trace(["007", "007"], [10, 12.5], {"007": 30}), "1,100B", spy, jobs=1)
    assert seen == [("007", 2.5, 1), ("007", 2.5, 30)]


def test_the_example_stores_an_item_at_its_second_miss(tmp_path):
    trace, folder = tmp_path / "trace.txt", tmp_path / "my policies"
    trace.write_text("\n".join("aaabacada"))
    folder.mkdir()
    policy = f"{shutil.copy(EXAMPLE, folder)}:SecondRequest"
    results = cli("replay", trace, "-c", 1, "-p", f"lru,{policy}", "--json").json["results"]
    assert {row["policy"]: row["misses"] for row in results} == {"lru": 7, policy: 5}


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({"evict": lambda *_: None}, "Mine would exceed its capacity of 2"),
        ({"evict": lambda *_: "z"}, "Mine evicted 'z', which it does not hold"),
        ({"evict": lambda _, request: request.key}, "Mine evicted 'c', which it does not hold"),
        ({"evict": lambda *_: "a"}, "evicted 'a', which it does not hold, to make room for 'a'"),
        ({"evict": lambda *_: ["a"]}, "Mine evicted ['a'], which it does not hold"),
        ({"admit": lambda *_: None}, "Return True or False"),
        ({"admit": lambda *_: 1 / 0}, "in <lambda>: ZeroDivisionError"),
        ({"admit": lambda *_: next(iter(()))}, "in <lambda>: StopIteration"),
        ({"on_insert": lambda self: None}, "Mine failed: TypeError"),
        ({"__init__": lambda self: None}, "Mine.__init__ must take the capacity"),
    ],
)
def test_a_broken_rule_is_named(hooks, message):
    assert message in failure(variant(**hooks))


def test_a_class_must_be_a_complete_subclass():
    assert "dict must be a subclass of cachebench.CustomPolicy" in failure(dict)
    assert "Half must define evict and on_insert" in failure(type("Half", (CustomPolicy,), {}))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("absent.py:Mine", "absent.py: No such file"),
        ("mine.py", "name the class too, as in mine.py:SecondRequest"),
        ("mine.py:SecondReqest", "Did you mean SecondRequest?"),
        ("mine.py:Counter", "Counter must be a subclass"),
        ("mine.py:SecondRequest:mises=3", "Did you mean misses?"),
        ("mine.py:SecondRequest:misses=many", "Write it as in misses=2"),
        ("empty.py:Mine", "empty.py defines no subclass"),
        ("typo.py:Mine", "SyntaxError"),
        ("fails.py:Mine", "at fails.py, line 2, in <module>: ModuleNotFoundError"),
    ],
)
def test_a_bad_file_or_name_is_explained(write, policy, message):
    write(EXAMPLE.read_text())
    write("", "empty.py")
    write("class Mine(", "typo.py")
    write("\nimport no_such_module", "fails.py")
    assert message in failure(policy)


def test_a_file_may_use_dataclasses_and_import_its_neighbours(write):
    write("ADMIT = False", "neighbour_of_mine.py")
    write("""
        from __future__ import annotations
        from dataclasses import dataclass
        from cachebench import CustomPolicy
        from neighbour_of_mine import ADMIT

        @dataclass
        class Mine(CustomPolicy):
            capacity: int
            def admit(self, request): return ADMIT
            def evict(self, request): ...
            def on_insert(self, request): ...
        """)
    assert replay(TRACE, 3, "mine.py:Mine").scores[0].misses == TRACE.requests
