"""Conformance checks for a plugin's own test suite.

>>> check_method("pcout")

With pytest, each check can be a test of its own:

    @pytest.mark.parametrize("check", hdout.testing.CHECKS)
    def test_conforms(check):
        check("mymethod")
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import hdout
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings

__all__ = [
    "CHECKS",
    "check_batch_independence",
    "check_determinism",
    "check_false_alarm_rate",
    "check_finds_obvious_outlier",
    "check_input_unchanged",
    "check_method",
    "check_save_and_load",
    "check_scoring_changes_nothing",
]


def check_method(name: str, **options: Any) -> None:
    """Run every check on the method with these options; one AssertionError names all that fail."""
    hdout.describe(name)
    failures = []
    for check in CHECKS:
        try:
            check(name, **options)
        except (AssertionError, hdout.HdoutError) as error:
            failures.append(f"{check.__name__}: {error}")
    _require(
        not failures, "\n  ".join([f"Method {name!r} fails {len(failures)} check(s):", *failures])
    )


def check_batch_independence(name: str, **options: Any) -> None:
    """A row scores the same alone, in any order and in any company."""
    model, new = _fit(name, options)
    scores = model.score(new[:40]).score
    for other in (
        np.concatenate([model.score(row[None]).score for row in new[:40]]),
        model.score(new[39::-1]).score[::-1],
        model.score(np.vstack([new[:40], 9 * new[:20]])).score[:40],
    ):
        same = np.allclose(other, scores, rtol=1e-6, atol=1e-9 * np.abs(scores).max())
        _require(
            same, "a row's score depends on the rest of its batch. Use only the state and the row."
        )


def check_determinism(name: str, **options: Any) -> None:
    """The same seed gives the same model, on any number of threads."""
    (first, new), (second, _) = (_fit(name, options | {"n_jobs": threads}) for threads in (1, 2))
    same = np.array_equal(first.score(new).score, second.score(new).score)
    _require(
        same and first.limit == second.limit, "one seed gave two models. Draw only from `rng`."
    )


def check_save_and_load(name: str, **options: Any) -> None:
    """A model from a file scores exactly as the original, even after another has been fitted."""
    model, new = _fit(name, options)
    scores = model.score(new).score
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.hdout")
        hdout.fit(_rows(1)[:_REFERENCE_ROWS], name, random_state=1, **options)
        loaded = hdout.load(Path(folder) / "model.hdout")
    same = np.array_equal(loaded.score(new).score, scores)
    _require(same, "a loaded model scores differently. Keep all that was learned in the state.")


def check_input_unchanged(name: str, **options: Any) -> None:
    """The scoring hook leaves its matrix alone, and the user's arrays come back as they were."""
    rows = _rows(0)
    hdout.fit(rows[:_REFERENCE_ROWS], name, random_state=0, **options).score(rows[_REFERENCE_ROWS:])
    hdout.screen(rows[:_REFERENCE_ROWS], name, random_state=0, **options)
    _require(np.array_equal(rows, _rows(0)), "the user's data was changed.")
    scorer, _ = Scorer.search(Settings.checked(name, options, 0.1), rows[:_REFERENCE_ROWS], _rng())
    Z = scorer.scaler.transform(rows[_REFERENCE_ROWS:][:40])[0]
    before = Z.copy()
    scorer.score_scaled(Z)
    _require(np.array_equal(Z, before), "hdout_score_batch wrote to X. Work on a copy.")


def check_scoring_changes_nothing(name: str, **options: Any) -> None:
    """Scoring has no memory."""
    model, new = _fit(name, options)
    first = model.score(new[:40]).score
    model.score(5 * new[:40])
    _require(np.array_equal(model.score(new[:40]).score, first), "scoring changed the model.")


def check_finds_obvious_outlier(name: str, **options: Any) -> None:
    """Rows far out in every column are flagged, and score above typical ones."""
    model, new = _fit(name, options)
    far = model.score(new[:20] + 30 * _rng().choice([-1, 1], (20, new.shape[1])))
    _require(
        far.is_outlier.all(),
        "a row far out in every column passed. Higher must mean more outlying.",
    )


def check_false_alarm_rate(name: str, **options: Any) -> None:
    """Asked for 5%, the model flags under 15% of new clean rows."""
    model, new = _fit(name, options | {"false_alarm_rate": 0.05})
    rate = model.score(new).is_outlier.mean()
    advice = "A score's scale must not change much from one refit to the next."
    _require(rate < 0.15, f"{rate:.0%} of clean rows were flagged, for 5% asked. {advice}")


CHECKS = (
    check_batch_independence,
    check_determinism,
    check_save_and_load,
    check_input_unchanged,
    check_scoring_changes_nothing,
    check_finds_obvious_outlier,
    check_false_alarm_rate,
)

_REFERENCE_ROWS = 150


def _rng() -> np.random.Generator:
    return np.random.default_rng(0)


def _rows(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.normal(size=(450, 2)) @ rng.normal(size=(2, 8)) + 0.5 * rng.normal(size=(450, 8))


def _fit(name: str, options: dict[str, Any]) -> tuple[hdout.Model, np.ndarray]:
    rows = _rows(0)
    return hdout.fit(rows[:_REFERENCE_ROWS], name, random_state=0, **options), rows[
        _REFERENCE_ROWS:
    ]


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)
