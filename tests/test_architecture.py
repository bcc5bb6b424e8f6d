"""The rules of docs/architecture.md that a program can check."""

import ast
import re
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import cachebench
from cachebench.support.compiled.arguments import TupleKind
from cachebench.support.compiled.dispatch import Kernel
from tests.helpers import ROOT, make_trace

PACKAGE = ROOT / "cachebench"
# A module may import from its own layer and from those before it.
LAYERS = [
    "support",
    "trace",
    "io",
    "traffic",
    "theory",
    "simulator",
    "servers",
    "policies",
    "analysis",
    "caching",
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


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imported_names(path):
    """Wherever the import stands: at the top, inside a function, or for annotations alone."""
    for node in nodes(path, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), f"{path} has a relative import"
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (prefix + alias.name for alias in node.names)


def test_no_module_imports_itself_by_way_of_others():
    paths = {name_of(path): path for path in PACKAGE.rglob("*.py")}
    imports = {
        module: {n if n in paths else n.rpartition(".")[0] for n in imported_names(path)}
        for module, path in paths.items()
    }
    assert "cachebench.analysis.replay" in imports["cachebench.cli.replay"]
    TopologicalSorter(imports).prepare()  # Its error lists a cycle.


def test_the_compiler_is_known_to_one_folder():
    users = {
        path.parent
        for path in MODULES
        if any(name.startswith(("numba", "llvmlite")) for name in imported_names(path))
    }
    assert users == {PACKAGE / "support" / "compiled"}


def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["cluster"] + extras["peer"]
    libraries = {name.partition(".")[0] for path in MODULES for name in imported_names(path)}
    known = {*re.findall(r"\w+", " ".join(declared)), *sys.stdlib_module_names, "cachebench"}
    assert libraries - known == set()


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


def classes_in(kind):
    is_tuple = isinstance(kind, TupleKind)
    return (kind.tuple_class, *map(classes_in, kind.parts)) if is_tuple else None


def test_items_and_bytes_share_each_compiled_kernel():
    trace = make_trace("abcabdabe" * 9, sizes={"a": 1, "b": 2, "c": 3, "d": 1, "e": 2})
    cachebench.replay(trace, "2,4B", "all", family="erlang", shape=2)
    versions = Counter(
        (name, attribute, classes_in(kind))
        for name, module in list(sys.modules.items())
        if name.startswith(("cachebench.policies.", "cachebench.simulator."))
        for attribute, value in vars(module).items()
        if isinstance(value, Kernel)
        for kind in value.signatures
    )
    assert len(versions) > 20
    assert {kernel[:2] for kernel, count in versions.items() if count > 1} == set()
