"""What the monitor knows as normal: a model of rows in time, with its own calibration."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout._errors import InputError, listing, warn
from hdout._input import Table
from hdout._limits import MIN_MONITOR_ROWS
from hdout._model.calibration import Calibration
from hdout._model.columns.gaps import is_too_sparse, usable_rows
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.levels import without_switching
from hdout._model.crossfit import Folds
from hdout._model.fitting import fit_features
from hdout._model.model import Model, checked_model, model_to_tree
from hdout._model.notices import warn_of_contamination
from hdout._model.rows.trust import Verdict
from hdout._model.settings import Settings
from hdout._monitor.config import Config
from hdout._monitor.diagnosis import Diagnoser
from hdout._monitor.dynamics import BOUND, Dynamics
from hdout._monitor.memory import ScoreMemory
from hdout._monitor.preparation import choose_dynamics, interpolate, without_spikes
from hdout._storage.archive import Tree

# Shorter blocks would be too like their neighbours, which stay in the fit.
_BLOCKS = 10


class Baseline:
    def __init__(self, model: Model, dynamics: Dynamics, memory: ScoreMemory) -> None:
        self.model, self.dynamics, self.memory = model, dynamics, memory
        self.kinds, self.scorer = model._mending.kinds, model._scorer
        scores = memory.replay(_clean_scores(model))
        self.calibration = Calibration(
            scores, _extra_ranks(scores) if dynamics.settling_rows else 0
        )

    @classmethod
    def of_model(cls, model: Model) -> Self:
        return cls(model, Dynamics.static(model.n_columns), ScoreMemory())

    @classmethod
    def learn(
        cls, table: Table, settings: Settings, config: Config, rng: np.random.Generator
    ) -> tuple[Self, np.ndarray]:
        """Choose the dynamics and fit. Also returns which of the table's rows are healthy."""
        watched = ~is_too_sparse(table.values)
        if len(table.values) < MIN_MONITOR_ROWS or not watched.any():
            raise InputError(
                f"A monitor needs at least {MIN_MONITOR_ROWS} reference rows with values; "
                f"the reference has {len(table.values) * watched.any()}."
            )
        if not watched.all():
            empty = [table.label(j) for j in np.flatnonzero(~watched).tolist()]
            warn(f"Column {listing(empty)} has too few values in the reference to be watched.")
        usable, X = usable_rows(replace(table, values=np.where(watched, table.values, 0.0)), rng)
        lags, smoothing, wandering = choose_dynamics(table, X, settings, config)
        wandering &= watched
        interpolate(X, np.isnan(table.values[usable]) & wandering)
        healthy = np.ones(len(X), bool)
        if settings.max_contamination and (lags or smoothing or wandering.any()):
            X, healthy = without_spikes(X, settings, max(lags, 1), rng)
        while True:
            dynamics = Dynamics.build(X, lags, smoothing, wandering, watched)
            features, calm = (
                _settled(dynamics, rows, healthy) for rows in (X, without_switching(X))
            )
            try:
                baseline, verdict = cls._fit(features, calm, Kinds(), dynamics, settings, rng)
                break
            except InputError:
                # Lags of our own choosing must not put the data beyond the method.
                if config.lags is not None or not lags:
                    raise
                lags -= 1
        set_aside = baseline.model.set_aside
        warn_of_contamination(verdict, calm, table, settings.max_contamination)
        healthy[np.flatnonzero(healthy)[healthy.sum() - len(set_aside) :][set_aside]] = False
        usable[usable] = healthy
        return baseline, usable

    def adapted(self, rows: np.ndarray, healthy: np.ndarray, rng: np.random.Generator) -> Self:
        """A refit to `rows[healthy]`. The stream has vetted them, so there is no search."""
        rows = self.kinds.apply(rows)
        features = _settled(self.dynamics, np.where(np.isinf(rows), np.nan, rows), healthy)
        # The old model speaks for a dead sensor, which is then still known when it revives.
        features = self.scorer.filled(features, rng)
        # The centre follows the process, or the filter's bound would be left behind.
        is_bounded = np.isfinite(self.dynamics.shaping[BOUND])
        shift = np.median(features[:, : self.dynamics.width], axis=0) * is_bounded
        features -= np.tile(shift, self.dynamics.lags + 1)
        settings = replace(self.scorer.settings, max_contamination=0.0)
        dynamics = self.dynamics.recentered(shift)
        return self._fit(features, features, self.kinds, dynamics, settings, rng)[0]

    @cached_property
    def diagnoser(self) -> Diagnoser:
        return Diagnoser(self.scorer, self.dynamics.width, len(self.model.set_aside))

    def to_tree(self) -> Tree:
        tree = {"model": model_to_tree(self.model), "dynamics": self.dynamics.to_tree()}
        return tree | {"memory": asdict(self.memory)}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        model, dynamics = checked_model(tree["model"]), Dynamics.from_tree(tree["dynamics"], width)
        if model.n_columns != (dynamics.lags + 1) * width:
            raise ValueError("the model does not fit the monitor's columns")
        return cls(model, dynamics, ScoreMemory.from_tree(tree["memory"]))

    @classmethod
    def _fit(
        cls,
        features: np.ndarray,
        calm: np.ndarray,
        kinds: Kinds,
        dynamics: Dynamics,
        settings: Settings,
        rng: np.random.Generator,
    ) -> tuple[Self, Verdict]:
        folds = Folds(_BLOCKS if dynamics.settling_rows else None, dynamics.lags, faults_last=True)
        model, verdict = fit_features(features, calm, kinds, settings, folds, rng)
        memory = ScoreMemory.fit(_clean_scores(model), dynamics.smoothing)
        return cls(model, dynamics, memory), verdict


def _settled(dynamics: Dynamics, rows: np.ndarray, healthy: np.ndarray) -> np.ndarray:
    """The features of the healthy rows, once the filter no longer feels its start."""
    if dynamics.lags > len(rows) / 2:
        raise InputError(f"lags={dynamics.lags} is too many for {len(rows)} rows.")
    settling = min(dynamics.settling_rows, len(rows) // 2 + 1)
    return dynamics.features(rows)[settling:][healthy[settling:]]


def _clean_scores(model: Model) -> np.ndarray:
    return model._mending.calibration


def _extra_ranks(scores: np.ndarray) -> float:
    """High scores come in runs, so the window holds fewer separate excursions than it seems to."""
    is_high = scores > np.quantile(scores, 0.9)
    runs = np.count_nonzero(np.diff(is_high.astype(int), prepend=0) == 1)
    return is_high.sum() / runs - 1 if runs else 0.0
