"""Tells a live pipe from a file."""

import os
import select
import stat
from typing import Any


def is_live(file: Any) -> bool:
    """`seekable` alone will not do, since on Windows it is true for a pipe."""
    try:
        return not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except (OSError, ValueError):
        # A file in memory has no descriptor.
        return not file.seekable()


def has_input(file: Any, seconds: float) -> bool | None:
    """Whether a read would not wait, after so long at most. None on Windows, which cannot tell."""
    try:
        return bool(select.select([file], [], [], seconds)[0])
    except (OSError, ValueError):
        return None if is_live(file) else True
