"""What the monitor knows as normal: a model of rows in time, with its own calibration."""

from dataclasses import asdict, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout._errors import InputError, listing, suggest, warn
from hdout._input import Table
from hdout._limits import MIN_MONITOR_ROWS
from hdout._model.calibration import Calibration
from hdout._model.crossfit import Folds
from hdout._model.fitting import fit_table, warn_of_contamination
from hdout._model.imputation import usable_rows
from hdout._model.model import Model, checked_model, model_to_tree
from hdout._model.scaling import Scaler
from hdout._model.settings import Settings
from hdout._monitor import dynamics as choose
from hdout._monitor.config import Config
from hdout._monitor.diagnosis import Diagnoser
from hdout._monitor.dynamics import Dynamics
from hdout._monitor.memory import ScoreMemory
from hdout._storage.archive import Tree

# Shorter blocks would be too like their neighbours, which stay in the fit.
_BLOCKS = 10
_LONGEST_SPIKE = 3


class Baseline:
    def __init__(self, model: Model, dynamics: Dynamics, memory: ScoreMemory) -> None:
        self.model, self.dynamics, self.memory = model, dynamics, memory
        self.scorer = model._scorer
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
        watched = ~np.isnan(table.values).all(axis=0)
        if len(table.values) < MIN_MONITOR_ROWS or not watched.any():
            raise InputError(
                f"A monitor needs at least {MIN_MONITOR_ROWS} reference rows with values; "
                f"the reference has {len(table.values) * watched.any()}."
            )
        if not watched.all():
            empty = [table.label(j) for j in np.flatnonzero(~watched).tolist()]
            warn(f"Column {listing(empty)} has no values in the reference, and is not watched.")
        usable, X = usable_rows(replace(table, values=np.where(watched, table.values, 0.0)), rng)
        scaler = Scaler.fit(X, slice(None), robust=True)
        lags, smoothing, wandering = _choose_dynamics(table, X, scaler, settings, config)
        healthy = np.ones(len(X), bool)
        if settings.max_contamination and (lags or smoothing or wandering.any()):
            X, healthy = _without_spikes(X, settings, max(lags, 1), rng)
        while True:
            dynamics = Dynamics.build(scaler, lags, smoothing, wandering, watched)
            try:
                baseline, n_foreign = cls._fit(X, healthy, dynamics, settings, rng)
                break
            except InputError:
                # Lags of our own choosing must not put the data beyond the method.
                if config.lags is not None or not lags:
                    raise
                lags -= 1
        set_aside = baseline.model.set_aside
        warn_of_contamination(n_foreign, len(set_aside), settings.max_contamination)
        healthy[np.flatnonzero(healthy)[healthy.sum() - len(set_aside) :][set_aside]] = False
        usable[usable] = healthy
        return baseline, usable

    def adapted(self, rows: np.ndarray, healthy: np.ndarray, rng: np.random.Generator) -> Self:
        """A refit to `rows[healthy]`. The stream has vetted them, so there is no search."""
        old = self.dynamics
        usable, X = usable_rows(Table(np.where(old.watched, rows, 0.0), None), rng)
        scaler = Scaler.fit(X, healthy[usable], robust=True)
        dynamics = Dynamics.build(scaler, old.lags, old.smoothing, old.wandering, old.watched)
        settings = replace(self.scorer.settings, max_contamination=0.0)
        return self._fit(X, healthy[usable], dynamics, settings, rng)[0]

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
        memory = {
            key: type(getattr(ScoreMemory, key))(value) for key, value in tree["memory"].items()
        }
        return cls(model, dynamics, ScoreMemory(**memory))

    @classmethod
    def _fit(
        cls,
        X: np.ndarray,
        healthy: np.ndarray,
        dynamics: Dynamics,
        settings: Settings,
        rng: np.random.Generator,
    ) -> tuple[Self, int]:
        settling = min(dynamics.settling_rows, max(len(X) // 2, dynamics.lags))
        features = dynamics.features(X)[settling:][healthy[settling:]]
        folds = Folds(_BLOCKS if settling else None, dynamics.lags, faults_last=True)
        model, n_foreign = fit_table(Table(features, None), settings, 0.01, rng, folds)
        return cls(
            model, dynamics, ScoreMemory.fit(_clean_scores(model), dynamics.smoothing)
        ), n_foreign


def _clean_scores(model: Model) -> np.ndarray:
    return model.reference.score[~model.set_aside]


def _without_spikes(
    X: np.ndarray, settings: Settings, lags: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`X` with brief outliers held at the row before, and which rows that leaves unaffected.

    Lags and smoothing would spread each over many rows, and past `max_contamination`.
    """
    set_aside = fit_table(Table(X, None), settings, 0.01, rng, Folds())[0].set_aside
    starts, ends = np.flatnonzero(np.diff(set_aside, prepend=False, append=False)).reshape(-1, 2).T
    X, healthy = X.copy(), np.ones(len(X), bool)
    for start, end in zip(starts, ends, strict=True):
        if end - start <= _LONGEST_SPIKE:
            X[start:end], healthy[start : end + lags] = X[start - 1 if start else end], False
    # Of a short reference with many lags, too little might be left.
    return X, healthy if healthy.mean() > 0.5 else ~set_aside


def _extra_ranks(scores: np.ndarray) -> float:
    """High scores come in runs, so the window holds fewer separate excursions than it seems to."""
    is_high = scores > np.quantile(scores, 0.9)
    runs = np.count_nonzero(np.diff(is_high.astype(int), prepend=0) == 1)
    return is_high.sum() / runs - 1 if runs else 0.0


def _choose_dynamics(
    table: Table, X: np.ndarray, scaler: Scaler, settings: Settings, config: Config
) -> tuple[int, float, np.ndarray]:
    Z = scaler.transform(X)[0]
    is_serial = bool(Z.size) and choose.is_serial(Z)
    wandering = np.zeros(X.shape[1], bool)
    if config.wandering is not None:
        labels = [table.label(j) for j in range(X.shape[1])]
        for name in config.wandering:
            if name not in labels:
                raise InputError(f"wandering names no column: {name!r}.{suggest(name, labels)}")
            wandering[labels.index(name)] = True
    elif is_serial:
        wandering[scaler.varying] = choose.find_wandering(Z, settings.max_contamination)
    lags = choose.affordable_lags(*X.shape) * is_serial if config.lags is None else config.lags
    smoothing = (
        choose.DEFAULT_SMOOTHING * is_serial if config.smoothing is None else config.smoothing
    )
    return lags, smoothing, wandering
