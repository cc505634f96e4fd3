"""The container of model and checkpoint files: a zip of one JSON manifest and .npy arrays.

A tree is nested dicts and lists of JSON scalars and plain arrays. docs/model-file.md has the
format.
"""

import json
import math
import os
import zipfile
from collections.abc import Callable
from typing import IO, Any, TypeVar

import numpy as np

from hdout._errors import ModelFileError
from hdout._limits import MAX_EXPANSION, MAX_MANIFEST_BYTES, MAX_UNPACKED_BYTES
from hdout._storage.atomic import PathLike, replacing

FORMAT_VERSION = 3
_MANIFEST = "hdout.json"
_CHUNK_BYTES = 2**24
# Numbers, times and text: every kind whose bytes are its values, and so no Python objects.
_PLAIN_KINDS = "biufcmMSU"

Tree = dict[str, Any]
Restored = TypeVar("Restored")


def write_archive(path: PathLike, kind: str, tree: Tree) -> None:
    """Write `tree` atomically. The same tree always gives the same bytes."""
    arrays: dict[str, np.ndarray] = {}
    manifest = {"format": "hdout", "version": FORMAT_VERSION, "kind": kind}
    text = json.dumps(manifest | {"content": _encode(tree, arrays)}, allow_nan=False)
    size = sum(array.nbytes for array in arrays.values())
    if size + len(text) > MAX_UNPACKED_BYTES or len(text) > MAX_MANIFEST_BYTES:
        raise ModelFileError(f"The {kind} is too large for a file ({size + len(text):,} bytes).")
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(path: PathLike, restorers: dict[str, Callable[[Tree], Restored]]) -> Restored:
    """Open a file of one of the kinds in `restorers`, and rebuild its object with that function.

    Whatever a damaged file makes the function raise becomes a `ModelFileError` naming the file.
    """
    with open(path, "rb") as file:
        try:
            kind, tree = _unpack(file)
            if kind not in restorers:
                raise ModelFileError(f"it holds a {kind!r}, not a {' or '.join(restorers)}.")
            return restorers[kind](tree)
        except MemoryError:
            raise
        except ModelFileError as error:
            raise ModelFileError(f"Cannot open {os.fspath(path)!r}: {error}") from error
        except Exception as error:
            raise ModelFileError(
                f"Cannot open {os.fspath(path)!r}: it is damaged or cut short "
                f"({type(error).__name__}: {str(error)[:200]}). Restore it from a copy, or refit."
            ) from error


def stored_array(tree: Tree, key: str, shape: tuple[int | None, ...], dtype: Any = float) -> Any:
    """`tree[key]`, if it is an array of this type and shape; None stands for any size."""
    array = tree[key]
    if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != len(shape):
        raise ValueError(f"{key!r} is not a {len(shape)}-dimensional {np.dtype(dtype)} array")
    if any(size not in (None, found) for size, found in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{key!r} has shape {array.shape}, not {shape}")
    return array


def _unpack(file: IO[bytes]) -> tuple[str, Tree]:
    foreign = ModelFileError("it is not an hdout file.")
    if not b"PK\x03\x04".startswith(file.read(4)):
        raise foreign
    with zipfile.ZipFile(file) as archive:
        if _MANIFEST not in archive.namelist():
            raise foreign
        _refuse_oversize(archive, os.fstat(file.fileno()).st_size)
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != "hdout":
            raise foreign
        if manifest["version"] > FORMAT_VERSION:
            raise ModelFileError(
                f"a newer hdout wrote it, in format version {manifest['version']}; this one reads "
                f"up to version {FORMAT_VERSION}. Upgrade hdout."
            )
        unread = {member.filename: member for member in archive.infolist()}
        # Each array is read once, so a manifest cannot multiply the file's size.
        tree = _decode(manifest["content"], lambda name: _read_array(archive, unread.pop(name)))
        return manifest["kind"], tree


def _refuse_oversize(archive: zipfile.ZipFile, packed: int) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    most = min(MAX_UNPACKED_BYTES, MAX_EXPANSION * packed)
    if unpacked > most or archive.getinfo(_MANIFEST).file_size > MAX_MANIFEST_BYTES:
        raise ModelFileError(f"it would unpack to {unpacked:,} bytes, which is over the limit.")
    if {m.compress_type for m in archive.infolist()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise ModelFileError("it was packed again with a compression other than deflate.")


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        if (
            fortran_order
            or dtype.kind not in _PLAIN_KINDS
            or size != entry.file_size - member.tell()
        ):
            raise ValueError(f"{entry.filename} is not the plain array that it claims to be")
        raw = np.empty(size, np.uint8)
        for start in range(0, size, _CHUNK_BYTES):
            raw[start : start + _CHUNK_BYTES] = np.frombuffer(member.read(_CHUNK_BYTES), np.uint8)
    return raw.view(dtype).reshape(shape).astype(dtype.newbyteorder("="), copy=False)


def _encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, np.ndarray) and node.dtype.kind in _PLAIN_KINDS:
        name = f"{len(arrays)}.npy"
        arrays[name] = np.asarray(node, order="C")
        return {"$array": name}
    if isinstance(node, dict) and all(isinstance(key, str) for key in node):
        # A key of the tree's own that starts with "$" gets a second one.
        return {"$" * key.startswith("$") + key: _encode(v, arrays) for key, v in node.items()}
    if isinstance(node, list | tuple):
        return [_encode(item, arrays) for item in node]
    node = node.item() if isinstance(node, np.generic) else node
    if not isinstance(node, bool | int | float | str | None):
        raise ModelFileError(
            f"A file holds numbers, text and arrays of them, and cannot hold {node!r:.80}."
        )
    return {"$float": str(node)} if isinstance(node, float) and not math.isfinite(node) else node


def _decode(node: Any, read_array: Callable[[str], np.ndarray]) -> Any:
    if isinstance(node, list):
        return [_decode(item, read_array) for item in node]
    if not isinstance(node, dict):
        return node
    if "$array" in node:
        return read_array(node["$array"])
    if "$float" in node:
        return float(node["$float"])
    return {key.removeprefix("$"): _decode(value, read_array) for key, value in node.items()}
