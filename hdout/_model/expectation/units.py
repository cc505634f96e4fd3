"""Standard scores of all columns, the constant ones too."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout.compute import _bare_kernel

# A farther cell is plainly broken, and would cost its neighbours their single precision.
_FARTHEST = 1e4
# A constant has no spread. It is this far out once it has moved by more than float32's rounding.
_MOVED, _SHARE_OF_CONSTANT = 30.0, 1e-4


@dataclass(frozen=True)
class Units:
    scaler: Scaler

    @classmethod
    def fit(cls, X: np.ndarray, rows: np.ndarray, *, per_column: bool) -> Self:
        """The mean and standard deviation of the finite `X[rows]`."""
        scaler = Scaler.fit(X, rows, robust=False, per_column=per_column)
        if per_column:
            scaler.spread[scaler.varying] *= scaler.transform(X, rows)[0].std(axis=0)
        return cls(Scaler(scaler.center, scaler.spread))

    @cached_property
    def spread(self) -> np.ndarray:
        stand_in = np.maximum(_SHARE_OF_CONSTANT * np.abs(self.scaler.center), 1e-100)
        return np.where(self.scaler.spread > 0, self.scaler.spread, stand_in)

    @cached_property
    def packed(self) -> np.ndarray:
        """For `standardize`."""
        bound = np.where(self.scaler.spread > 0, _FARTHEST, _MOVED)
        return np.array([self.scaler.center, 1 / self.spread, bound])

    def of(self, X: np.ndarray) -> np.ndarray:
        center, inverse_spread, bound = self.packed
        with np.errstate(over="ignore"):
            return np.clip((X - center) * inverse_spread, -bound, bound).astype(np.float32)


@_bare_kernel
def standardize(X: np.ndarray, packed: np.ndarray, width: int, Z: np.ndarray) -> None:
    """`Units.of` the first columns of `X`. In `Z`, each lag's `width` columns are padded."""
    slots = packed.shape[1] // width
    for i in range(len(X)):
        for slot in range(slots):
            for j in range(width):
                cell = np.uint64(slot * width + j)
                value, bound = (X[i, cell] - packed[0, cell]) * packed[1, cell], packed[2, cell]
                value = bound if value > bound else -bound if value < -bound else value
                Z[i, np.uint64(slot * (Z.shape[1] // slots) + j)] = value


@_bare_kernel
def find_blur(half_steps: np.ndarray, packed: np.ndarray, blur: np.ndarray) -> None:
    """The variance that rounding adds to each standard score: that of a uniform error."""
    for i in range(len(half_steps)):
        for j in range(half_steps.shape[1]):
            half_step = half_steps[i, j] * packed[1, j]
            blur[i, j] = half_step * half_step / 3 if half_step < _FARTHEST else _FARTHEST**2 / 3
