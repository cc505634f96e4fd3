"""A fitted, calibrated model, and its file."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hdout._errors import HdoutError, InputError, ModelFileError, warn
from hdout._input import Label, checked_columns, like_input, read_batch
from hdout._inputs import RUNNING, is_category, is_on, text_readers
from hdout._model import views
from hdout._model.calibration import Calibration
from hdout._model.columns.rounding import Unrounding
from hdout._model.columns.scaling import Scaler
from hdout._model.combination import shares
from hdout._model.components import Components, components_of
from hdout._model.notices import most_are_flagged
from hdout._model.preprocessing import Preprocessing
from hdout._model.scorer import Scorer
from hdout._model.scores import Scores
from hdout._model.sensitivity import Response, least_shifts
from hdout._model.settings import Settings, checked_rate
from hdout._names import find_names
from hdout._plugins.registry import find
from hdout._storage.archive import Tree, read_archive, stored_array, write_archive
from hdout._storage.atomic import PathLike
from hdout._table import Legend, Origin, Table

if TYPE_CHECKING:
    from hdout._model.expectation import Expectation

_ROWS_TO_BLAME = 32


class Model:
    """Scores new rows against a reference window. Get one from `hdout.fit` or `hdout.load`."""

    def __init__(
        self,
        scorer: Scorer,
        columns: tuple[Label, ...] | None,
        reference: dict[str, Any],
        set_aside: np.ndarray,
        false_alarm_rate: float,
        *,
        # The preprocessing, under the name that was released.
        _mending: Preprocessing | None = None,
        _legend: Legend | None = None,
        _origin: Origin | None = None,
    ) -> None:
        self._legend = _legend or Legend()
        self._origin = _origin or Origin()
        self._scorer = scorer
        self._columns = columns
        self._reference = reference
        self._set_aside = set_aside
        self._preprocessing = _mending or Preprocessing.none(
            reference["score"][~set_aside], scorer.width
        )
        self._calibration = Calibration(self._preprocessing.calibration)
        self.false_alarm_rate = false_alarm_rate

    @property
    def method(self) -> str:
        return self._scorer.settings.method

    @property
    def options(self) -> dict[str, Any]:
        """The method's options as given; None where the method chose."""
        return dict(self._scorer.settings.options)

    @property
    def max_contamination(self) -> float:
        return self._scorer.settings.max_contamination

    @property
    def columns(self) -> tuple[Label, ...] | None:
        """The reference's column names, or None if it had none."""
        return self._columns

    @property
    def n_columns(self) -> int:
        return self._scorer.width

    @property
    def units(self) -> dict[Label, str]:
        """By column, where the reference's file gave them."""
        return dict(self._legend.units)

    @property
    def missing(self) -> dict[Label, tuple[float, ...]]:
        """By column, the numbers that are read as gaps."""
        return self._legend.missing(self._columns or range(self.n_columns))

    @property
    def false_alarm_rate(self) -> float:
        """The share of new clean rows that may be flagged. Assign to it to move the limit."""
        return self._rate

    @false_alarm_rate.setter
    def false_alarm_rate(self, rate: float) -> None:
        self._rate = checked_rate(rate)
        self._limit = self._calibration.limit(self._rate)

    @property
    def limit(self) -> float:
        """The score above which a row is an outlier."""
        return self._limit

    @property
    def reference(self) -> Scores:
        """The scores of the reference's own rows, each from a fit that had not seen it."""
        found = {key: copy.copy(value) for key, value in self._reference.items()}
        return self._judge(found, self._origin)

    @property
    def set_aside(self) -> np.ndarray:
        """For each reference row, whether it was left out as foreign, infinite or empty."""
        return self._set_aside.copy()

    @property
    def bad_cells(self) -> np.ndarray:
        """For each cell of the reference, whether it was a spike in a row that was set aside."""
        is_bad = np.zeros((len(self._set_aside), self.n_columns), bool)
        is_bad[tuple(self._preprocessing.bad_cells.T)] = True
        return is_bad

    @property
    def state(self) -> dict[str, Any]:
        """A copy of what the method's fit returned, for the scaled columns that vary."""
        return copy.deepcopy(self._scorer.state or {})

    @property
    def components(self) -> Components | None:
        """A PCA method's `loadings`, `explained_variance` and `explained_variance_ratio`."""
        return components_of(self._scorer, self._reference, ~self._set_aside)

    def score(self, batch: Any) -> Scores:
        """Score rows. Columns are matched by name if both batch and reference have names.

        If the reference had a running column and the batch has it too, its stops are unscored.
        """
        table, X, runs = self._read_running(batch)
        scores = self._judge(self._scorer.statistics(X), table.origin)
        if (scores.unscored & runs).any():
            warn("Rows with nothing observed were not scored; Scores.unscored marks them.")
        if message := self._most_flagged_warning(X, scores):
            warn(message)
        return scores

    def explain(self, batch: Any) -> Any:
        """Each column's part in each row's score, in the reference's order of columns.

        A row's parts add up to the size of its score, and a gap has none. A frame gives a frame
        with named columns; anything else gives an array.
        """
        table, X, _ = self._read_running(batch)
        return like_input(self._scorer.blame(X), batch, table)

    def expected(self, batch: Any) -> Any:
        """What each cell should read, given the sound cells of its row, in the column's units.

        A broken cell drags no other, and a gap gets a value too. The answer is laid out as that of
        `explain`.
        """
        table, X = self._read(batch)
        expected = self._preprocessing.kinds.undo(self._expectation.estimate(X).expected)
        if adjustment := self._preprocessing.adjustment:
            given = self._legend.as_gaps(table.values)
            expected += adjustment.effects(given)
            inputs = given[:, adjustment.inputs]
            expected[:, adjustment.inputs] = np.where(is_category(inputs), np.nan, inputs)
        return like_input(expected, batch, table)

    def sensitivity(self) -> np.ndarray:
        """For each column, in its unit, the least shift of it alone that flags half of the rows.

        That holds upward and downward. It is infinite where no shift is found, 0 where any is,
        and NaN for an input.
        """
        typical = float(np.median(self._preprocessing.calibration))
        response = Response(np.zeros(self.n_columns))
        shifts = least_shifts(
            self._scorer, self._preprocessing.kinds, response, typical, self._limit
        )
        if adjustment := self._preprocessing.adjustment:
            shifts[adjustment.inputs] = np.nan
        return shifts

    def save(self, path: PathLike) -> None:
        """Write the model to one file, atomically. The file holds arrays and JSON, never code."""
        write_archive(path, "model", model_to_tree(self))

    def __repr__(self) -> str:
        return (
            f"<hdout.Model {self.method!r}: {len(self._set_aside)} x {self.n_columns} reference, "
            f"{self._set_aside.sum()} rows set aside, false_alarm_rate={self._rate:g}>"
        )

    def _repr_html_(self) -> str:
        return views.model_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_from_tree, (model_to_tree(self),)

    def _read(self, batch: Any) -> tuple[Table, np.ndarray]:
        """The batch as it came, and its values preprocessed for the scorer."""
        readers = text_readers(inputs_of(self))
        table = read_batch(batch, self._columns, self.n_columns, self._legend, readers)
        X = self._legend.as_gaps(table.values)
        kinds = self._preprocessing.kinds
        rounded = self._preprocessing.rounding.half_steps(X)
        if self._preprocessing.adjustment:
            X = self._preprocessing.adjustment.apply(X)
        if rounded is None:
            return table, kinds.apply(X)
        # A cell with too few decimals may lie anywhere within half a step of its value.
        half_steps, _ = rounded
        rows = np.flatnonzero(half_steps.any(axis=1))
        lower = kinds.apply(X[rows] - half_steps[rows])
        upper = kinds.apply(X[rows] + half_steps[rows])
        values = kinds.apply(X).copy()
        values[rows] = self._unrounded(values[rows], lower, upper)
        return table, values

    def _read_running(self, batch: Any) -> tuple[Table, np.ndarray, np.ndarray]:
        """As `_read`, with only gaps where the machine is off; and a mask of the other rows."""
        running = running_in(self._legend)
        if running is not None and isinstance(batch, Iterator):
            batch = list(batch)
        table, X = self._read(batch)
        states = None if running is None or table.columns is None else _states(batch, running)
        if states is None:
            return table, X, np.ones(len(X), bool)
        runs = is_on(states)
        return table, np.where(runs[:, None], X, np.nan), runs

    def _most_flagged_warning(self, X: np.ndarray, scores: Scores) -> str | None:
        flagged = np.flatnonzero(scores.is_outlier)

        def blame() -> dict[Label, float]:
            step = math.ceil(len(flagged) / _ROWS_TO_BLAME)
            parts = np.nan_to_num(self._scorer.blame(X[flagged[::step]]), posinf=1e290)
            totals = shares(parts).sum(axis=0).tolist()
            return dict(zip(self._columns or range(self.n_columns), totals, strict=True))

        return most_are_flagged(len(flagged), len(X), self._rate, blame)

    @cached_property
    def _unrounded(self) -> Unrounding:
        return Unrounding(self._scorer.scaler, self._scorer.imputer.normal)

    @cached_property
    def _expectation(self) -> "Expectation":
        from hdout._model.expectation import Expectation

        return Expectation.of_scorer(self._scorer)

    def _judge(self, found: dict[str, Any], origin: Origin) -> Scores:
        score = found.pop("score")
        p_value = self._calibration.p_values(score)
        return Scores(score, p_value, score > self._limit, found, _origin=origin)


def load(path: PathLike) -> Model:
    """Open a file that `Model.save` wrote. No code in the file is run."""
    return read_archive(path, {"model": checked_model})


def parts_of(model: Model) -> tuple[Scorer, Preprocessing]:
    """The internals of a model, for the monitor, the report and `check_method`."""
    return model._scorer, model._preprocessing


def inputs_of(model: Model) -> tuple[Label, ...]:
    adjustment = model._preprocessing.adjustment
    names = model.columns or range(model.n_columns)
    return () if adjustment is None else tuple(names[j] for j in adjustment.inputs.tolist())


def legend_of(model: Model) -> Legend:
    return model._legend


def running_in(legend: Legend) -> Label | None:
    """The column that says whether the machine runs, if the reference had one."""
    return next((name for name, role in legend.roles.items() if role == RUNNING), None)


def with_running_column(model: Model, running: Label) -> Model:
    """The model with `running` added as a last column, constant at 0, as a monitor needs it."""
    width = model.n_columns
    if model.columns is None and running != width:
        raise InputError(
            f"The model's columns have no names, so the running column must come after them: "
            f"pass running={width}, not {running!r}."
        )
    is_place = model.columns is not None and isinstance(running, int) and running < width
    if is_place or find_names([running], model.columns or ()) != [None]:
        raise InputError(f"running={running!r} is one of the model's columns. Fit without it.")
    scaler = model._scorer.scaler
    scaler = Scaler(np.r_[scaler.center, 0], np.r_[scaler.spread, 0])
    return Model(
        model._scorer.replaced(scaler=scaler),
        model.columns and (*model.columns, running),
        model._reference,
        model._set_aside,
        model.false_alarm_rate,
        _mending=model._preprocessing.with_spare_column(),
        _legend=model._legend.widened(width + 1),
    )


def _states(batch: Any, running: Label) -> np.ndarray | None:
    """The batch's `running` column, or None if it has none."""
    try:
        return read_batch(batch, (running,), 1, readers=text_readers((), running)).values[:, 0]
    except InputError:
        return None


def model_to_tree(model: Model) -> Tree:
    return {
        "settings": model._scorer.settings.to_tree(),
        "false_alarm_rate": model.false_alarm_rate,
        "columns": model.columns,
        "legend": model._legend.to_tree(),
        "scorer": model._scorer.to_tree(),
        "reference": model._reference,
        "set_aside": model._set_aside,
        **model._preprocessing.to_tree(),
    }


def model_from_tree(tree: Tree) -> Model:
    """Rebuild a model, checking every shape on the way."""
    scorer = Scorer.from_tree(stored_settings(tree["settings"]), tree["scorer"])
    columns = checked_columns(tree["columns"], scorer.width)
    set_aside = stored_array(tree, "set_aside", (None,), bool)
    clean = stored_array(tree["reference"], "score", set_aside.shape)[~set_aside]
    # Format version 1 stores no preprocessing.
    defaults = Preprocessing.none(clean, scorer.width).to_tree()
    preprocessing = Preprocessing.from_tree(defaults | tree, set_aside, scorer.width)
    if any(isinstance(value, list) for value in tree["reference"].values()):
        raise ValueError("the reference's details are not arrays")
    rate = tree["false_alarm_rate"]
    legend = Legend.from_tree(tree.get("legend"), scorer.width)
    return Model(
        scorer,
        columns,
        tree["reference"],
        set_aside,
        rate,
        _mending=preprocessing,
        _legend=legend,
    )


def checked_model(tree: Tree) -> Model:
    """`model_from_tree` for a file: a state that cannot score fails now, and not in production."""
    model = model_from_tree(tree)
    model.score(model._scorer.scaler.center[None])
    return model


def stored_settings(tree: Tree) -> Settings:
    try:
        find(tree["method"])
    except HdoutError as error:
        raise ModelFileError(
            f"it needs the plugin {tree['method']!r}. Install or register that first. {error}"
        ) from error
    return Settings.checked(**tree)
