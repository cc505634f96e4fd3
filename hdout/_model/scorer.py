"""A plugin's fit with what the core adds to any method: units, gaps, infinity and blame."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from hdout._errors import HdoutError, PluginError
from hdout._model.columns.scaling import Scaler
from hdout._model.combination import Combination, shares
from hdout._model.discriminant import Discriminant
from hdout._model.folds import Training
from hdout._model.imputer import GaussianImputer, example_rows, fit_normal
from hdout._model.scores import gather
from hdout._model.settings import Settings
from hdout._plugins.declaration import RESIDUALS
from hdout._plugins.hooks import State
from hdout._plugins.plugin import Plugin
from hdout._plugins.state import checked_state
from hdout._storage.archive import Tree
from hdout.compute import map_threads, row_blocks

# Small enough to stay in cache from scaling to scoring; large enough that threads rarely wait.
_BLOCK_CELLS = 2**18
_LEAST_BLOCK_ROWS = 128
_MOST_BLOCK_ROWS = 600
_LEAST_BLOCKS_FOR_THREADS = 4
# A model takes some 40 fits, so a method that fails one in ten still gives 999 models in 1000.
_TRIES = 5
_DRAWN_ROWS = 128

_Fit = TypeVar("_Fit")
# A score, and one row of residuals if the method has them.
RowAnswer = tuple[float, np.ndarray | None]


@dataclass(frozen=True)
class Scorer:
    """Gives uncalibrated scores.

    Attributes:
        state: What the plugin's fit returned; None if no column varied.
        step: What a constant column adds to the score by moving.
        imputer: Serves gaps and blame. It is empty unless the scorer comes from `completed`.
        combination: Makes one score of a method's tests. Without it they are returned apart.
        discriminant: Only if a cluster of the reference was set aside.
        keeps_residuals: Whether the residuals stay among the details.
    """

    settings: Settings
    scaler: Scaler
    state: State | None
    step: float = 1.0
    imputer: GaussianImputer = field(default_factory=GaussianImputer.empty)
    combination: Combination | None = None
    discriminant: Discriminant | None = None
    keeps_residuals: bool = False

    @classmethod
    def search(
        cls, settings: Settings, X: np.ndarray, rng: np.random.Generator
    ) -> tuple[Self, np.ndarray | None]:
        """The method's robust fit to all of the finite `X`, and the rows it trusts if it says."""
        scaler = Scaler.fit(X, slice(None), robust=True, per_column=settings.scale)
        arguments = {"max_contamination": settings.max_contamination, "rng": rng}
        hook = "hdout_fit_reference"
        return _with_retries(
            lambda _: cls._fitted(settings, scaler, scaler.transform(X)[0], hook, arguments)
        )

    def choices(self) -> Self:
        """With only the state's scalars: enough for `refit`, but not to score."""
        if self.state is None:
            return self
        scalars = {key: value for key, value in self.state.items() if not np.ndim(value)}
        return replace(self, state=scalars)

    def refit(self, X: np.ndarray, training: Training, rng: np.random.Generator) -> Self:
        """A fit to the trusted rows, in their own units.

        One that fails is tried again with new draws and one row fewer.
        """

        def attempt(again: bool) -> Any:
            scorer = self._refit(X, training.less_one(rng) if again else training, rng)
            # Some methods do their fitting here.
            _ = scorer._prepared
            return scorer

        return _with_retries(attempt)

    def _refit(self, X: np.ndarray, training: Training, rng: np.random.Generator) -> Self:
        rows = np.flatnonzero(training.fitted)
        scaler = Scaler.fit(X, rows, robust=False, per_column=self.settings.scale)
        Z = scaler.transform(X, rows)[0]
        arguments: dict[str, Any] = {"rng": rng}
        if self._plugin.has("hdout_refit_trusted") and self.state is not None:
            hook = "hdout_refit_trusted"
            arguments["state"] = self.state
            arguments["doubted"] = scaler.transform(X, np.flatnonzero(training.doubted))[0]
        else:
            hook = "hdout_fit_reference"
            arguments["max_contamination"] = 0.0
        return self._fitted(self.settings, scaler, Z, hook, arguments)[0]

    def completed(
        self, X: np.ndarray, training: Training, rng: np.random.Generator, threads: int
    ) -> Self:
        """A `refit` that is also ready for batches with gaps and for `blame`."""
        rows = np.flatnonzero(training.fitted)
        scaler = Scaler.fit(X, rows, robust=False, per_column=self.settings.scale)
        # Two decompositions in parallel are quicker than one after the other on all threads.
        jobs: list[Callable[[], Any]] = [
            lambda: self.refit(X, training, rng),
            lambda: fit_normal(scaler.transform(X, rows)[0]) if len(scaler.varying) else None,
        ]
        threads = threads if self._plugin.method.thread_safe else 1
        scorer, normal = map_threads(lambda job: job(), jobs, threads)
        if scorer.state is None:
            return scorer
        # A refit that had to be tried again has other units.
        if not np.array_equal(scorer.scaler.spread, scaler.spread):
            normal = fit_normal(scorer.scaler.transform(X, rows)[0])
        examples = scorer.scaler.transform(X, example_rows(rows, scorer.width, rng))[0]
        return scorer.replaced(imputer=GaussianImputer(normal, examples))

    def replaced(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, but it keeps the prepared state, so `state` must not change."""
        changed = replace(self, **changes)
        vars(changed)["_prepared"] = self._prepared
        return changed

    @property
    def width(self) -> int:
        return len(self.scaler.center)

    @property
    def noise(self) -> np.ndarray:
        """Each column's standard deviation given the others, and at most its spread."""
        noise = self.scaler.spread.copy()
        noise[self.scaler.varying] /= np.sqrt(self.imputer.normal.precision_diagonal.clip(1))
        return noise

    def statistics(self, X: np.ndarray) -> dict[str, Any]:
        """Each row's "score" and details: NaN if nothing is observed, infinite if a cell is."""
        found = self.method_statistics(X)
        if len(self.scaler.constant):
            found["score"] = found["score"] + self.step * self.scaler.movement(X).sum(axis=1)
        return found

    def method_statistics(self, X: np.ndarray) -> dict[str, Any]:
        """As `statistics`, but it ignores the constant columns."""
        if 0 < len(X) <= _LEAST_BLOCK_ROWS:
            return self._score_block(X)
        if not len(X):
            # Score one row, to learn the names and shapes of the details.
            found = self._score_block(self.scaler.center[None])
            return {key: value[:0] if np.ndim(value) else value for key, value in found.items()}
        # Built here, or two threads would each build it.
        _ = self._prepared
        blocks = self._blocks(X)
        threads = self.settings.threads if len(blocks) >= _LEAST_BLOCKS_FOR_THREADS else 1
        parts = map_threads(lambda rows: self._score_block(X[rows]), blocks, threads)
        return gather(len(X), list(zip(blocks, parts, strict=True)))

    def row_scorer(self) -> Callable[[np.ndarray], RowAnswer]:
        """The quickest way to judge one complete, scaled row. For one thread only."""
        if self.state is None or not self._plugin.has("hdout_row_scorer"):
            return self._score_one
        if (answer := self._plugin.call("hdout_row_scorer", state=self._prepared)) is None:
            return self._score_one
        combined = self.combination and self.combination.row_scorer()
        has_residuals = bool(self.combination and self.combination.tails)
        discriminant = self.discriminant

        def score(z: np.ndarray) -> RowAnswer:
            if (found := answer(z)) is None:
                return self._score_one(z)
            own = combined(found) if combined else found
            if discriminant:
                own += float(discriminant.hinge(z))
            return own, found[RESIDUALS][None] if has_residuals else None

        return score

    def blame(self, X: np.ndarray) -> np.ndarray:
        """Rows by columns: each row's score, shared out among its observed cells."""
        parts = np.empty(X.shape)
        for rows in self._blocks(X):
            parts[rows] = self._blame_block(X[rows])
        return parts

    def filled(self, X: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
        """`X` with each gap's expected value given its row; or with `rng`, a random draw."""
        Z = self.scaler.transform(X)[0]
        varying = self.scaler.varying
        normal = self.imputer.normal
        Z = normal.fill(Z) if rng is None else normal.draw_gaps(Z, rng)
        values = np.tile(self.scaler.center, (len(X), 1))
        values[:, varying] += Z * self.scaler.spread[varying]
        return np.where(np.isnan(X), values, X)

    def with_gaps_drawn(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`X` itself, after a random draw for each gap."""
        if (has_gaps := np.isnan(X).any(axis=1)).any():
            X[has_gaps] = self.filled(X[has_gaps], rng)
        return X

    def example_rows(self) -> np.ndarray:
        """The trusted rows that it keeps; or if it kept none, draws from its normal model."""
        examples = self.imputer.examples
        scaler = self.scaler
        rows = np.full((len(examples) or _DRAWN_ROWS, self.width), np.nan)
        if len(examples):
            varying = scaler.varying
            rows[:, varying] = scaler.center[varying] + scaler.spread[varying] * examples
        return self.filled(rows, np.random.default_rng(0))

    def to_tree(self) -> Tree:
        return {
            "scaler": self.scaler.to_tree(),
            "state": self.state,
            "step": self.step,
            "stand_in": self.imputer.to_tree(),
            "combination": self.combination and self.combination.to_tree(),
            "signature": self.discriminant and self.discriminant.to_tree(),
        }

    @classmethod
    def from_tree(cls, settings: Settings, tree: Tree) -> Self:
        scaler = Scaler.from_tree(tree["scaler"])
        width = len(scaler.varying)
        shapes = settings.plugin.method.shapes
        state = checked_state(tree["state"], shapes, width) if width else None
        imputer = GaussianImputer.from_tree(tree["stand_in"], width)
        combination = tree.get("combination") and Combination.from_tree(tree["combination"], width)
        discriminant = tree.get("signature") and Discriminant.from_tree(tree["signature"], width)
        step = float(tree["step"])
        return cls(settings, scaler, state, step, imputer, combination, discriminant)

    @classmethod
    def _fitted(
        cls, settings: Settings, scaler: Scaler, Z: np.ndarray, hook: str, arguments: dict[str, Any]
    ) -> tuple[Self, np.ndarray | None]:
        if not Z.shape[1]:
            return cls(settings, scaler, None), None
        common = {
            "options": dict(settings.options),
            "n_jobs": settings.threads,
            "origin": -scaler.center[scaler.varying] / scaler.spread[scaler.varying],
            "scale": settings.scale,
            "streaming": settings.streaming,
        }
        state, trusted = settings.plugin.fitted(hook, Z, **common, **arguments)
        return cls(settings, scaler, state), trusted

    @cached_property
    def _plugin(self) -> Plugin:
        return self.settings.plugin

    @cached_property
    def _prepared(self) -> Any:
        if self.state is None or not self._plugin.has("hdout_prepare_state"):
            return self.state
        arguments = {"name": self.settings.method, "options": dict(self.settings.options)}
        return self._plugin.call("hdout_prepare_state", state=self.state, **arguments)

    def _blocks(self, X: np.ndarray) -> list[slice]:
        rows = min(max(_BLOCK_CELLS // self.width, _LEAST_BLOCK_ROWS), _MOST_BLOCK_ROWS)
        return row_blocks(len(X), 1, rows)

    def _score_block(self, X: np.ndarray) -> dict[str, Any]:
        Z, not_finite = self.scaler.transform(X)
        if not not_finite:
            return self.score_scaled(Z)
        gaps = np.isnan(Z)
        has_gaps = gaps.any(axis=1)
        is_blank = gaps.all(axis=1)
        is_partial = has_gaps & ~is_blank
        parts = []
        if not has_gaps.all():
            parts.append((~has_gaps, self.score_scaled(Z[~has_gaps])))
        if is_partial.any():
            parts.append((is_partial, self._score_with_gaps(Z[is_partial])))
        found = gather(len(X), parts)
        if len(self.scaler.constant) and is_blank.any():
            # Only constant columns are observed, so only their movement can count.
            found["score"][is_blank] = self.score_scaled(np.zeros_like(Z[:1]))["score"]
        found["score"][np.isnan(X).all(axis=1)] = np.nan
        found["score"][np.isinf(X).any(axis=1)] = np.inf
        return found

    def score_scaled(self, Z: np.ndarray) -> dict[str, Any]:
        """The statistics of complete, scaled rows."""
        if self.state is None:
            return {"score": np.zeros(len(Z))}
        return self._statistics_by("hdout_score_batch", Z)

    def _score_one(self, z: np.ndarray) -> RowAnswer:
        found = self.score_scaled(z[None])
        return found["score"].item(), found.get(RESIDUALS) if self.combination else None

    def _score_with_gaps(self, Z: np.ndarray) -> dict[str, Any]:
        if self._plugin.has("hdout_score_gaps"):
            return self._statistics_by("hdout_score_gaps", Z)
        return self.imputer.score_gaps(Z, self.score_scaled)

    def _statistics_by(self, hook: str, Z: np.ndarray) -> dict[str, Any]:
        # Before the plugin, which may overwrite the rows.
        hinge = self.discriminant and self.discriminant.hinge(self.imputer.normal.fill(Z))
        found = self._plugin.statistics(hook, Z, state=self._prepared)
        if self.combination:
            tests = self._plugin.checked_tests(found, Z.shape)
            found = {key: value for key, value in found.items() if key not in tests}
            found["score"] = self.combination.score(tests)
            if self.keeps_residuals and RESIDUALS in tests:
                found[RESIDUALS] = tests[RESIDUALS]
        return found if hinge is None else found | {"score": found["score"] + hinge}

    def cell_rarity(self, residuals: np.ndarray) -> np.ndarray:
        """Minus the log of each cell's tail probability; 0 for a gap or a constant."""
        assert self.combination and self.combination.tails
        of_varying = self.combination.tails.log_rarity(residuals)
        np.copyto(of_varying, 0, where=np.isnan(of_varying))
        if not len(self.scaler.constant):
            return of_varying
        rarity = np.zeros((len(residuals), self.width))
        rarity[:, self.scaler.varying] = of_varying
        return rarity

    def _answers(self, Z: np.ndarray) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
        """Row numbers and the plugin's statistics: of the complete rows, then those with gaps."""
        is_gap = np.isnan(Z)
        has_gaps = is_gap.any(axis=1)
        if len(rows := np.flatnonzero(~has_gaps)):
            yield rows, self._plugin.statistics("hdout_score_batch", Z[rows], state=self._prepared)
        if len(rows := np.flatnonzero(has_gaps & ~is_gap.all(axis=1))):
            takes_gaps = self._plugin.has("hdout_score_gaps")
            hook = "hdout_score_gaps" if takes_gaps else "hdout_score_batch"
            given = Z[rows] if takes_gaps else self.imputer.normal.fill(Z[rows])
            yield rows, self._plugin.statistics(hook, given, state=self._prepared)

    def _blame_block(self, X: np.ndarray) -> np.ndarray:
        is_infinite = np.isinf(X)
        X = np.where(is_infinite, np.nan, X)
        score = self.method_statistics(X)["score"]
        parts = np.zeros(X.shape)
        Z = self.scaler.transform(X)[0]
        if (seen := np.flatnonzero(~np.isnan(Z).all(axis=1))).size:
            weights = np.where(np.isnan(Z[seen]), 0, np.maximum(self._weights(Z[seen]), 1e-300))
            # A negative score would reverse the ranking of the columns.
            parts[np.ix_(seen, self.scaler.varying)] = shares(weights) * np.abs(score[seen, None])
        parts[:, self.scaler.constant] = self.step * self.scaler.movement(X)
        parts[np.isnan(score) & ~is_infinite.any(axis=1)] = np.nan
        parts[is_infinite] = np.inf
        return parts

    def _weights(self, Z: np.ndarray) -> np.ndarray:
        normal = self.imputer.normal
        if not self._plugin.has("hdout_score_gaps"):
            Z = normal.fill(Z)
        if self._plugin.has("hdout_explain_batch"):
            weights = self._plugin.blame(Z.copy(), self._prepared)
        else:
            weights = normal.blame(normal.fill(Z))
        if not self.combination:
            return weights
        for rows, found in self._answers(Z):
            weights[rows] = self.combination.blame(found, np.maximum(weights[rows], 0))
        return weights


def _with_retries(attempt: Callable[[bool], _Fit]) -> _Fit:
    """The first attempt that works, or the first one's error. Each is told if it is a retry."""
    try:
        return attempt(False)
    except PluginError:
        for _ in range(_TRIES - 1):
            with suppress(HdoutError):
                return attempt(True)
        raise
