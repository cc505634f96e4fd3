"""Conformance checks for a plugin's own test suite.

>>> check_method("pcout")

With pytest, each check can be a test of its own:

    @pytest.mark.parametrize("check", hdout.testing.CHECKS)
    def test_conforms(check):
        check("mymethod")
"""

import numbers
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

import hdout
from hdout._model.model import parts_of
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings
from hdout._plugins.registry import find

__all__ = [
    "CHECKS",
    "check_batch_independence",
    "check_declaration",
    "check_determinism",
    "check_explanation",
    "check_false_alarm_rate",
    "check_finds_obvious_outlier",
    "check_gap_scores",
    "check_input_unchanged",
    "check_method",
    "check_refit",
    "check_row_scorer",
    "check_save_and_load",
    "check_scoring_changes_nothing",
    "check_screen",
]


def check_method(name: str, **options: Any) -> None:
    """Run every check on the method with these options; one AssertionError names all that fail."""
    hdout.describe(name)
    failures = []
    for check in CHECKS:
        try:
            with warnings.catch_warnings():
                # The checks score batches of outliers on purpose.
                warnings.filterwarnings("ignore", "Most rows are outliers", hdout.HdoutWarning)
                check(name, **options)
        except (AssertionError, hdout.HdoutError) as error:
            failures.append(f"{check.__name__}: {error}")
    _require(
        not failures, "\n  ".join([f"Method {name!r} fails {len(failures)} check(s):", *failures])
    )


def check_batch_independence(name: str, **options: Any) -> None:
    """A row scores the same alone, in any order and in any company."""
    model, new = _fit(name, options)
    _require_independence(lambda rows: model.score(rows).score, new[:40], "score")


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
    _answer(scorer, "hdout_score_batch", rows[_REFERENCE_ROWS:][:40])


def check_scoring_changes_nothing(name: str, **options: Any) -> None:
    """Scoring has no memory."""
    model, new = _fit(name, options)
    first = model.score(new[:40]).score
    model.score(5 * new[:40])
    _require(np.array_equal(model.score(new[:40]).score, first), "scoring changed the model.")


def check_finds_obvious_outlier(name: str, **options: Any) -> None:
    """Rows far out in every column are flagged, and score above typical ones."""
    model, new = _fit(name, options)
    _require(
        model.score(_far(new[:20])).is_outlier.all(),
        "a row far out in every column passed. Higher must mean more outlying.",
    )


def check_false_alarm_rate(name: str, **options: Any) -> None:
    """Asked for 5%, the model flags under 15% of new clean rows."""
    model, new = _fit(name, options | {"false_alarm_rate": 0.05})
    rate = model.score(new).is_outlier.mean()
    advice = "A score's scale must not change much from one refit to the next."
    _require(rate < 0.15, f"{rate:.0%} of clean rows were flagged, for 5% asked. {advice}")


def check_declaration(name: str, **options: Any) -> None:
    """Every hook is called and given its arguments, and every option can be passed."""
    oversights = find(name).oversights
    _require(not oversights, " ".join(oversights))


def check_refit(name: str, **options: Any) -> None:
    """`hdout_refit_trusted` ranks rows much as `hdout_fit_reference` does."""
    if not find(name).has("hdout_refit_trusted"):
        return
    model, new = _fit(name, options)
    full = Scorer.search(Settings.checked(name, options, 0.1), _rows(0)[:_REFERENCE_ROWS], _rng())
    rows = new[:100] + np.linspace(0, 5, 100)[:, None] * _rng().normal(size=new[:100].shape)
    agreement = spearmanr(model.score(rows).score, full[0].statistics(rows)["score"]).statistic
    _require(
        agreement > 0.5,
        f"the scores of a refit and of the full fit have a rank correlation of {agreement:.2f}.",
    )


def check_screen(name: str, **options: Any) -> None:
    """`hdout_screen_sample` flags a few far rows, scores them high, and spares most others."""
    if not find(name).has("hdout_screen_sample"):
        return
    rows = _rows(0)[:_REFERENCE_ROWS]
    found = hdout.screen(np.vstack([_far(rows[:3]), rows[3:]]), name, random_state=0, **options)
    _require(
        found.is_outlier[:3].all() and found.score[:3].min() > np.median(found.score),
        "a row far out in every column passed, or scored no higher than a typical one.",
    )
    _require(found.is_outlier[3:].mean() < 0.5, "most clean rows were flagged.")
    _require(not np.any((found.p_value < 0) | (found.p_value > 1)), "a p-value is not in [0, 1].")


def check_row_scorer(name: str, **options: Any) -> None:
    """`hdout_row_scorer` gives the scores of `hdout_score_batch`, and leaves its row alone."""
    if not find(name).has("hdout_row_scorer"):
        return
    model, new = _fit(name, options)
    scorer = parts_of(model)[0]
    Z = scorer.scaler.transform(np.vstack([new[:20], _far(new[:5])]))[0]
    given, score_row = Z.copy(), scorer.row_scorer()
    try:
        scores = [score_row(row)[0] for row in given]
    except Exception as error:
        raise AssertionError(f"the row scorer failed: {type(error).__name__}: {error}") from error
    _require(all(isinstance(score, numbers.Real) for score in scores), "a score is not a number.")
    _require(np.array_equal(given, Z), "the row scorer wrote to its row. Work on a copy.")
    # Either may work in float32.
    same = _alike(np.array(scores), scorer.score_scaled(Z)["score"], 1e-3)
    _require(same, "the row scorer and hdout_score_batch give different scores.")


def check_gap_scores(name: str, **options: Any) -> None:
    """`hdout_score_gaps` scores a row with one gap on the scale of `hdout_score_batch`."""
    if not find(name).has("hdout_score_gaps"):
        return
    model, new = _fit(name, options | {"false_alarm_rate": 0.05})
    _answer(parts_of(model)[0], "hdout_score_gaps", _with_gaps(new[:40]))
    _require_independence(lambda rows: model.score(rows).score, _with_gaps(new[:40]), "score")
    clean = model.score(_with_gaps(new))
    low, high = np.quantile(model.score(new).score, [0.05, 0.95])
    _require(
        low <= np.median(clean.score) <= high and clean.is_outlier.mean() < 0.15,
        f"clean rows score {low:.3g} to {high:.3g}, but with a gap their median is "
        f"{np.median(clean.score):.3g} and {clean.is_outlier.mean():.0%} are flagged.",
    )
    far = model.score(_with_gaps(_far(new[:20])))
    _require(far.is_outlier.all(), "a row with a gap, far out in every other column, passed.")


def check_explanation(name: str, **options: Any) -> None:
    """`hdout_explain_batch` blames the one column that made `hdout_score_batch` flag a row."""
    if not find(name).has("hdout_explain_batch"):
        return
    model, new = _fit(name, options)
    rows, column = new[:40].copy(), np.arange(40) % new.shape[1]
    rows[np.arange(40), column] += 30
    _require_independence(model.explain, rows, "blame")
    batches = [rows, _with_gaps(rows)] if find(name).has("hdout_score_gaps") else [rows]
    for batch in batches:
        model.explain(batch)
        blame = np.asarray(_answer(parts_of(model)[0], "hdout_explain_batch", batch))
        _require(blame.min() >= -1e-9 * blame.max(), "some blame is negative.")
    is_right = model.explain(rows).argmax(axis=1) == column
    is_right = is_right[model.score(rows).is_outlier]
    _require(
        2 * is_right.sum() >= len(is_right),
        f"of {len(is_right)} rows flagged for one broken column, {is_right.sum()} blame it most.",
    )


CHECKS = (
    check_batch_independence,
    check_determinism,
    check_save_and_load,
    check_input_unchanged,
    check_scoring_changes_nothing,
    check_finds_obvious_outlier,
    check_false_alarm_rate,
    check_declaration,
    check_refit,
    check_screen,
    check_row_scorer,
    check_gap_scores,
    check_explanation,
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


def _far(rows: np.ndarray) -> np.ndarray:
    return rows + 30 * _rng().choice([-1, 1], rows.shape)


def _with_gaps(rows: np.ndarray) -> np.ndarray:
    """One in each row."""
    width = rows.shape[1]
    return np.where(np.arange(width) == _rng().integers(width, size=(len(rows), 1)), np.nan, rows)


def _answer(scorer: Scorer, hook: str, rows: np.ndarray) -> Any:
    """What a scoring hook itself returns. It must leave its matrix alone."""
    Z = scorer.scaler.transform(rows)[0]
    given = Z.copy()
    answer = scorer.settings.plugin.call(hook, state=scorer._prepared, X=given)
    _require(np.array_equal(given, Z, equal_nan=True), f"{hook} wrote to X. Work on a copy.")
    return answer


def _alike(found: np.ndarray, expected: np.ndarray, tolerance: float) -> bool:
    floor = 1e-3 * tolerance * np.abs(expected).max()
    return np.allclose(found, expected, rtol=tolerance, atol=floor)


def _require_independence(
    answer: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, what: str
) -> None:
    together = answer(rows)
    for other in (
        np.concatenate([answer(row[None]) for row in rows]),
        answer(rows[::-1])[::-1],
        answer(np.vstack([rows, 9 * rows[:20]]))[: len(rows)],
    ):
        _require(
            _alike(other, together, 1e-6),
            f"a row's {what} depends on the rest of its batch. Use only the state and the row.",
        )


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)
