"""The monitor on a chemical plant and a pump, beside PyOD and river. Draws the control chart."""

import copy
from collections import Counter

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from pyod.models.pca import PCA
from river import anomaly, preprocessing
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hdout
import hdout.plot
from common import IMAGES, data_folder, low_rank, plant, print_table

RATE = 0.01
ONSET = 160
START, LENGTH = 100, 60
FAULTS = {
    "bias": lambda x, spread, rng: x + 5 * spread,
    "drift": lambda x, spread, rng: x + np.linspace(0, 8, LENGTH) * spread,
    "gain": lambda x, spread, rng: x.mean() + 5 * (x - x.mean()),
    "noise": lambda x, spread, rng: x + 5 * spread * rng.normal(size=LENGTH),
    "spike": lambda x, spread, rng: x + 15 * spread * (np.arange(LENGTH) == 0),
    "stuck": lambda x, spread, rng: np.full(LENGTH, x[0]),
    "dropout": lambda x, spread, rng: np.full(LENGTH, np.nan),
}


def with_hdout(reference, field="is_outlier", **options):
    """The peers flag single rows, so this takes an evaluation's readings, and not its figures."""
    options = {"false_alarm_rate": RATE, "random_state": 0, "ordered": True} | options

    def flags(rows):
        return getattr(hdout.evaluate(reference, rows, [], **options).results["auto"], field)

    return flags


def with_pyod(detector):
    def fit(reference, **_):
        fitted = make_pipeline(StandardScaler(), copy.deepcopy(detector)).fit(reference.to_numpy())
        return lambda rows: fitted.predict(rows.to_numpy()) == 1

    return fit


def with_river(reference, **_):
    trees = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in reference.to_dict("records"):
        trees.learn_one(row)

    def scores(rows):
        return np.array([trees.score_one(row) for row in rows.to_dict("records")])

    limit = np.quantile(scores(reference), 1 - RATE)
    return lambda rows: scores(rows) > limit


DETECTORS = {
    "hdout": with_hdout,
    "PyOD PCA": with_pyod(PCA(contamination=RATE)),
    "PyOD KNN": with_pyod(KNN(contamination=RATE)),
    "PyOD IForest": with_pyod(IForest(contamination=RATE, random_state=0)),
    "river HalfSpaceTrees": with_river,
}


def comparison(folder):
    faults = [pd.read_csv(path) for path in sorted(folder.glob("tep/fault*"))]
    pumps = [pd.read_csv(path, sep=";") for path in sorted(folder.glob("skab/*.csv"))]
    truth = np.concatenate([run.anomaly[400:] > 0 for run in pumps])
    labels = ["datetime", "anomaly", "changepoint"]
    pumps = [run.drop(columns=labels).set_axis(pd.to_datetime(run.datetime)) for run in pumps]
    for name, fit in DETECTORS.items():
        row = {"detector": name}
        for title, reference, bound in (
            ("clean", "reference", 0.1),
            ("dirty", "reference_dirty", 0.3),
        ):
            flags = fit(plant(folder, reference), max_contamination=bound)
            row[f"plant, {title}: false"] = f"{flags(plant(folder, 'normal')).mean():.1%}"
            row[f"plant, {title}: found"] = f"{np.mean([flags(run)[ONSET:] for run in faults]):.0%}"
        alarm = np.concatenate([fit(run[:400], field="alarm")(run[400:]) for run in pumps])
        row["pump: F1"] = f"{2 * (truth & alarm).sum() / (truth.sum() + alarm.sum()):.2f}"
        yield row | {"pump: false": f"{alarm[~truth].mean():.1%}"}


def rates_by_length():
    """Eight sensors driven by three causes, each of which keeps `memory` of its last value."""
    for memory in (0, 0.8, 0.95):
        row = {"memory": memory}
        for n in (50, 200, 1000):
            rates = []
            for seed in range(30):
                rng = np.random.default_rng(seed)
                rows = lfilter([1], [1, -memory], low_rank(rng, n + 1200, 8), axis=0)[200:]
                rows += 0.3 * rng.normal(size=rows.shape)
                rates.append(with_hdout(rows[:n])(rows[n:]).mean())
            row[f"{n} rows: mean (worst)"] = f"{np.mean(rates):.1%} ({max(rates):.0%})"
        yield row


def broken(rows, reference, sensor, kind, start):
    rows, during = rows.copy(), slice(start, start + LENGTH - 1)
    healthy = rows.loc[during, sensor].to_numpy()
    rows.loc[during, sensor] = FAULTS[kind](
        healthy, reference[sensor].std(), np.random.default_rng(0)
    )
    return rows


def diagnosis(monitor, reference, normal):
    for kind in FAULTS:
        counts = Counter()
        for sensor in reference:
            watcher = copy.deepcopy(monitor)
            watcher.update_many(broken(normal[:200], reference, sensor, kind, START))
            events = [event for event in watcher.events if START <= event.start < START + LENGTH]
            # A stuck sensor may also have a run of outliers, before it is known to be stuck.
            events.sort(key=lambda event: event.peak is not None)
            counts["found"] += bool(events)
            if events and events[0].suspects[0] == sensor:
                counts.update({"right sensor": 1, "and right kind": events[0].kind == kind})
        yield {"fault": kind} | {
            key: counts[key] for key in ("found", "right sensor", "and right kind")
        }


def draw_chart(monitor, reference, normal):
    faults = [("XMEAS_9", "bias", 150), ("XMEAS_2", "stuck", 400), ("XMV_6", "drift", 650)]
    for fault in faults:
        normal = broken(normal, reference, *fault)
    figure = Figure((10, 3.6), layout="constrained")
    readings = monitor.update_many(normal)
    hdout.plot.control_chart(readings, monitor.events, limit=monitor.limit, ax=figure.subplots())
    figure.savefig(IMAGES / "control-chart.png", dpi=90)


if __name__ == "__main__":
    folder = data_folder(__doc__, "tep/fault*.csv.gz", "skab/*.csv")
    print_table("Process faults", comparison(folder))
    print_table("Healthy rows flagged, by the length of the reference", rates_by_length())
    reference, normal = plant(folder, "reference"), plant(folder, "normal")
    monitor = hdout.Monitor(random_state=0).fit(reference)
    print_table(
        f"Faults of each of {reference.shape[1]} sensors", diagnosis(monitor, reference, normal)
    )
    draw_chart(monitor, reference, normal)
