"""Which sensor is at fault, and in what way."""

from typing import NamedTuple

import numpy as np

from hdout._model.scorer import Scorer
from hdout.stats import chi2_quantile

# The blame of a cell that is infinite, or that moved though it was constant.
CERTAIN = 1e12

_LENIENCE = 1.25
_SIGNIFICANT = 4.0
_LEAST_ROWS = 8


class Finding(NamedTuple):
    """For one row. `blame` is how far the squared distance falls if a sensor is left out.

    `explains` marks the sensors without which the row would be ordinary.
    """

    blame: np.ndarray
    error: np.ndarray
    expected: np.ndarray
    explains: np.ndarray


class Diagnoser:
    """Reconstructs each sensor, with all of its lags at once, from the other sensors.

    One lag at a time would not do: a biased sensor's own past vouches for it.
    """

    def __init__(self, scorer: Scorer, n_sensors: int, n_reference: int) -> None:
        self._scaler, self._model, self._n_sensors = (
            scorer.scaler,
            scorer.stand_in.normal,
            n_sensors,
        )
        varying, slots = self._scaler.varying, scorer.width // n_sensors
        axes = np.zeros((len(self._model.axes), scorer.width))
        axes[:, varying] = self._model.axes
        by_sensor = axes.reshape(len(axes), slots, n_sensors)
        relief = np.einsum("k,kaj,kbj->jab", self._model.relief, by_sensor, by_sensor)
        self._block_inverses = np.linalg.inv(np.eye(slots) / self._model.floor - relief)
        # New rows lie farther out than the fitted ones did, the more so the more was estimated.
        estimated = np.sum(1 - self._model.floor / self._model.variances)
        inflation = n_reference / max(n_reference - estimated, n_reference / 3)
        self._ordinary = _LENIENCE * inflation * chi2_quantile(0.99, max(len(varying), 1))
        self._notable = chi2_quantile(0.999, slots)

    def examine(self, features: np.ndarray) -> Finding:
        Z, not_finite = self._scaler.transform(features)
        Z = self._model.fill(Z) if not_finite else Z
        pull = self._model.times_precision(Z)
        by_sensor = self._by_sensor(pull[0], self._scaler.varying)
        errors = np.vecdot(self._block_inverses, by_sensor[:, None])
        blame, level = (
            np.vecdot(errors, by_sensor),
            self._by_sensor(Z[0], self._scaler.varying)[:, 0],
        )
        error, squared = errors[:, 0], float(np.vdot(Z, pull))
        explains = (blame > self._notable) & (squared * (1 - 1e-9) - blame < self._ordinary)
        if len(self._scaler.constant):
            moved = self._by_sensor(self._scaler.movement(features)[0], self._scaler.constant)[:, 0]
            blame, error, level = blame + CERTAIN * moved, error + moved, level + moved
            if moved.any():
                explains = (moved == moved.sum()) & (squared < self._ordinary)
        if not_finite:
            blame[np.isnan(features).reshape(-1, self._n_sensors).all(axis=0)] = 0
        return Finding(blame, error, level - error, explains)

    def _by_sensor(self, values: np.ndarray, columns: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(self._scaler.center))
        whole[columns] = values
        return whole.reshape(-1, self._n_sensors).T


def fault_kind(error: np.ndarray, expected: np.ndarray) -> str | None:
    """From a sensor's error and its expected value over the rows of an event."""
    size = np.abs(error)
    is_sparse = len(error) <= 2 or np.mean(size > size.max() / 3) <= 0.25
    if len(error) < _LEAST_ROWS:
        return "spike" if is_sparse else None
    with_time = _correlation(error, np.arange(len(error)))
    with_signal = _correlation(error, expected)
    strongest = max(abs(with_time), abs(with_signal))
    if strongest > 0.55 and strongest**2 * (len(error) - 2) > _SIGNIFICANT**2 * (1 - strongest**2):
        if abs(with_signal) > abs(with_time):
            return "gain"
        change = with_time * error.std() * np.sqrt(12)
        if change * error.mean() > 0 and abs(change) > size.mean() / 2:
            return "drift"
    if is_sparse:
        return "spike"
    if abs(error.mean()) > 1.5 * error.std():
        return "bias"
    is_erratic = _correlation(error[1:], error[:-1]) < 0.5
    return "noise" if is_erratic and abs(error.mean()) < 0.6 * error.std() else None


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
