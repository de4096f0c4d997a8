"""Imports point toward `core/`, which itself touches nothing outside."""

import ast

import pytest
from recordings import ROOT

PACKAGE = ROOT / "ssl_slam"
# Each part may import itself and those before it.
ORDER = [
    "core",
    "process",
    "text",
    "node_params",
    "config",
    "pipeline",
    "evaluation",
    "sources",
    "export",
    "meshes",
    "sim",
    "replay",
    "camera",
    "ros",
    "cli",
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
