"""Imports point one way, and the public surface is what the manual says."""

import ast
import doctest
import importlib
import inspect

import pytest

import hdout
from synthetic import ROOT

# Each may import only from those before it.
LAYERS = [
    "_errors",
    "_limits",
    "_compiling",
    "_kernel_cache",
    "compute",
    "stats",
    "_names",
    "_inputs",
    "_records",
    "_units",
    "_time",
    "_missing",
    "_table",
    "_input",
    "_storage",
    "_plugins",
    "_instances",
    "_views",
    "_model",
    "_monitor",
    "_tables",
    "_history",
    "_evaluation",
    "_report",
    "plot",
    "testing",
    "_cli",
    "__main__",
]
PUBLIC = [
    "hdout",
    "hdout.compute",
    "hdout.plot",
    "hdout.stats",
    "hdout.testing",
    "hdout_dask",
    "hdout_pyod",
    "hdout_river",
]


def imports(path):
    """The full names of what a file imports from this project."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (
                name for alias in node.names if (name := prefix + alias.name).startswith("hdout")
            )


def test_the_core_is_layered_and_knows_no_plugin_or_adapter():
    for path in (ROOT / "hdout").rglob("*.py"):
        layer = path.relative_to(ROOT / "hdout").parts[0].removesuffix(".py")
        for name in imports(path):
            package, *inner = name.split(".")
            assert package == "hdout", f"{path} imports {name}"
            if layer != "__init__":
                # The package itself gathers everything up to the monitor.
                needed = inner[0] if inner and inner[0] in LAYERS else "plot"
                assert LAYERS.index(needed) <= LAYERS.index(layer), f"{path} imports {name}"


@pytest.mark.parametrize("folder", ["plugins", "adapters", "examples"])
def test_the_rest_uses_only_the_cores_public_names(folder):
    for path in (ROOT / folder).rglob("*.py"):
        own = path.relative_to(ROOT / folder).parts[0]
        for name in imports(path):
            assert name.startswith(own) or "._" not in name, f"{path} imports {name}"
        assert "hdout._" not in path.read_text(encoding="utf-8"), path


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_is_in_the_reference(module):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert not [name for name in importlib.import_module(module).__all__ if name not in reference]


@pytest.mark.parametrize("public", [hdout.Model, hdout.Monitor])
def test_every_public_attribute_is_in_the_reference(public):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert not [name for name in vars(public) if name[0] != "_" and f"`{name}" not in reference]


@pytest.mark.parametrize(
    "path",
    [
        "hdout.fit",
        "hdout.Monitor",
        "hdout.evaluate",
        "hdout.split_history",
        "hdout_river.Detector",
        "hdout.testing.check_method",
    ],
)
def test_the_docstring_examples_run(path):
    module, _, name = path.rpartition(".")
    failed, tried = doctest.testmod(
        inspect.getmodule(getattr(importlib.import_module(module), name))
    )
    assert tried
    assert not failed
