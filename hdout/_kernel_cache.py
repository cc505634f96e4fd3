"""Numba's disk cache, keyed by all of a kernel's sources, and a miss wherever it fails.

Numba itself watches only the kernel's own file, though it compiles imported constants and functions
into it. It also raises on a cache file that is cut or cannot be written.
"""

import hashlib
import inspect
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

# Many times quicker than parsing, and a false match only adds a file to the key.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|(?:.*\\\n)*.*)", re.M)
_HDOUT = Path(__file__).parent


class KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        path = Path(inspect.getfile(function))
        own = self._impl.locator.get_source_stamp()
        package = str(function.__module__).partition(".")[0]
        stamp = _sources_digest(path, package, own)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # Damaged bytes can make pickle raise anything.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Numba writes the index first, so a failed write leaves it pointing at older code."""

    def save(self, key: Any, data: Any) -> None:
        payload = self._dump((key, data))
        super().save(key, (self._checksum(key, payload), payload))

    def load(self, key: Any) -> Any:
        checksum, payload = super().load(key) or (b"", b"")
        if checksum != self._checksum(key, payload):
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        fields = repr(_field_names(key[0])).encode()
        return hashlib.sha256(self._source_stamp + fields + payload).digest()


def _field_names(kinds: Any) -> list[Any]:
    """Numba's types of two named tuples are equal even if their fields have changed places."""
    return [
        (getattr(kind, "fields", None), _field_names(getattr(kind, "types", ())))
        for kind in (kinds if isinstance(kinds, tuple | list) else ())
    ]


@cache
def _sources_digest(path: Path, package: str, own_stamp: Any) -> bytes:
    """Of the file, and of all that it imports from hdout or its own package, at any depth."""
    root = next((folder for folder in path.parents if folder.name == package), path.parent)
    found = {path, _HDOUT / "compute.py"}
    waiting = list(found)
    while waiting:
        new = _imported(waiting.pop(), root) - found
        waiting += new
        found |= new
    digests = sorted(hashlib.sha256(_source(own)).digest() for own in found)
    return hashlib.sha256(repr(own_stamp).encode() + b"".join(digests)).digest()


@cache
def _imported(importer: Path, root: Path) -> set[Path]:
    names = []
    text = _source(importer).decode(errors="replace").replace("\r", "")
    for module, listed in _IMPORT.findall(text):
        prefix = module + "." * bool(module.strip("."))
        names += [module] * bool(module)
        names += [prefix + name for name in re.findall(r"\w[\w.]*", re.sub("#.*", "", listed))]
    paths = (path for name in names for path in _candidates(name, importer, root))
    return {Path(path) for path in paths if os.path.isfile(path)}


def _candidates(name: str, importer: Path, root: Path) -> list[str]:
    """Where a module's source would be. Libraries are left out."""
    parts = name.lstrip(".").split(".")
    if level := len(name) - len(name.lstrip(".")):
        module = os.path.join(importer, *[".."] * level, *parts)
    elif parts[0] in (root.name, "hdout"):
        module = os.path.join(_HDOUT if parts[0] == "hdout" else root, *parts[1:])
    else:
        # A plugin may be a few plain modules in one folder.
        return [os.path.join(root, f"{name}.py")]
    module = os.path.normpath(module)
    return [f"{module}.py", os.path.join(module, "__init__.py")]


@cache
def _source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        # In a zip archive or a notebook, numba's own stamp is all there is.
        return b""
