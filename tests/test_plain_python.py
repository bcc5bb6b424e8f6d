"""With NUMBA_DISABLE_JIT=1, kernels run as plain Python, where a debugger can step through them."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import ROOT, cli

LOG = ROOT / "traces" / "access.log.gz"


def in_plain_python(*arguments):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-m", *map(str, arguments)]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    finished = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.mark.parametrize(
    "flags",
    [
        "-p all -c 20,200KiB --family gamma --shape 0.5",
        "-p lru,s3-fifo,arc --sample 50% -c 20",
    ],
)
def test_a_log_gives_the_same_misses_as_with_the_compiler(flags):
    arguments = ["replay", LOG, "--limit", 400, "--json", *flags.split()]
    plain, compiled = json.loads(in_plain_python("cachebench", *arguments)), cli(*arguments).json
    assert plain["trace"] == compiled["trace"]
    assert [(row["policy"], row["misses"]) for row in plain["results"]] == [
        (row["policy"], row["misses"]) for row in compiled["results"]
    ]


def test_the_policies_own_tests_pass_on_small_traces():
    """Each equals its slow twin, and stays sound under removals. Pytest fails if none is run."""
    twins = "tests/policies/test_field.py::test_a_policy_equals_its_twin"
    removals = "tests/simulator/test_steps.py"
    brief = "-q", "-p", "no:cacheprovider", "--hypothesis-profile", "brief"
    assert " passed" in in_plain_python("pytest", *brief, twins, removals)
