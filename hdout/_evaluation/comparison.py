"""Runs each method on one design, and gathers the table."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from hdout._errors import HdoutWarning, InputError, PluginError, warn
from hdout._evaluation.candidates import Candidate, candidates_of, declared
from hdout._evaluation.design import Design, design_of
from hdout._evaluation.evaluation import Evaluation
from hdout._evaluation.trial import Outcome, trial
from hdout._history.labels import Labels
from hdout._history.order import MONITOR_OPTIONS
from hdout._history.selection import Selection
from hdout._model.notices import MOST_ROWS
from hdout._model.settings import generator
from hdout._monitor.fleet import FAILURES
from hdout._monitor.monitor import Monitor
from hdout._views.text import printable


def evaluate(
    reference: Any,
    data: Any = None,
    labels: Any = None,
    *,
    methods: Any = ("auto",),
    ordered: bool | None = None,
    **options: Any,
) -> Evaluation:
    """Fit each method on the reference, and measure what it finds in rows that it has not seen.

    Args:
        reference: A table of healthy rows; or with no `data`, a history that is split.
        data: The rows to judge. With no labels they are taken to be healthy.
        labels: A column's name, one label for each row, or a list of periods. With none, faults
            are planted in `data`, or in a third of the reference that is held back.
        methods: Names, PyOD detectors, or pairs of a name and a dict of options.
        ordered: Whether the rows are in time order, and so pass through a monitor. By default
            they are if they have times or depend on each other, and are no spectra.
        **options: `reference_until`, `exclude` and `running`, as in `split_history`; and those of
            `fit` or `Monitor`. A method's option goes to each method that has it.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(400, 3))
    >>> X[390:] += 9
    >>> found = evaluate(X[:300], X[300:], np.arange(100) >= 90, random_state=0)
    >>> found.figures["auto"]["found"]
    1.0
    """
    return Comparison(methods, ordered, options).run(reference, data, labels)


@contextmanager
def _on_a_line(step: str) -> Iterator[None]:
    """Only where a person is watching."""
    if "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()):
        print(step, file=sys.stderr, flush=True)
    yield


@dataclass
class Comparison:
    """`progress` is entered with the name of each step."""

    methods: Any
    ordered: bool | None
    options: dict[str, Any]
    progress: Callable[[str], AbstractContextManager[Any]] = _on_a_line

    def run(self, reference: Any, data: Any, labels: Any) -> Evaluation:
        if not isinstance(self.ordered, bool | None):
            raise InputError(f"ordered must be True, False or None, not {self.ordered!r}.")
        selection, shared = self._split_options(labels)
        candidates = candidates_of(self.methods, shared)
        given = {key: value for own in candidates for key, value in own.options.items()} | shared
        design = design_of((reference, data), selection, self.ordered, given)
        for candidate in candidates:
            _check(candidate, design)
        outcomes: dict[str, Outcome] = {}
        errors: dict[str, str] = {}
        for place, candidate in enumerate(candidates, 1):
            step = printable(f"Evaluating {candidate.title} ({place} of {len(candidates)})")
            with _speaking_of(candidate.title), self.progress(step):
                try:
                    outcomes[candidate.title] = trial(candidate, design)
                except FAILURES as error:
                    errors[candidate.title] = str(error) or type(error).__name__
        blank = _blank_row(design)
        figures = {
            title: blank
            | (outcomes[title].figures if title in outcomes else {"error": errors[title]})
            for title, _, _ in candidates
        }
        results = {title: outcome.result for title, outcome in outcomes.items()}
        return Evaluation(design.summary, figures, results, design.reference.library)

    def _split_options(self, labels: Any) -> tuple[Selection, dict[str, Any]]:
        """A keyword of the selection is a method's, if one has an option of that name."""
        taken = {key for own in candidates_of(self.methods, {}) for key in declared(own.method)}
        selection, shared = Selection.among(self.options, taken)
        if not isinstance(seed := shared.get("random_state"), int | None):
            # Each method gets the same draws, whichever come before it.
            shared["random_state"] = int(generator(seed).integers(2**63))
        return replace(selection, labels=None if labels is None else Labels.of(labels)), shared


def _check(candidate: Candidate, design: Design) -> None:
    """A mistake in the call must show before any fit, and is no method's failure."""
    misplaced = (MONITOR_OPTIONS & candidate.options.keys()) - declared(candidate.method).keys()
    if misplaced and not design.is_ordered:
        raise InputError(f"{min(misplaced)} is for rows in time order, and these have none.")
    with suppress(PluginError):
        Monitor(candidate.method, **candidate.options)


def _blank_row(design: Design) -> dict[str, Any]:
    names = ["auc", "average_precision", "found", "false_alarms"]
    names += ["false_events", "delay", "faulty_rows_found"] * design.is_ordered
    names += [f"found_{fault.kind}" for planted in design.planted for fault in planted.faults]
    return {**dict.fromkeys([*names, "seconds"], math.nan), "error": None}


@contextmanager
def _speaking_of(title: str) -> Iterator[None]:
    """Gives each warning once, after the method's name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HdoutWarning)
        warnings.filterwarnings("ignore", MOST_ROWS)
        yield
    for message, category in dict.fromkeys((str(w.message), w.category) for w in caught):
        warn(f"{title}: {message}", category)  # type: ignore[arg-type]
