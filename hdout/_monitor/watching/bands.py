"""Each sensor's expected value and normal band in every row, for a person to look at."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hdout._model.expectation import FARTHEST
from hdout._monitor.baseline import Baseline
from hdout._monitor.watching.diagnosis import Findings

# Half of the band's width, in usual errors: the limits of a Shewhart chart.
BAND = 3.0


class Bands(NamedTuple):
    """Rows by sensors, in the sensors' own units; NaN where a value is not known.

    `observed` is smoothed if the monitor smooths. `deviation` is its signed distance from
    `expected`, in usual errors.
    """

    observed: np.ndarray
    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, baseline: Baseline, found: Findings) -> Self:
        dynamics = baseline.dynamics
        kinds = baseline.dynamics.kinds
        with np.errstate(all="ignore"):
            read = kinds.apply(found.observed)
            error = _usual_errors(baseline, found)
            offset = np.where(dynamics.is_relative, read - found.levels, dynamics.center)
            middle = np.where(dynamics.watched, found.expected + offset, np.nan)
            # The score does not see a stuck or infinite cell, but the reader should.
            is_seen = ~np.isnan(found.levels + middle) & np.isfinite(read)
            residual = np.where(is_seen, found.levels - found.expected, read - middle)
            deviation = np.where(is_seen, np.sign(residual) * found.sizes, residual / error)
            observed = found.observed
            expected = kinds.undo(middle)
            if dynamics.smoothing:
                observed = np.where(is_seen, kinds.undo(middle + residual), observed)
            # An angle's band runs on past the seam of its circle.
            unwrapped = replace(kinds, angles=kinds.angles[:0]).undo
            turn = expected - unwrapped(middle)
            lower, upper = (unwrapped(middle + side * error) + turn for side in (-BAND, BAND))
        return cls(observed, expected, lower, upper, deviation)


# Takes the number of a block's first row, the limit in force, and the block's bands.
BandsCallback = Callable[[int, float, Bands], None]


def _usual_errors(baseline: Baseline, found: Findings) -> np.ndarray:
    """Larger in a row where the sensors that predict this one are missing, broken or rounded."""
    expectation = baseline.row_score.expectation
    scaler = expectation.scaler
    reach = FARTHEST * scaler.spread
    clipped = np.clip(found.levels, scaler.center - reach, scaler.center + reach)
    in_this_row = np.where(found.sizes > 0.01, np.abs(clipped - found.expected) / found.sizes, 0)
    return np.fmax(expectation.usual_errors, in_this_row)
