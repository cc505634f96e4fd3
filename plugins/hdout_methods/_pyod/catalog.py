"""Finds PyOD's detector classes by name."""

import importlib
import importlib.util
import re
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import hdout

# Their input is not a table of independent rows, they need labels, or their options name other
# models to load, which a model file must never be able to ask for.
_NOT_FOR_TABLES = re.compile(r"_|base|pyg_|ts_|audio|embedding|xgbod|devnet|lscp|suod")
_DETECTOR = re.compile(r"^class (\w+)\(\s*Base\w*Detector\b", re.MULTILINE)


def detector_class(method: str) -> Any:
    """The class that a name such as "pyod:KNN" stands for. Only PyOD's own modules are imported."""
    name = method.removeprefix("pyod:")
    modules = _modules()
    if name not in modules:
        by_case = {known.casefold(): known for known in modules}
        nearest = get_close_matches(name.casefold(), by_case, n=1)
        hint = f" Did you mean 'pyod:{by_case[nearest[0]]}'?" if nearest else ""
        raise hdout.InputError(
            f"PyOD has no unsupervised detector {name!r} that stands alone on a table.{hint} "
            f"It has {', '.join(sorted(modules))}."
        )
    try:
        return getattr(importlib.import_module(f"pyod.models.{modules[name]}"), name)
    except ImportError as error:
        raise hdout.PluginError(
            f"{method} needs a package that is not installed: {error}"
        ) from error


@cache
def _modules() -> dict[str, str]:
    """Read from the source, since importing every module would load PyTorch and more."""
    package = importlib.util.find_spec("pyod")
    assert package is not None and package.origin is not None
    found: dict[str, str] = {}
    for path in sorted(Path(package.origin).with_name("models").glob("*.py")):
        if not _NOT_FOR_TABLES.match(path.stem):
            for name in _DETECTOR.findall(path.read_text(encoding="utf-8")):
                found.setdefault(name, path.stem)
    return found
