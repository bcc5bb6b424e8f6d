"""The rules of docs/architecture.md that a program can check."""

import ast
import sys

import pytest

import cachebench
from cachebench.support.compiled.dispatch import Kernel
from tests.helpers import ROOT, make_trace

PACKAGE = ROOT / "cachebench"
# A module may import from its own layer and from those before it.
LAYERS = [
    "support",
    "trace",
    "writers",
    "readers",
    "inspection",
    "models",
    "fitting",
    "theory",
    "policies",
    "engine",
    "predicting",
    "tuning",
    "sweeping",
    "report",
    "cli __main__",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
MODULES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def nodes(path, kind):
    return (n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, kind))


def imported_parts(path):
    for node in nodes(path, ast.ImportFrom):
        if node.module == "cachebench":
            yield from (alias.name for alias in node.names if alias.name != "__version__")
        elif node.module.startswith("cachebench."):
            yield node.module.split(".")[1]


def test_imports_point_one_way():
    backwards = [
        f"{path.relative_to(PACKAGE)} imports {part}"
        for path in MODULES
        for part in imported_parts(path)
        if DEPTH[part] > DEPTH[part_of(path)]
    ]
    assert backwards == []


def test_only_the_command_line_prints():
    printing = {
        part_of(path)
        for path in MODULES
        for call in nodes(path, ast.Call)
        if isinstance(call.func, ast.Name) and call.func.id == "print"
    }
    assert printing == {"cli"}


@pytest.mark.parametrize("name", cachebench.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(cachebench, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text("utf-8")


def test_items_and_bytes_share_each_compiled_kernel():
    trace = make_trace("abcabdabe" * 9, sizes={"a": 1, "b": 2, "c": 3, "d": 1, "e": 2})
    cachebench.replay(trace, "2,4B", "all", family="erlang", shape=2)
    kernels = {
        f"{name}.{attribute}": len(value.signatures)
        for name, module in list(sys.modules.items())
        if name.startswith("cachebench.policies.")
        for attribute, value in vars(module).items()
        if isinstance(value, Kernel)
    }
    assert len(kernels) > 20
    assert {name: count for name, count in kernels.items() if count > 1} == {}
