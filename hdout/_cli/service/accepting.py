"""Hands `--accept` to the process that has the checkpoint, through files beside it."""

import json
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from hdout._cli.console import say
from hdout._cli.service.checkpoint import Checkpoint
from hdout._errors import HdoutError, InputError
from hdout._storage.atomic import replacing

_ANSWER_SECONDS = 120


class Acceptance(NamedTuple):
    """The rows at which the events began, and in a fleet their key."""

    starts: Sequence[int]
    key: Sequence[str]


def hand_over(checkpoint: Checkpoint, wanted: Acceptance) -> bool:
    """Waits until it is saved. False if the other process ended, and this one has the lock."""
    request = checkpoint.beside(f"{secrets.token_hex(4)}.accept")
    answer = request.with_suffix(".answer")
    deadline = time.monotonic() + _ANSWER_SECONDS
    try:
        _write(request, wanted._asdict())
        while not answer.exists():
            if checkpoint.try_lock():
                return False
            if time.monotonic() > deadline:
                raise InputError(
                    f"The monitor that has {str(checkpoint.path)!r} gave no answer in "
                    f"{_ANSWER_SECONDS} s. Check that it can read the files of this user."
                )
        if error := json.loads(answer.read_bytes())["error"]:
            raise InputError(error)
        return True
    finally:
        request.unlink(missing_ok=True)
        answer.unlink(missing_ok=True)


def serve(checkpoint: Checkpoint, accept: Callable[[Acceptance], None]) -> None:
    """Carries out and answers the requests that are waiting."""
    for request in checkpoint.all_beside("????????.accept"):
        try:
            stored = json.loads(request.read_bytes())
            wanted = Acceptance([*map(int, stored["starts"])], [*map(str, stored["key"])])
            request.unlink()
        except (OSError, ValueError, TypeError, KeyError):
            # Its sender has withdrawn it, or will say that no answer came.
            continue
        error = None
        try:
            accept(wanted)
        except HdoutError as found:
            error = str(found)
            say(f"Warning: --accept failed. {error}")
        with suppress(OSError):
            _write(request.with_suffix(".answer"), {"error": error})


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content).encode())
