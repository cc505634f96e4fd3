"""The monitor on long public records, frozen and unattended, beside PyOD and river.

Each peer is judged twice: at its own limit for the rate, and at the limit that gives it hdout's
healthy time in alarm. So the peers pass only through the last step of `hdout.evaluate`.
"""

from bisect import bisect_left

import numpy as np
import pandas as pd
from pyod.models.knn import KNN
from pyod.models.pca import PCA
from river import anomaly, preprocessing
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hdout
from common import data_folder, print_table
from hdout._evaluation.figures import incidents, near_incident, of_stream

RATE = 0.01
PERSISTENCE, HYSTERESIS = 4, 10


def with_hdout(adapts):
    def judge(reference, stream):
        patience = max(100, int(0.03 * len(reference))) if adapts else None
        options = {"false_alarm_rate": RATE, "accept_after": patience, "random_state": 0}
        readings = hdout.evaluate(reference, stream, [], ordered=True, **options).results["auto"]
        return readings.score, readings.alarm

    return judge


def alarm_of(is_outlier):
    """By the monitor's own rule, so that the peers are not charged for lone outliers."""
    alarm, count, calm = [], 0, 0
    for flag in is_outlier:
        calm = 0 if flag else calm + 1
        count = (count + flag) * (calm < HYSTERESIS)
        alarm.append(count >= PERSISTENCE)
    return np.array(alarm)


def without_gaps(reference, stream):
    rows = pd.DataFrame(np.vstack([reference, stream])).ffill().bfill().fillna(0)
    return rows[: len(reference)], rows[len(reference) :]


def with_pyod(detector):
    def judge(reference, stream):
        reference, stream = without_gaps(reference, stream)
        # PCA divides by each component's variance.
        varying = reference.columns[reference.std() > 0]
        fitted = make_pipeline(StandardScaler(), detector).fit(reference[varying].to_numpy())
        scores = np.nan_to_num(fitted.decision_function(stream[varying].to_numpy()), posinf=1e300)
        return scores, alarm_of(scores > detector.threshold_)

    return judge


def with_river(reference, stream):
    """It learns from every row, and its limit is a running quantile."""
    scaler, scores, flags = preprocessing.MinMaxScaler(), [], []
    trees = anomaly.QuantileFilter(anomaly.HalfSpaceTrees(seed=0), 1 - RATE, False)
    for row in pd.concat(without_gaps(reference, stream)).to_dict("records"):
        scaler.learn_one(row)
        row = scaler.transform_one(row)
        scores.append(trees.score_one(row))
        flags.append(trees.classify(scores[-1]))
        trees.learn_one(row)
    alarm = alarm_of(flags[len(reference) :])
    return np.array(scores[len(reference) :]), alarm


# Each of hdout's settings, and the peers that are matched to it.
GROUPS = {
    "hdout, frozen": (
        with_hdout(adapts=False),
        {
            "PyOD PCA, frozen": with_pyod(PCA(contamination=RATE)),
            "PyOD KNN, frozen": with_pyod(KNN(contamination=RATE)),
        },
    ),
    "hdout, `accept_after`": (
        with_hdout(adapts=True),
        {"river HalfSpaceTrees, learning": with_river},
    ),
}


def matched_alarm(scores, fault, rival_alarm):
    """At the lowest fixed limit that gives no more healthy rows in alarm than the rival has.

    The limit is chosen for each record from its labels, which no detector in service could do. It
    is not the limit that finds most: where the rival is mostly in alarm, few alarms can begin.
    """
    healthy = ~near_incident(fault)
    allowed = rival_alarm[healthy].sum()
    limits = np.unique(scores)

    def is_quiet_enough(limit):
        return alarm_of(scores > limit)[healthy].sum() <= allowed

    # A higher limit never puts another row in alarm, and the highest puts none.
    return alarm_of(scores > limits[bisect_left(limits, True, key=is_quiet_enough)])


def with_times(run, part):
    times = run.get(f"time_{part}")
    return pd.DataFrame(run[part], None if times is None else pd.to_datetime(times))


def replayed(judge, runs):
    """Each run's scores and alarm."""
    return {
        key: judge(with_times(run, "reference"), with_times(run, "stream"))
        for key, run in runs.items()
    }


def figures_of(fault, scores, alarm):
    """A fault is found only if the alarm begins in it, so one that is always on finds none."""
    onsets = np.diff(alarm, prepend=False) & alarm
    delays = [incident.delay for incident in incidents(fault, onsets, PERSISTENCE)]
    figures = of_stream(fault, scores, alarm, PERSISTENCE)
    n_found = sum(delay is not None for delay in delays)
    found = n_found / len(delays) if delays else np.nan
    return figures | {"found": found, "n_found": n_found, "n_faults": len(delays)}


def summary(name, runs, results):
    table = pd.DataFrame({key: figures_of(runs[key]["fault"], *results[key]) for key in runs}).T
    by_source = table.groupby(lambda key: key.split("__")[0]).mean()
    healthy = by_source["false_alarms"]
    return {
        "detector": name,
        "average precision": f"{by_source['average_precision'].mean():.2f}",
        "faults found": f"{by_source['found'].mean():.0%}",
        "pooled": f"{table['n_found'].sum():.0f} of {table['n_faults'].sum():.0f}",
        "healthy time in alarm": f"{healthy.mean():.1%}",
        "on the median source": f"{healthy.median():.1%}",
        "on the worst": f"{healthy.max():.0%} ({healthy.idxmax()})",
    }


def comparison(runs):
    for name, (judge, peers) in GROUPS.items():
        ours = replayed(judge, runs)
        yield summary(name, runs, ours)
        for peer_name, peer in peers.items():
            theirs = replayed(peer, runs)
            yield summary(peer_name, runs, theirs)
            matched = {
                key: (scores, matched_alarm(scores, runs[key]["fault"], ours[key][1]))
                for key, (scores, _) in theirs.items()
            }
            yield summary(f"{peer_name}, matched", runs, matched)


if __name__ == "__main__":
    paths = sorted(data_folder(__doc__, "streams/*.npz").glob("streams/*.npz"))
    print_table("Means over sources", comparison({p.stem: dict(np.load(p)) for p in paths}))
