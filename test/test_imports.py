"""Imports point toward `core/`, which itself touches nothing outside."""

import ast
import importlib
import re
import subprocess
import sys

import pytest
from recordings import ROOT

PACKAGE = ROOT / "ssl_slam"
# Each part may import itself and those before it.
ORDER = [
    "core",
    "swap",
    "limits",
    "process",
    "text",
    "node_params",
    "config",
    "calibration_file",
    "pipeline",
    "evaluation",
    "given_poses",
    "sources",
    "export",
    "meshes",
    "sim",
    "worker",
    "replay",
    "api",
    "camera",
    "ros",
    "cli",
]
# The same within `core/`. Its plain modules are shared by all, and come first.
CORE_ORDER = [
    *("geometry", "sensor", "features", "registration"),
    *("motion", "odometry", "places", "graph", "mapping", "obstacles"),
]
PURE = {
    *(
        "numpy",
        "scipy",
        "__future__",
        "abc",
        "bisect",
        "collections",
        "contextlib",
        "copy",
        "dataclasses",
    ),
    *("enum", "functools", "heapq", "itertools", "math", "operator", "typing"),
}
MODULES = sorted(
    str(path.relative_to(PACKAGE))
    for path in PACKAGE.rglob("*.py")
    if not (path.parent == PACKAGE and path.stem.startswith("__"))
)


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("module", MODULES)
def test_imports_point_toward_the_core(module):
    part = module.split("/")[0].removesuffix(".py")
    allowed = {"__version__", *ORDER[: ORDER.index(part) + 1]}

    for name in imports(module):
        if name[0] == "ssl_slam":
            assert name[1] in allowed
        elif part == "core":
            assert name[0] in PURE


@pytest.mark.parametrize("module", [each for each in MODULES if each.startswith("core/")])
def test_the_cores_packages_import_only_those_beneath_them(module):
    def level(name):
        return CORE_ORDER.index(name) if (PACKAGE / "core" / name).is_dir() else -1

    for name in imports(module):
        if name[:2] == ["ssl_slam", "core"]:
            assert level(name[2]) <= level(module.split("/")[1])


def test_the_core_has_few_named_constants():
    statements = [
        statement
        for path in (PACKAGE / "core").rglob("*.py")
        for statement in ast.parse(path.read_text("utf-8")).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
    ]
    names = [
        node.id
        for statement in statements
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id.isupper()
    ]
    assert 100 < len(names) <= 250


def test_every_work_that_is_cited_is_in_the_bibliography_and_no_other():
    method, bibliography = (ROOT / "docs/method.md").read_text("utf-8").split("## Bibliography")
    texts = [method, *(path.read_text("utf-8") for path in (PACKAGE / "core").rglob("*.py"))]
    citation = r"([A-Z][\w-]+)(?: et al\.| and [A-Z]\w+)?,? \(?((?:19|20)\d\d)\b"
    cited = {each for text in texts for each in re.findall(citation, " ".join(text.split()))}
    works = re.findall(r"^\| (?:[A-Z][.-]+ ?)+([\w-]+).*\b((?:19|20)\d\d) \|", bibliography, re.M)
    assert cited == set(works)


def test_every_public_name_is_there():
    table = (ROOT / "docs/python.md").read_text("utf-8")
    rows = re.findall(r"^\| (?:`([\w.]+)` )?\| (`.*?) \|", table, re.MULTILINE)
    assert len(rows) > 15
    module = None
    for name, cell in rows:
        module = importlib.import_module(name) if name else module
        for each in re.findall(r"(?:^|, )`(\w+)", cell):
            assert hasattr(module, each), each


def test_matplotlib_is_loaded_only_to_draw():
    code = "import sys, ssl_slam.cli.commands; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
