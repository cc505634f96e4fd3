"""Checks that a plugin's state can be stored, and has the shapes that the plugin declared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_DTYPES = {"": np.float64, "float": np.float64, "int": np.int64, "bool": np.bool_}


def parsed_shape(declared: Any) -> tuple[Any, list[str]]:
    """The type and the dimensions in an entry of `shapes`; raises ValueError if it is malformed."""
    if isinstance(declared, str):
        kind, _, dimensions = declared.rpartition(":")
        if kind.strip() in _DTYPES:
            return _DTYPES[kind.strip()], dimensions.split()
    raise ValueError(
        f"{declared!r} is not text such as 'n p', '3 p' or '', with 'int:' or 'bool:' in front "
        "for other types than float64"
    )


def checked_state(state: Any, shapes: Mapping[str, str], width: int) -> dict[str, Any]:
    """`state` in the form that a file gives back; raises ValueError with what is wrong.

    Arrays become C-ordered here, so that a loaded model sums in the same order as a fresh one.
    """
    if not isinstance(state, Mapping):
        raise ValueError(f"the state is a {type(state).__name__}, not a dict")
    plain = {key: _stored_form(key, value) for key, value in state.items()}
    sizes = {"p": width}
    for key, declared in shapes.items():
        if key in plain:
            _check_shape(key, plain[key], declared, sizes)
        # That mask is taken out after the first fit, so no file has it.
        elif key != "trusted":
            raise ValueError(f"the state lacks {key!r}")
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
    dtype, names = parsed_shape(declared)
    if not names:
        if not isinstance(value, int | float if dtype is np.float64 else int):
            raise ValueError(f"state[{key!r}] is not a single {np.dtype(dtype)}")
        return
    if not isinstance(value, np.ndarray) or value.dtype != dtype:
        raise ValueError(f"state[{key!r}] is not an array of {np.dtype(dtype)}")
    if value.ndim != len(names) or any(
        size != (int(name) if name.isdecimal() else sizes.setdefault(name, size))
        for name, size in zip(names, value.shape, strict=True)
    ):
        raise ValueError(
            f"state[{key!r}] has shape {value.shape}, not ({' '.join(names)}) of {sizes}"
        )
