"""Checks that a plugin's state can be stored, and has the shapes that the plugin declared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_DTYPES = {"": np.float64, "int": np.int64, "bool": np.bool_}


def checked_state(state: Any, shapes: Mapping[str, str], width: int) -> dict[str, Any]:
    """`state` in the form that a file gives back; raises ValueError with what is wrong.

    Arrays become C-ordered here, so that a loaded model sums in the same order as a fresh one.
    """
    if not isinstance(state, Mapping):
        raise ValueError(f"the state is a {type(state).__name__}, not a dict")
    plain = {key: _stored_form(key, value) for key, value in state.items()}
    sizes = {"p": width}
    for key, declared in shapes.items():
        if key not in plain:
            raise ValueError(f"the state lacks {key!r}")
        _check_shape(key, plain[key], declared, sizes)
    return plain


def _stored_form(key: Any, value: Any) -> Any:
    if not isinstance(key, str):
        raise ValueError(f"the state's key {key!r} is not text")
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.ascontiguousarray(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise ValueError(
        f"state[{key!r}] is a {type(value).__name__}; "
        "a state holds numeric arrays, numbers, text and None"
    )


def _check_shape(key: str, value: Any, declared: str, sizes: dict[str, int]) -> None:
    kind, _, dimensions = declared.rpartition(":")
    names = dimensions.split()
    if not names:
        if not isinstance(value, int if kind else int | float):
            raise ValueError(f"state[{key!r}] is not a single {kind or 'number'}")
        return
    if not isinstance(value, np.ndarray) or value.dtype != _DTYPES[kind]:
        raise ValueError(f"state[{key!r}] is not an array of {_DTYPES[kind].__name__}")
    if value.ndim != len(names) or any(
        sizes.setdefault(name, size) != size for name, size in zip(names, value.shape, strict=True)
    ):
        raise ValueError(f"state[{key!r}] has shape {value.shape}, not ({dimensions}) of {sizes}")
