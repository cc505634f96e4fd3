"""What passes from the score to the alarm."""

from typing import NamedTuple

import numpy as np

from hdout._monitor.watching.sensors import Change


class Scored(NamedTuple):
    """A block of rows as they were read, and what the stages up to the score made of it."""

    X: np.ndarray
    usable: np.ndarray
    changes: list[Change]
    features: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray | None
