"""Kernels: what they take and return, what their files depend on, and faults of those files."""

import os
import resource
import subprocess
import sys
import tomllib
from enum import IntEnum
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cachebench.support import compiled, progress
from cachebench.support.compiled import dispatch, inline, kernel, store
from cachebench.support.compiled.fingerprint import fingerprint
from cachebench.support.errors import CachebenchError
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(dispatch.IS_PLAIN_PYTHON, reason="needs the compiler")


class Side(IntEnum):
    LEFT = 0
    RIGHT = 1


class Parcel(NamedTuple):
    grid: np.ndarray
    step: object
    absent: None
    side: Side


@inline
def doubled(number):
    return 2 * number


@kernel
def successor(number):
    return number + 1


@kernel
def unpack(parcel, row, flag, small, number=3):
    if number < 0:
        raise ValueError("negative")
    row["count"] += 1
    return (
        parcel.step(parcel.grid[2, 1]),
        (flag, parcel.side == Side.RIGHT, small),
        successor(number),
    )


@kernel
def use_primitives(word, data, left, right):
    compiled.prefetch_row(data, word)
    counts = compiled.count_ones(word), compiled.leading_zeros(word), compiled.trailing_zeros(word)
    words = compiled.wrapped(word * word), compiled.word_at(data, 1), compiled.float_bits(left)
    return counts, words, compiled.multiply_add(left, right, -left * right)


def test_a_kernel_takes_and_returns_what_its_python_function_does():
    rows = np.zeros(2, [("weight", "f8"), ("count", "i4")])
    parcel = Parcel(np.arange(12.0).reshape(3, 4)[:, ::2], doubled, None, Side.RIGHT)
    arguments = parcel, rows[1], False, np.float32(0.5)
    assert unpack(*arguments) == unpack.py_func(*arguments) == (20.0, (False, True, 0.5), 4)
    assert unpack(*arguments, number=2**62)[2] == 2**62 + 1
    assert rows["count"].tolist() == [0, 3]
    with pytest.raises(ValueError, match="negative"):
        unpack(*arguments, -1)


def test_a_bound_kernel_keeps_its_arguments_and_reports_an_error():
    rows = np.zeros(1, [("weight", "f8"), ("count", "i4")])
    parcel = Parcel(np.arange(12.0).reshape(3, 4)[:, ::2], doubled, None, Side.RIGHT)
    count, fail = (compiled.bind(unpack, parcel, rows[0], True, np.float32(1), n) for n in (0, -1))
    count(), count()
    with pytest.raises(RuntimeError):
        fail()
    assert rows["count"].tolist() == [2]


def test_a_bound_kernel_gets_each_number_exactly():
    @kernel
    def record(into, flag, small, large, single, double):
        into[0], into[1], into[2], into[3], into[4] = flag, small, large, single, double

    into, numbers = np.zeros(5), (True, np.int8(-3), 2**63 + 2**12, np.float32(0.1), -np.inf)
    compiled.bind(record, into, *numbers)()
    assert into.tolist() == [float(number) for number in numbers]


def test_what_a_kernel_cannot_take_is_refused():
    with pytest.raises(TypeError, match="cannot take a list"):
        successor([1])
    with pytest.raises(OverflowError):
        successor(2**64)


@given(
    st.integers(-(2**63), 2**63 - 1),
    st.binary(min_size=9, max_size=9),
    *[st.floats(-1e100, 1e100)] * 2,
)
@example(0, bytes(9), 0.1, 10.0)
def test_each_primitive_is_its_python_twin(word, text, left, right):
    arguments = word, np.frombuffer(text, np.uint8), left, right
    assert use_primitives(*arguments) == use_primitives.py_func(*arguments)


LIBRARY = """
from enum import IntEnum
from typing import NamedTuple
from cachebench.support.compiled import inline

LIMIT, FACTOR, UNUSED = 10, 20, 30
class Colour(IntEnum): RED = 40
class Pair(NamedTuple): first: int; second: int
class Given(NamedTuple): one: int; other: int
@inline
def helper(number, offset=50): return number * FACTOR + 60
@inline
def bystander(): return 70
"""
USER = """
from cachebench.support.compiled import kernel
def make(flag):
    @kernel
    def loop(given): return library.helper(LIMIT) + Colour.RED + Pair(1, 2).first + flag
    return loop
"""


def key_of(source, flag=0):
    library = ModuleType("library")
    exec(source, vars(library))
    user = {name: getattr(library, name) for name in ("LIMIT", "Colour", "Pair")}
    exec(USER, user := user | {"library": library})
    return fingerprint(user["make"](flag), library.Given)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((number, f"{number}0") for number in ("10", "20", "40", "50", "60")),
        ("first: int; second", "second: int; first"),
        ("one: int; other", "other: int; one"),
    ],
)
def test_an_edit_to_anything_that_a_kernel_uses_changes_its_key(old, new):
    assert key_of(LIBRARY.replace(old, new)) != key_of(LIBRARY)


def test_a_closure_is_part_of_the_key_and_other_edits_are_not():
    assert key_of(LIBRARY, flag=1) != key_of(LIBRARY)
    assert key_of("\n\n" + LIBRARY.replace("30", "31").replace("70", "71")) == key_of(LIBRARY)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The user's folder of kernels, empty, beside an install that cannot be written."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "a-file").touch()  # Permissions would not stop root.
    monkeypatch.setattr(store, "INSTALLED", tmp_path / "a-file" / "kernels")
    return tmp_path / "cachebench" / "kernels"


def run_afresh():
    """Call a kernel as a new process would, and return the notices that it gives."""
    notices = []
    with progress.watched_by(SimpleNamespace(notice=notices.append)):
        assert kernel(successor.py_func)(41) == 42
    return notices


def test_a_read_only_install_compiles_once_into_the_users_cache_folder(folder):
    assert run_afresh()[0].startswith("Compiling")
    assert run_afresh() == [] and len(list(folder.iterdir())) == 1


def test_with_nowhere_to_write_a_kernel_runs_and_says_what_to_do(folder):
    folder.parent.touch()
    assert "the next run will compile again. Set NUMBA_CACHE_DIR" in run_afresh()[1]


def test_on_a_full_disk_a_kernel_runs_and_leaves_no_partial_file(folder):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        notices = run_afresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be saved" in notices[1] and not list(folder.iterdir())


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:-300] + bytes([content[-300] ^ 1]) + content[-299:],
    ],
)
def test_a_damaged_file_is_compiled_again_and_replaced(damage, folder):
    run_afresh()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert run_afresh()[0].startswith("Compiling")
    assert run_afresh() == []


def test_kernels_unused_for_a_month_are_removed_and_nothing_else_is(folder):
    run_afresh()
    (used,) = folder.iterdir()
    stale, foreign = folder / f"old-{'0' * 32}.kernel", folder / "notes.kernel"
    for file in (used, stale, foreign):
        file.touch()
        os.utime(file, (0, 0))
    run_afresh()
    assert kernel(successor.py_func)(0.5) == 1.5
    assert (used.exists(), stale.exists(), foreign.exists()) == (True, False, True)


def test_a_stored_kernel_runs_without_numba(folder):
    program = (
        "import sys; from cachebench.support.compiled import kernel\n"
        "print(kernel(lambda number: number + 1)(41), 'numba' in sys.modules)"
    )
    runs = (subprocess.check_output([sys.executable, "-c", program], cwd=ROOT) for _ in range(2))
    assert [output.split() for output in runs] == [[b"42", b"True"], [b"42", b"False"]]


def test_another_numba_is_refused_with_the_command_that_mends_it(folder, monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.680.1")
    with pytest.raises(CachebenchError, match=r"0\.680\.1 is installed.*pip install 'numba==0\."):
        run_afresh()


@pytest.mark.parametrize("missing", ["numba.core.compiler_lock", "llvmlite"])
def test_a_missing_private_interface_is_refused_likewise(missing, folder, monkeypatch):
    for name in ("compiler", "linking"):
        monkeypatch.delitem(sys.modules, f"{compiled.__name__}.{name}", raising=False)
    monkeypatch.setitem(sys.modules, missing, None)
    with pytest.raises(CachebenchError, match=f"cannot be used.*{missing}.*pip install"):
        run_afresh()


def test_installing_allows_only_the_numba_that_the_code_accepts():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (allowed,) = (line for line in project["dependencies"] if line.startswith("numba"))
    assert allowed.startswith(f"numba~={dispatch.NUMBA_SERIES}.")
