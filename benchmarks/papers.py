"""The papers' simulation studies at a small size. Draws the plots of docs/accuracy.md."""

import numpy as np
from matplotlib.figure import Figure
from pyod.models.knn import KNN
from pyod.models.lof import LOF
from pyod.models.mcd import MCD
from pyod.models.pca import PCA
from scipy.optimize import brentq
from scipy.stats import special_ortho_group
from sklearn.metrics import roc_auc_score

import hdout
from common import IMAGES, contaminated, print_table, spectrum

REPEATS = 7
SHARES = [0.1, 0.2, 0.3, 0.4]
DISTANCE = 2
KINDS = ["shift", "point mass", "barrow wheel"]
NOISE_COLUMNS = [0, 350, 1000, 2500, 5000]
PEERS = {"PyOD MCD": MCD, "PyOD PCA": PCA, "PyOD KNN": KNN, "PyOD LOF": LOF}


def outlyingness(method, X, seed, **options):
    if method in PEERS:
        seeded = {"random_state": seed} if method in ("PyOD MCD", "PyOD PCA") else {}
        # PyOD's PCA divides by each component's variance, and wide data has one of 0.
        return np.nan_to_num(PEERS[method](**seeded).fit(X).decision_scores_)
    if method == "locout, published":
        return hdout.screen(X, "locout", weights="published", random_state=seed).score
    taken = {key: options[key] for key in options.keys() & hdout.describe(method).options}
    return hdout.screen(X, method, random_state=seed, **taken).score


def bias_and_misclassification(X, is_outlier, score, variances, q):
    """Both judge the half of the rows that a method finds least outlying."""
    half = np.argsort(score, kind="stable")[: (len(X) + q + 1) // 2]
    values, vectors = np.linalg.eigh(np.cov(X[half].T))
    leading = vectors[:q, -q:] * np.sqrt(values[-q:] / variances[:q, None])
    return 2 * np.log(np.linalg.cond(leading)), is_outlier[half].sum() / is_outlier.sum()


def robustness_study(name, methods, n, variances, q):
    p, rng = len(variances), np.random.default_rng(0)
    figure = Figure((13, 6), layout="constrained")
    cases = [(kind, cauchy) for cauchy in (False, True) for kind in KINDS]
    grid = figure.subplots(2, len(cases), sharex=True, sharey="row")
    for panels, (kind, cauchy) in zip(grid.T, cases, strict=True):
        found = np.empty((len(methods), len(SHARES), REPEATS, 2))
        for s, repeat in np.ndindex(len(SHARES), REPEATS):
            Z, is_outlier = contaminated(rng, n, p, q % p, SHARES[s], kind, DISTANCE, cauchy)
            X = Z * np.sqrt(variances)
            if kind == "barrow wheel":
                X[:, q % p] *= 0.05
            truth = variances * np.where(
                (np.arange(p) == q % p) & (kind == "barrow wheel"), 0.05**2, 1
            )
            for m, method in enumerate(methods):
                score = outlyingness(method, X, repeat, n_components=q)
                found[m, s, repeat] = bias_and_misclassification(X, is_outlier, score, truth, q)
        for panel, medians in zip(panels, np.median(found, axis=2).transpose(2, 0, 1), strict=True):
            draw(panel, SHARES, medians, methods)
        panels[0].set_title(f"{kind}, {'Cauchy' if cauchy else 'normal'}", fontsize=10)
        panels[1].set_xlabel("share of outliers")
    grid[0, 0].set_ylabel("shape bias")
    grid[1, 0].set_ylabel("share of outliers taken for clean")
    save(figure, name)


def three_groups(rng, n_noise):
    """LocOut's first setting: 50 informative columns, and 5% of each group scattered."""
    separation, rows, labels = rng.choice([-1, 1]) * rng.uniform(3, 6), [], []
    for group, size in enumerate([150, 150, 100]):
        rho, is_outlier = rng.uniform(0.1, 0.9), np.arange(size) < 0.05 * size
        root = np.linalg.cholesky((1 - rho) * np.eye(50) + rho)
        X = rng.normal(size=(size, 50)) @ (special_ortho_group.rvs(50, random_state=rng) @ root).T
        X[is_outlier] = np.sqrt(rng.uniform(3, 9)) * rng.normal(size=(is_outlier.sum(), 50))
        rows.append(X + separation * (np.arange(50) % 3 == group))
        labels.append(is_outlier)
    return np.c_[np.vstack(rows), rng.normal(size=(400, n_noise))], np.concatenate(labels)


def noise_study(methods):
    rng = np.random.default_rng(0)
    areas = np.full((len(methods), len(NOISE_COLUMNS), REPEATS), np.nan)
    for column, repeat in np.ndindex(len(NOISE_COLUMNS), REPEATS):
        X, is_outlier = three_groups(rng, NOISE_COLUMNS[column])
        for m, method in enumerate(methods):
            # The MCD needs more rows than columns.
            if method != "PyOD MCD" or X.shape[1] < len(X):
                areas[m, column, repeat] = roc_auc_score(
                    is_outlier, outlyingness(method, X, repeat)
                )
    figure = Figure((8, 4.5), layout="constrained")
    panel = figure.subplots()
    draw(panel, NOISE_COLUMNS, np.median(areas, axis=2), methods)
    panel.set(xlabel="noise columns", ylabel="AUC")
    save(figure, "locout")


def worst_case(rng, n, p, shift, variance, correlation):
    """The PCOut paper's data: a tenth of the rows lie `shift` across the first principal axis.

    `correlation` is the multiple correlation of one column with the rest.
    """

    def excess(rho):
        # The covariance has these two eigenvalues, along and across the diagonal.
        along, across = (1 + (p - 1) * rho) ** 2, (1 - rho) ** 2
        variance, precision = (along + (p - 1) * across) / p, (1 / along + (p - 1) / across) / p
        return 1 - 1 / (variance * precision) - correlation**2

    X, is_outlier, away = rng.normal(size=(n, p)), np.arange(n) < n // 10, rng.uniform(size=p)
    away -= away.mean()
    X[is_outlier] = np.sqrt(variance) * X[is_outlier] + shift * away / np.linalg.norm(away)
    rho = brentq(excess, 0, 0.99)
    return (1 - rho) * X + rho * X.sum(axis=1, keepdims=True), is_outlier


def error_rates(methods, repeats, *design):
    """For each method, the mean percentages of outliers missed and of clean rows flagged."""
    rng, errors = np.random.default_rng(0), np.empty((repeats, len(methods), 2))
    for repeat in range(repeats):
        X, is_outlier = worst_case(rng, *design)
        for m, method in enumerate(methods):
            flagged = hdout.screen(X, method, random_state=repeat).is_outlier
            errors[repeat, m] = 1 - flagged[is_outlier].mean(), flagged[~is_outlier].mean()
    means = zip(methods, 100 * errors.mean(axis=0), strict=True)
    return {method: f"{missed:.0f} / {false:.1f}" for method, (missed, false) in means}


def pcout_study(methods):
    print_table(
        "Percent of outliers missed / of clean rows flagged, at 1000 x 10",
        (
            {"shift": shift, "variance": variance}
            | error_rates(methods, REPEATS, 1000, 10, shift, variance, 0.5)
            for shift in (0, 2, 5, 10)
            for variance in (0.1, 0.5, 1, 2, 5)
            # Otherwise the outliers are no farther out than the clean rows.
            if shift > 2 or variance > 1
        ),
    )
    print_table(
        "The same for 2000 rows, with a variance of 1.2 and no shift",
        (
            {"columns": p} | error_rates(["pcout", "sign"], 3, 2000, p, 0, 1.2, 0.7)
            for p in (50, 200, 1000, 2000)
        ),
    )


def draw(panel, x, curves, methods):
    for rank, (method, curve) in enumerate(zip(methods, curves, strict=True)):
        style = {"linewidth": 3, "zorder": 3} if rank == 0 else {"linewidth": 1.2}
        style |= {"linestyle": "--" if method in PEERS else "-", "marker": "osv^<>Dx+*"[rank]}
        panel.plot(x, curve, label=method, markersize=4, **style)


def save(figure, name):
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(IMAGES / f"{name}.png", dpi=80)
    print(f"Drew {name}.png", flush=True)


if __name__ == "__main__":
    robust_pca = ["fasthcs", "auto", "robpca", "pcapp", "spherical"]
    robustness_study("fasthcs", [*robust_pca, *PEERS], 200, spectrum(60, 10), 10)
    robustness_study(
        "fastpcs", ["fastpcs", "auto", "sde", "ogk", "mcd", *PEERS], 200, np.ones(8), 8
    )
    noise_study(["locout", "locout, published", "auto", "pcout", "sign", "robpca", *PEERS])
    pcout_study(["pcout", "sign", "ogk", "kurtosis1", "mcd", "mve"])
