"""Achieved against requested false alarms, and detection, beside PyOD on the same splits."""

from itertools import product

import numpy as np
from pyod.models.ecod import ECOD
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from pyod.models.lof import LOF
from pyod.models.pca import PCA
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

import hdout
from common import data_folder, labelled, low_rank, print_table

PEERS = {
    "PyOD ECOD": ECOD,
    "PyOD IForest": IForest,
    "PyOD KNN": KNN,
    "PyOD LOF": LOF,
    "PyOD PCA": PCA,
}
# Each set's share of outliers in a dirty reference, and the bound that hdout is given.
DIRT = dict.fromkeys(["mfeat", "dna", "tablets"], (0.2, 0.5))
DIRT |= dict.fromkeys(["arrhythmia", "musk", "ionosphere", "optdigits"], (0.1, 0.2))
RATES = [0.05, 0.01, 0.001]


def judge(method, reference, rows, rates, seed, bound=0.1):
    """Scores, and flags at each rate. PyOD gets standardised columns, as its guides advise."""
    if method not in PEERS:
        model = hdout.fit(reference, method, max_contamination=bound, random_state=seed)
        scores = model.score(rows)
        return scores.score, [scores.p_value < rate for rate in rates]
    scaler, detector = StandardScaler().fit(reference), PEERS[method]()
    if "random_state" in detector.get_params():
        detector.set_params(random_state=seed)
    detector.fit(scaler.transform(reference))
    score = np.nan_to_num(detector.decision_function(scaler.transform(rows)), posinf=1e300)
    # This is the threshold that PyOD sets for contamination=rate.
    return score, [score > np.quantile(detector.decision_scores_, 1 - rate) for rate in rates]


def split(rng, X, is_outlier, share, part=0.7, most=500):
    good, bad = (rng.permutation(X[is_outlier == label]) for label in (False, True))
    n_good = min(int(part * len(good)), most)
    n_bad = min(round(n_good * share / (1 - share)), len(bad) // 2)
    reference = rng.permutation(np.vstack([good[:n_good], bad[:n_bad]]))
    return reference, good[n_good:][:1000], bad[n_bad:][:300]


def outcome(method, reference, clean, faulty, seed, bound=0.1):
    """The AUC on new rows, and the shares of outliers and of clean rows flagged for 1% asked."""
    truth = np.arange(len(clean) + len(faulty)) >= len(clean)
    score, (flags,) = judge(method, reference, np.vstack([clean, faulty]), [0.01], seed, bound)
    return roc_auc_score(truth, score), flags[truth].mean(), flags[~truth].mean()


def simulated_rates(methods):
    for n, p in [(200, 50), (100, 1000)]:
        found = {method: [] for method in methods}
        for seed in range(20):
            rows = low_rank(np.random.default_rng(seed), n + 1000, p)
            for method in methods:
                found[method].append(
                    np.mean(judge(method, rows[:n], rows[n:], RATES, seed)[1], axis=1)
                )
        for i, rate in enumerate(RATES):
            achieved = {method: f"{np.mean(found[method], axis=0)[i]:.2%}" for method in methods}
            yield {"reference": f"{n} x {p}", "asked": f"{rate:.1%}"} | achieved


def real_rates(sets, methods):
    for name, data in sets.items():
        splits = [split(np.random.default_rng(seed), *data, 0) for seed in range(10)]
        row = {"data": name}
        for method in methods:
            flags = [judge(method, reference, new, [0.01], 0)[1] for reference, new, _ in splits]
            row[method] = f"{np.mean(flags):.1%}"
        yield row


def detection(sets, methods):
    for name, data in sets.items():
        (share, bound), found = DIRT[name], {method: [] for method in methods}
        for seed in range(8):
            rows = split(np.random.default_rng(seed), *data, share)
            for method in methods:
                found[method].append(outcome(method, *rows, seed, bound))
        means = {method: np.mean(found[method], axis=0) for method in methods}
        areas = {method: f"{mean[0]:.2f}" for method, mean in means.items()}
        flagged = "{:.0%}, {:.1%}".format(*means["auto"][1:])
        yield {"data": name} | areas | {"auto flags (outliers, clean)": flagged}


def ordinary_tables(paths, methods):
    tables = [np.load(path) for path in paths]
    for share, method in product((0, 0.05), methods):
        found = []
        for table, seed in product(tables, range(2)):
            data = table["X"].astype(float), table["y"] == 1
            found.append(
                outcome(method, *split(np.random.default_rng(seed), *data, share, 0.5, 1000), seed)
            )
        area, outliers, clean = np.mean(found, axis=0)
        row = {"outliers in the reference": f"{share:.0%}", "method": method, "AUC": f"{area:.3f}"}
        yield row | {"outliers flagged": f"{outliers:.0%}", "clean rows flagged": f"{clean:.1%}"}


if __name__ == "__main__":
    folder = data_folder(__doc__, "*.csv.gz", "tables/*.npz")
    sets = {name: labelled(folder, name) for name in DIRT}
    ours = ["auto", "fasthcs", "pcout"]
    print_table("New clean rows flagged, simulated", simulated_rates([*ours, *PEERS]))
    print_table("New clean rows flagged for 1% asked, real", real_rates(sets, [*ours, *PEERS]))
    print_table("AUC on new rows after a dirty reference", detection(sets, [*ours, *PEERS]))
    paths = sorted((folder / "tables").glob("*.npz"))
    print_table("Ordinary tables", ordinary_tables(paths, ["auto", "PyOD KNN", "PyOD IForest"]))
