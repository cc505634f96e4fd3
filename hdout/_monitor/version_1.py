"""Brings a checkpoint of format version 1 into today's terms. It goes on with its stored model."""

from dataclasses import asdict, replace

import numpy as np

from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.expectation import Expectation
from hdout._model.model import checked_model, parts_of
from hdout._model.scorer import Scorer
from hdout._model.stand_in import StandIn
from hdout._monitor.config import Config
from hdout._monitor.learning.reference import regimes_of
from hdout._monitor.normal import Normal
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.episode import Episode
from hdout._monitor.watching.episodes import Episodes
from hdout._monitor.watching.features import ELAPSED, WATCHED, Dynamics, Filter
from hdout._monitor.watching.method_score import MethodScore
from hdout._monitor.watching.running_mean import RunningMean
from hdout._monitor.watching.sensors import KINDS, SensorChecks
from hdout._monitor.window import Stretch
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian


def upgraded(tree: Tree) -> Tree:
    window, width, tracker = tree["window"], int(tree["width"]), tree["tracker"]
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
    normal, scorer = _normal(tracker["baseline"], width)
    regimes = regimes_of(scorer, normal.row_score)
    regimes = replace(regimes, n_seen=max(len(normal.scores), int(window["capacity"])))
    stages = _stages(tree, normal.dynamics)
    return tree | {"normal": normal.to_tree(), "regimes": regimes.to_tree(), "stages": stages}


def _normal(baseline: Tree, width: int) -> tuple[Normal, Scorer]:
    scorer, mending = parts_of(checked_model(baseline["model"]))
    stored, static = baseline["dynamics"], Dynamics.static(width, Kinds())
    # Its wandering sensors are plain differences: sums of steps that fade at once.
    static.shaping[: WATCHED + 1] = stored_array(stored, "shaping", (WATCHED + 1, width))
    dynamics = Dynamics.from_tree(
        stored | {"kinds": Kinds().to_tree(), "shaping": static.shaping}, width
    )
    memory = baseline["memory"]
    running_mean = RunningMean.from_tree(memory | {"shift": 0, "scale": bool(memory["in_logs"])})
    scores = mending.calibration.copy()
    running_mean.apply(scores, 0.0)
    if running_mean.weight == 1:
        running_mean = RunningMean.fit(scores, 1.0)
    row_score = MethodScore(scorer, Expectation.of_scorer(_without_lags(scorer, width)))
    in_runs = dynamics.settling_rows > 0 or bool(dynamics.wandering.any())
    rounding = mending.rounding.none(width)
    return Normal(dynamics, rounding, row_score, running_mean, scores, in_runs), scorer


def _without_lags(scorer: Scorer, width: int) -> Scorer:
    """Only its normal model of the current row is of use."""
    scaler = Scaler(scorer.scaler.center[:width], scorer.scaler.spread[:width])
    normal = scorer.stand_in.normal
    kept, lengths = len(scaler.varying), np.sqrt(np.maximum(normal.variances - normal.floor, 0))
    _, lengths, axes = np.linalg.svd(normal.axes[:, :kept] * lengths[:, None], full_matrices=False)
    marginal = ShrunkGaussian(axes, np.square(lengths) + normal.floor, normal.floor)
    return replace(
        scorer, scaler=scaler, stand_in=StandIn(marginal, scorer.stand_in.examples[:, :kept])
    )


def _stages(tree: Tree, dynamics: Dynamics) -> Tree:
    tracker = tree["tracker"]
    alarms = tree["alarms"]
    width = dynamics.width
    now = int(tree["n_rows"])
    checks, fresh = SensorChecks.unlearned(width, True), Filter.fresh(dynamics)
    checks.values[0] = tracker["health"]["last"]
    fresh.trail[: ELAPSED + 1] = tracker["past"][: ELAPSED + 1]
    episodes, count, calm_rows = Episodes.none(Config.checked(**tree["config"]), width), 0, 0
    if old := alarms["episode"]:
        count, calm_rows = old["n_outliers"], now - 1 - old["last"]
        episode = Episode.open(old["start"], old["start"], np.ones(width, bool), nested=False)
        episode.sums[:2] = (old["blame"], old["n_explained"])
        episodes.recent_blame = old["recent_blame"]
        errors, expected = old["trace"][: old["n_traced"]].transpose(1, 0, 2)
        spread = tracker["baseline"]["model"]["scorer"]["scaler"]["spread"][:width]
        kept = {key: old[key] for key in ("last", "peak", "peak_score", "n_outliers")}
        episodes.open = [
            replace(episode, trace=np.array([errors + expected, expected]) * spread, **kept)
        ]
    labels, outages = tree["columns"] or list(range(width)), []
    for event in alarms["outages"]:
        sensors = [labels.index(name) for name in event["suspects"]]
        unknown = [None] * len(event["suspects"])
        event = event | {
            "kind": KINDS[KINDS.index(event["kind"])],
            "observed": unknown,
            "expected": unknown,
        }
        outages.append(
            {"event": event, "sensors": sensors, "dead": sensors, "opened": now, "flickers": False}
        )
    return {
        "clock": asdict(Clock()),
        "checks": tracker["health"] | {"values": checks.values},
        "filter": {
            "trail": fresh.trail,
            "past": tracker["past"][ELAPSED + 1 :],
            "age": tracker["age"],
        },
        "mean": tracker["mean"],
        "outliers": count,
        "calm_rows": calm_rows,
        "episodes": episodes.to_tree(),
        "outages": {"known": outages},
    }
