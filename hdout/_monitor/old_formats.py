"""Brings a checkpoint of format version 1 or 2 into today's terms.

A method's model without lags goes on as it is. Any other score is fitted again, to the rows that
the checkpoint holds.
"""

from dataclasses import asdict, replace

import numpy as np

from hdout._model.columns.kinds import Kinds
from hdout._model.columns.rounding import Rounding
from hdout._model.expectation import Expectation
from hdout._model.model import stored_settings
from hdout._model.scorer import Scorer
from hdout._monitor.config import Config
from hdout._monitor.learning.fitting import contiguous_folds, fit_row_score
from hdout._monitor.learning.reference import calibrated
from hdout._monitor.learning.regimes import OF_REFERENCE, Regimes
from hdout._monitor.watching import features
from hdout._monitor.watching.clock import Clock, Intervals
from hdout._monitor.watching.episode import Episode
from hdout._monitor.watching.episodes import Episodes
from hdout._monitor.watching.features import Dynamics, Filter
from hdout._monitor.watching.row_score import RowScore, stored_scorer
from hdout._monitor.watching.running_mean import RunningMean
from hdout._monitor.watching.sensors import KINDS, SensorChecks
from hdout._monitor.window import Stretch
from hdout._storage.archive import Tree, stored_array


def upgraded(tree: Tree) -> Tree:
    """The tree itself if it is of today's format."""
    if "tracker" in tree:
        tree = _as_version_2(tree)
    if tree["normal"] is None or "row_score" in tree["normal"]:
        return tree
    old = tree["normal"]
    width = int(tree["width"])
    dynamics = _dynamics(old["dynamics"], width)
    scorer = stored_scorer(old["method_score"]) if "method_score" in old else None
    regimes = _regimes(tree, dynamics, scorer)
    stages = _stages(tree["stages"], dynamics)
    window = tree["window"]
    if scorer is not None and not dynamics.lags:
        row_score = RowScore(scorer, Expectation.of_scorer(scorer))
        normal = old | {"dynamics": dynamics.to_tree(), "row_score": row_score.to_tree()}
    else:
        normal = _refitted(tree, dynamics, regimes)
        # Those are on the old score's scale.
        window = window | {"scores": np.full(len(window["scores"]), np.nan)}
        stages["mean"] = 0.0
    return tree | {
        "normal": normal,
        "regimes": regimes.to_tree(),
        "stages": stages,
        "window": window,
    }


def _dynamics(old: Tree, width: int) -> Dynamics:
    """Version 1 has fewer rows of `shaping`. Its wandering sensors' steps fade at once."""
    static = Dynamics.static(width, Kinds())
    shaping = stored_array(old, "shaping", (None, width))
    static.shaping[: len(shaping)] = shaping
    return Dynamics.from_tree(static.to_tree() | old | {"shaping": static.shaping}, width)


def _regimes(tree: Tree, dynamics: Dynamics, scorer: Scorer | None) -> Regimes:
    """Version 1 has only its window, and the few rows that its model keeps."""
    width = dynamics.width
    old = tree["regimes"]
    if "features" in old or scorer is None:
        rows = _in_steps(stored_array(old, "features", (None, (dynamics.lags + 1) * width)), width)
        folds = old["folds"]
    else:
        rows = _window_features(tree, dynamics)
        if len(rows) < len(scorer.imputer.examples):
            rows = _in_steps(scorer.example_rows(), width)
        folds = contiguous_folds(len(rows))
    new = {"features": rows, "folds": folds, "learned_at": np.full(len(rows), OF_REFERENCE)}
    return Regimes.from_tree(old | new, (dynamics.lags + 1) * width)


def _in_steps(lagged: np.ndarray, width: int) -> np.ndarray:
    return np.c_[lagged[:, :width], lagged[:, :-width] - lagged[:, width:]]


def _window_features(tree: Tree, dynamics: Dynamics) -> np.ndarray:
    """Of the complete, healthy rows from before any open event."""
    window = tree["window"]
    rows = stored_array(window, "rows", (None, dynamics.width))
    intervals = Intervals.even(len(rows))
    fresh = Filter.fresh(dynamics)
    found = fresh.features(fresh.levels(rows, intervals), intervals.holes, np.nan_to_num)
    now = int(tree["n_rows"])
    end = min((episode["start"] for episode in tree["stages"]["episodes"]["open"]), default=now)
    is_earlier = np.arange(now - len(rows), now) < end
    return found[window["healthy"] & is_earlier & np.isfinite(found).all(axis=1)]


def _refitted(tree: Tree, dynamics: Dynamics, regimes: Regimes) -> Tree:
    old = tree["normal"]
    settings = replace(stored_settings(tree["settings"]), max_contamination=0.0)
    if not np.isfinite(regimes.features).all():
        raise ValueError("the stored rows are not finite")
    fitted = np.ones(len(regimes.folds), bool)
    rng = np.random.default_rng(abs(int(tree["seed"])))
    fit = fit_row_score(regimes.features, fitted, regimes.folds, dynamics.width, settings, rng)
    rounding = Rounding.from_tree(old["rounding"], dynamics.width)
    weight = float(old["running_mean"]["weight"])
    # Its running mean took no account of the lags, and so its alarms last as long as they did.
    unlagged = replace(dynamics, lags=0)
    baseline = calibrated(unlagged, rounding, *fit, weight, bool(old["comes_in_runs"]))
    return replace(baseline, dynamics=dynamics).to_tree()


def _stages(old: Tree, dynamics: Dynamics) -> Tree:
    fresh = Filter.fresh(dynamics)
    trail = stored_array(old["filter"], "trail", (None, dynamics.width))
    fresh.trail[: len(trail)] = trail
    episodes = [episode | {"paused": 0} for episode in old["episodes"]["open"]]
    return old | {
        "filter": fresh.to_tree() | old["filter"] | {"trail": fresh.trail},
        "episodes": old["episodes"] | {"open": episodes},
    }


def _as_version_2(tree: Tree) -> Tree:
    window = tree["window"]
    tracker = tree["tracker"]
    width = int(tree["width"])
    unscored = Stretch.of(stored_array(window, "rows", (None, width)))._asdict()
    tree = tree | {
        "window": unscored | window | {"first_own": 0, "last_time": None},
        "events": tree["alarms"]["closed"],
        "has_final_columns": bool(tree["has_final_columns"] or tracker),
        "holds_known_at": tree["learn_holds_at"],
        "normal": None,
    }
    if tracker is None:
        return tree
    normal = _version_1_baseline(tracker["baseline"], width)
    regimes = {"n_seen": max(len(normal["scores"]), int(window["capacity"]))}
    return tree | {"normal": normal, "regimes": regimes, "stages": _version_1_stages(tree, width)}


def _version_1_baseline(baseline: Tree, width: int) -> Tree:
    model = baseline["model"]
    memory = baseline["memory"]
    running_mean = RunningMean.from_tree(memory | {"shift": 0, "scale": bool(memory["in_logs"])})
    set_aside = stored_array(model, "set_aside", (None,), bool)
    scores = stored_array(model["reference"], "score", set_aside.shape)[~set_aside]
    running_mean.apply(scores, 0.0)
    if running_mean.weight == 1:
        running_mean = RunningMean.fit(scores, 1.0)
    dynamics = _dynamics(baseline["dynamics"], width)
    return {
        "dynamics": baseline["dynamics"],
        "rounding": Rounding.none(width).to_tree(),
        "method_score": model,
        "running_mean": asdict(running_mean),
        "scores": scores,
        "comes_in_runs": dynamics.settling_rows > 0 or bool(dynamics.wandering.any()),
    }


def _version_1_stages(tree: Tree, width: int) -> Tree:
    tracker = tree["tracker"]
    old = tree["alarms"]["episode"]
    now = int(tree["n_rows"])
    checks = SensorChecks.unlearned(width, True)
    checks.values[0] = tracker["health"]["last"]
    episodes = Episodes.none(Config.checked(**tree["config"]), width)
    if old:
        spread = tracker["baseline"]["model"]["scorer"]["scaler"]["spread"][:width]
        episodes.resume(_version_1_episode(old, spread), old["recent_blame"], now)
    trail, past = np.split(tracker["past"], [features.ELAPSED + 1])
    return {
        "clock": asdict(Clock()),
        "checks": tracker["health"] | {"values": checks.values},
        "filter": {"trail": trail, "past": past, "age": tracker["age"]},
        "mean": tracker["mean"],
        "outliers": old["n_outliers"] if old else 0,
        "calm_rows": now - 1 - old["last"] if old else 0,
        "episodes": episodes.to_tree(),
        "outages": {"known": [_version_1_outage(e, tree, now) for e in tree["alarms"]["outages"]]},
    }


def _version_1_episode(old: Tree, spread: np.ndarray) -> Episode:
    episode = Episode.open(old["start"], old["start"], np.ones(len(spread), bool), nested=False)
    episode.sums[:2] = old["blame"], old["n_explained"]
    errors, expected = old["trace"][: old["n_traced"]].transpose(1, 0, 2)
    kept = {key: old[key] for key in ("last", "peak", "peak_score", "n_outliers")}
    return replace(episode, trace=np.array([errors + expected, expected]) * spread, **kept)


def _version_1_outage(event: Tree, tree: Tree, now: int) -> Tree:
    labels = tree["columns"] or list(range(int(tree["width"])))
    sensors = [labels.index(name) for name in event["suspects"]]
    unknown = [None] * len(sensors)
    kind = KINDS[KINDS.index(event["kind"])]
    event = event | {"kind": kind, "observed": unknown, "expected": unknown}
    return {"event": event, "sensors": sensors, "dead": sensors, "opened": now, "flickers": False}
