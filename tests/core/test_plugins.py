import functools
import itertools
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdout
import hdout.testing
from synthetic import BUILT_IN, low_rank
from toys import Centroid, python, with_hooks

ROWS = low_rank(0, 100, 5)


def distance(state, X):
    return np.linalg.norm(X - state["center"], axis=1)


def test_the_built_in_methods_are_listed():
    assert hdout.methods() == BUILT_IN


@pytest.mark.parametrize("method", [*BUILT_IN, "pyod:KNN", "pyod:ECOD"])
def test_every_built_in_method_conforms(method, monkeypatch):
    if method == "pyod:ECOD":
        # It wants only the sign, for each row alone, and SciPy's checks take most of that time.
        third_moment = lambda X, axis: np.mean((X - X.mean(axis)) ** 3, axis)  # noqa: E731
        monkeypatch.setattr("pyod.models.ecod.skew", third_moment)
    hdout.testing.check_method(method)


def test_two_hooks_get_everything_else_from_the_core(tmp_path):
    name = hdout.register(Centroid())
    hdout.testing.check_method(name)
    far = ROWS[0] + [0, 50, 0, 0, np.nan]
    assert hdout.fit(ROWS, name).explain(far).argmax() == 1
    assert hdout.screen(np.vstack([ROWS, far]), name).is_outlier[-1]
    assert hdout.Monitor(name).fit(ROWS).update(far).suspects[0] == 1


def test_optional_hooks_are_used_when_present():
    class Thorough(Centroid):
        @hdout.hookimpl
        def hdout_score_gaps(self, X):
            return np.full(len(X), 7.0)

        @hdout.hookimpl
        def hdout_explain_batch(self, X):
            return np.tile([0, 0, 1, 0, 0], (len(X), 1))

    model = hdout.fit(ROWS, hdout.register(Thorough()))
    assert model.score([1, np.nan, 1, 1, 1]).score == 7
    assert_array_equal(model.explain(ROWS).argmax(axis=1), 2)


def test_negative_scores_calibrate_too():
    hdout.testing.check_method(
        hdout.register(Centroid(score=lambda state, X: distance(state, X) - 50))
    )


def kept_outside_the_state():
    learned = {}
    return Centroid(
        fit=lambda X: learned.update(center=X[0]) or {}, score=lambda _, X: distance(learned, X)
    )


def with_memory():
    calls = itertools.count()
    return Centroid(score=lambda state, X: distance(state, X) + next(calls) / 1e3)


def overwriting(state, X):
    X -= state["center"]
    return np.linalg.norm(X, axis=1)


FAULTS = {
    "check_batch_independence": lambda: Centroid(
        score=lambda _, X: distance({"center": X.mean(axis=0)}, X)
    ),
    "check_determinism": lambda: Centroid(
        fit=lambda X: {"center": np.random.default_rng().random(X.shape[1])}
    ),
    "check_save_and_load": kept_outside_the_state,
    "check_input_unchanged": lambda: Centroid(score=overwriting),
    "check_scoring_changes_nothing": with_memory,
    "check_finds_obvious_outlier": lambda: Centroid(score=lambda state, X: -distance(state, X)),
    "check_false_alarm_rate": lambda: Centroid(
        fit=lambda X: {"n": len(X)}, score=lambda state, X: state["n"] + np.abs(X[:, 0])
    ),
    "check_declaration": lambda: with_hooks(score_gaps=functools.partial(distance)),
    "check_refit": lambda: with_hooks(refit_trusted=lambda X: {"center": np.full(8, 50.0)}),
    "check_screen": lambda: with_hooks(
        screen_sample=lambda X: {"score": np.abs(X[:, 0]), "is_outlier": np.zeros(len(X))}
    ),
    "check_row_scorer": lambda: with_hooks(row_scorer=lambda: lambda row: 0.0),
    "check_gap_scores": lambda: with_hooks(score_gaps=lambda X: np.zeros(len(X))),
    "check_explanation": lambda: with_hooks(explain_batch=lambda: "junk"),
}


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
@pytest.mark.parametrize("check", hdout.testing.CHECKS)
def test_each_check_can_fail(check):
    name = hdout.register(FAULTS[check.__name__]())
    with pytest.raises(AssertionError, match=check.__name__):
        hdout.testing.check_method(name)


def squares(state, X):
    return np.nan_to_num(np.square(X - state["center"]))


def gap_distance(state, X):
    return np.sqrt(squares(state, X).sum(axis=1) / np.isfinite(X).mean(axis=1))


def test_sound_optional_hooks_pass():
    plugin = with_hooks(
        refit_trusted=lambda X: {"center": X.mean(axis=0)},
        row_scorer=lambda state: lambda row: distance(state, row[None])[0],
        score_gaps=lambda state, X: gap_distance(state, X),
        explain_batch=lambda state, X: squares(state, X),
    )
    hdout.testing.check_method(hdout.register(plugin))


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ({"row_scorer": lambda: "no function"}, "the row scorer failed"),
        ({"row_scorer": lambda state: lambda row: distance(state, row[None])}, "not a number"),
        ({"row_scorer": lambda state: lambda row: overwriting(state, row[None])[0]}, "wrote to"),
        ({"score_gaps": lambda state, X: 3 * gap_distance(state, X)}, "with a gap their median"),
        ({"score_gaps": lambda X: np.full(len(X), 2.0)}, "far out in every other column"),
        ({"explain_batch": lambda state, X: X - state["center"]}, "negative"),
        ({"explain_batch": lambda state, X: squares(state, X)[:, ::-1]}, "blame it most"),
        ({"explain_batch": lambda X: np.abs(X - X.mean(axis=0))}, "rest of its batch"),
    ],
)
def test_an_optional_hook_is_tried_against_the_required_ones(hook, message):
    with pytest.raises(AssertionError, match=f"(?s)fails 1 check.*{message}"):
        hdout.testing.check_method(hdout.register(with_hooks(**hook)))


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        (hdout.hookimpl(functools.partial(gap_distance)), "is ignored: it is a partial"),
        (gap_distance, "is ignored.*marked with @hdout.hookimpl"),
        (hdout.hookimpl(lambda X, state=None: X), "is never given 'state'"),
        (hdout.hookimpl(lambda state, *, X: X), "is never given 'X'"),
    ],
)
def test_what_pluggy_passes_over_is_reported(hook, message):
    plugin = Centroid()
    plugin.hdout_score_gaps = hook
    with pytest.warns(hdout.HdoutWarning, match=f"'centroid': hdout_score_gaps {message}"):
        hdout.register(plugin)


def test_a_required_hook_that_pluggy_passes_over_is_an_error_with_the_cause():
    with pytest.raises(hdout.PluginError, match=r"lacks hdout_score_batch.*it is a partial"):
        hdout.register(with_hooks(score_batch=functools.partial(distance)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["reference", "X", "method", "scale"])
def test_an_option_with_the_name_of_an_argument_is_reported(name):
    def declare():
        return hdout.Method("mine", options={name: hdout.Option(int)})

    with pytest.raises((hdout.PluginError, hdout.HdoutWarning), match=f"option '{name}'"):
        hdout.register(with_hooks(declare_method=declare))


@pytest.mark.parametrize("shape", ["double:p", "int:bool:p", ("n", "p"), None])
def test_a_malformed_shape_is_refused_at_once(shape):
    with pytest.raises(hdout.PluginError, match="malformed shape for 'center'"):
        hdout.register(Centroid(shapes={"center": shape}))


def test_shapes_may_name_a_size_the_type_float_and_the_trusted_mask(tmp_path):
    plugin = Centroid(
        fit=lambda X: {"center": X.mean(axis=0), "trusted": np.ones(len(X), bool)},
        shapes={"center": "float:5", "trusted": "bool:n"},
    )
    hdout.fit(ROWS, hdout.register(plugin)).save(tmp_path / "model")
    assert hdout.load(tmp_path / "model").score(ROWS[0] + 50).is_outlier


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"score": lambda state, X: X}, r"has shape \(100, 5\)"),
        ({"score": lambda state, X: X[:, 0] * np.nan}, "holds NaN"),
        ({"score": lambda state, X: None}, "not an array of numbers"),
        ({"score": lambda state, X: {"score": X[:, 0], "extra": [1, 2]}}, "'extra' has 2 entries"),
        ({"score": lambda state, X: 1 / 0}, "failed in hdout_score_batch: ZeroDivisionError"),
        ({"fit": lambda X: [1]}, "not a dict"),
        ({"fit": lambda X: {"center": object()}}, "is a object"),
        ({"shapes": {"center": "p p"}}, "has shape"),
        ({"shapes": {"center": "3"}}, r"has shape \(5,\), not \(3\)"),
        ({"score": lambda state, X: {"score": X[:, 0], "e": [[1], []]}}, "differ in length"),
    ],
)
def test_a_malformed_answer_is_reported_by_name(broken, message):
    with pytest.raises(hdout.PluginError, match=f"'centroid'.*{message}"):
        hdout.fit(ROWS, hdout.register(Centroid(**broken)))


def test_registering_checks_the_hooks_and_the_name():
    class Misspelt(Centroid):
        @hdout.hookimpl
        def hdout_score_gap(self, X): ...

    with pytest.raises(hdout.PluginError, match="hdout_score_gap"):
        hdout.register(Misspelt())
    with pytest.raises(hdout.PluginError, match="lacks hdout_declare_method"):
        hdout.register(object())
    with pytest.raises(hdout.PluginError, match="taken by the package 'hdout'"):
        hdout.register(Centroid("fasthcs"), replace=True)
    with pytest.raises(hdout.PluginError, match="'window'"):
        hdout.Method("mine", options={"window": hdout.Option(int)})
    hdout.register(Centroid())
    with pytest.raises(hdout.PluginError, match="replace=True"):
        hdout.register(Centroid())
    assert hdout.register(Centroid(), replace=True) in hdout.methods()


def test_broken_packages_are_named_and_leave_the_rest_working(tmp_path):
    metadata = tmp_path / "aaa-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: aaa\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[hdout]\nbroken = aaa\npcout = aaa\n")
    (tmp_path / "aaa.py").write_text("raise SystemExit('no licence')")
    code = """
        import sys, numpy as np, hdout
        from hdout._cli import main
        sys.stderr = sys.stdout
        main(["methods"], standalone_mode=False)
        print(hdout.fit(np.random.default_rng(0).normal(size=(30, 2)), "pcout"))
    """
    printed = python(code, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "'pcout' of the package 'aaa' is ignored" in printed
    assert "'broken' of the package 'aaa' failed to import: SystemExit: no licence" in printed
    assert "<hdout.Model 'pcout'" in printed


def test_listing_and_describing_methods_imports_nothing_heavy():
    code = """
        import sys, hdout, hdout._cli
        [hdout.describe(name) for name in hdout.methods()]
        heavy = "numba sklearn pyod river pandas pyarrow matplotlib scipy.linalg scipy.special"
        print([name for name in heavy.split() if name in sys.modules])
    """
    assert python(code) == "[]"
