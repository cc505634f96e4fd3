"""Scores one row after another: the running state between a raw row and its score."""

import math
from typing import Self

import numpy as np

from hdout._monitor.baseline import Baseline
from hdout._monitor.dynamics import CENTER, FILTER
from hdout._monitor.health import Health
from hdout._storage.archive import Tree, stored_array


class Tracker:
    """`features` is the last row's, as a matrix of one row."""

    def __init__(self, baseline: Baseline, health: Health) -> None:
        from hdout._monitor import kernels

        self.baseline, self.health, self._kernels = baseline, health, kernels
        self._past, self._age, self._mean = baseline.dynamics.fresh_past(), 0, 0.0
        scaler = baseline.scorer.scaler
        self._scaling = np.array([scaler.center, np.zeros_like(scaler.center)])
        self._scaling[1, scaler.varying] = 1 / scaler.spread[scaler.varying]
        self._has_kinds = bool(baseline.kinds)
        self._results = np.empty_like(self._scaling)
        self.features, self._scaled = self._results[:1], self._results[1, : len(scaler.varying)]
        self._score_scaled, self._remember = baseline.scorer.row_scorer(), baseline.memory.step

    def step(self, row: np.ndarray) -> tuple[float, bool]:
        """The row's score, and whether a sensor has just died or revived."""
        health, dynamics, kernels = self.health, self.baseline.dynamics, self._kernels
        flags = kernels.prepare_row(
            self.baseline.kinds.apply(row[None])[0] if self._has_kinds else row,
            health.last,
            health.runs,
            health.limits,
            dynamics.shaping,
            self._past,
            self._age,
            self._scaling,
            self._results,
        )
        self._age += 1
        score = math.nan if flags & kernels.IS_IRREGULAR else self._score_scaled(self._scaled)
        if not math.isfinite(score):
            score = self._score_carefully()
        score, self._mean = self._remember(score, self._mean)
        if flags & kernels.HAS_INFINITY:
            score = math.inf
        return score, bool(flags & kernels.OUTAGES_CHANGED)

    def peek(self, row: np.ndarray) -> float:
        """The score that `step` would give."""
        state = self.health, self._past, self._age, self._mean
        self.health, self._past = self.health.copy(), self._past.copy()
        try:
            return self.step(row)[0]
        finally:
            self.health, self._past, self._age, self._mean = state

    def switched_to(self, baseline: Baseline) -> Self:
        """Carry on with a refit, which has the same dynamics about a new centre."""
        old, new = self.baseline.dynamics, baseline.dynamics
        tracker = type(self)(baseline, self.health)
        tracker._past, tracker._age, tracker._mean = self._past.copy(), self._age, self._mean
        tracker._past[FILTER:] += old.shaping[CENTER] - new.shaping[CENTER]
        return tracker

    def to_tree(self) -> Tree:
        tree = {"baseline": self.baseline.to_tree(), "health": self.health.to_tree()}
        return tree | {"past": self._past, "age": self._age, "mean": self._mean}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        tracker = cls(
            Baseline.from_tree(tree["baseline"], width), Health.from_tree(tree["health"], width)
        )
        tracker._past = stored_array(tree, "past", tracker._past.shape).copy()
        tracker._age, tracker._mean = min(abs(int(tree["age"])), 2**62), float(tree["mean"])
        return tracker

    def _score_carefully(self) -> float:
        """Through the whole model, which knows gaps and constant columns and checks the plugin."""
        dynamics, scorer = self.baseline.dynamics, self.baseline.scorer
        missing = np.isnan(self.features[0, : dynamics.width])
        if missing[dynamics.watched].all():
            self._past[FILTER:], self._age = np.nan, 0
            return math.nan
        if dynamics.smoothing and missing.any():
            # Without a stand-in, this sensor's filter would fall out of step with its neighbours'.
            self._past[FILTER, missing] = scorer.filled(self.features)[0, : dynamics.width][missing]
        return scorer.statistics(self.features)["score"].item()
