"""hdout's times beside the peers', and how far FastHCS can go. Needs an idle machine."""

from functools import partial

import numpy as np
from pyod.models.iforest import IForest
from pyod.models.lof import LOF
from pyod.models.pca import PCA
from river import anomaly, preprocessing
from sklearn.covariance import MinCovDet

import hdout
from common import contaminated, data_folder, labelled, plant, print_table, seconds, shown, spectrum
from peers import in_r, in_robpy


def screening(X, method, **options):
    return seconds(partial(hdout.screen, X, method, random_state=0, **options))


def against_the_authors(mfeat):
    """Their programs do not install here, so their times are known in units of a fixed solve."""
    normal = np.random.default_rng(0).standard_normal
    solve = partial(np.linalg.solve, normal((20_000, 15, 15)), np.ones((20_000, 15, 1)))
    for job, yardsticks, X, method, options in [
        ("FastHCS, 16,322 starts", 150, mfeat, "fasthcs", {"n_components": 15, "n_starts": 16322}),
        ("FastHCS, default search", 150, mfeat, "fasthcs", {"n_components": 15}),
        ("FastPCS, 3,524 starts", 15, normal((300, 12)), "fastpcs", {"n_starts": 3524}),
        ("PCOut", 100, normal((2000, 2000)), "pcout", {}),
        ("PCOut", 50, normal((100_000, 50)), "pcout", {}),
        ("LocOut", 130, normal((400, 1050)), "locout", {}),
    ]:
        ours = screening(X, method, **options)
        ratio = f"{yardsticks * seconds(solve, 7) / ours:.0f}"
        yield {
            "job": job,
            "shape": "{:,} x {:,}".format(*X.shape),
            "hdout": shown(ours),
            "estimated speed-up": ratio,
        }


def against_the_peers(mfeat):
    tall = np.random.default_rng(0).normal(size=(300, 12))
    for method, X, peers in [
        ("fasthcs", mfeat, {}),
        (
            "robpca",
            mfeat,
            {
                "rrcov": "PcaHubert(X, 15, 15, 0.5, FALSE)",
                "robpy": "ROBPCA(n_components=15, alpha=0.5).fit(X)",
            },
        ),
        ("pcapp", mfeat, {"rrcov": "PcaProj(X, 15, 15)"}),
        ("spherical", mfeat, {"rrcov": "PcaLocantore(X, 15, 15)"}),
        ("fastpcs", tall, {}),
        ("mcd", tall, {"rrcov": "CovMcd(X)", "robpy": "FastMCD().fit(X)"}),
        ("ogk", tall, {"rrcov": "CovOgk(X)"}),
        ("sde", tall, {"rrcov": "CovSde(X, nsamp = 3524)"}),
        ("sign", mfeat, {}),
        ("auto", mfeat, {}),
    ]:
        options = {"n_components": 15} if "n_components" in hdout.describe(method).options else {}
        times = {
            name: (in_r if name == "rrcov" else in_robpy)(call, X) for name, call in peers.items()
        }
        if method == "mcd":
            times["scikit-learn"] = seconds(partial(MinCovDet().fit, X))
        if method == "auto":
            times |= {
                f"PyOD {peer.__name__}": seconds(partial(peer().fit, X)) for peer in (PCA, LOF)
            }
        row = {
            "method": method,
            "shape": "{} x {}".format(*X.shape),
            "hdout": shown(screening(X, method, **options)),
        }
        yield row | {"peers": ", ".join(f"{name} {shown(time)}" for name, time in times.items())}


def scoring(folder):
    normal = np.random.default_rng(0).standard_normal
    batch, basis = normal((50_000, 1000)), normal((1000, 10))
    model = hdout.fit(normal((300, 1000)), "fasthcs", n_components=10)
    yield "FastHCS scores 50,000 x 1,000", seconds(lambda: model.score(batch))
    yield "the bare projection of that batch", seconds(lambda: batch @ basis)

    reference, stream = plant(folder, "reference"), plant(folder, "normal")
    monitor, pca = hdout.Monitor(random_state=0).fit(reference), PCA().fit(reference.to_numpy())
    trees = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in reference.to_dict("records"):
        trees.learn_one(row)
    records = stream.to_dict("records")
    for job, step, rows in [
        ("`Monitor.update`, 52 sensors", monitor.update, records),
        ("river's HalfSpaceTrees, `score_one`", trees.score_one, records),
        ("PyOD's PCA, one row", pca.decision_function, stream.to_numpy()[:, None]),
        (
            "`Monitor.update` with a dead sensor",
            monitor.update,
            [r | {"XMV_1": np.nan} for r in records],
        ),
    ]:
        yield (
            job,
            seconds(partial(lambda step, rows: list(map(step, rows)), step, rows)) / len(rows),
        )
    holed = stream.mask(np.random.default_rng(0).random(stream.shape) < 0.05)
    replays = {"healthy": stream, "in an event": plant(folder, "fault01")[200:], "5% gaps": holed}
    for kind, rows in replays.items():
        rows, fresh = np.tile(rows, (5, 1)), [hdout.Monitor().fit(reference) for _ in range(4)]
        replay = partial(lambda fresh, rows: fresh.pop().update_many(rows), fresh, rows)
        yield f"a row of `update_many`, {kind}", seconds(replay) / len(rows)
    yield "`Monitor.fit`, 500 x 52", seconds(lambda: monitor.fit(reference))
    record = np.load(folder / "streams/asd__omi-1.npz")["reference"]
    yield "`Monitor.fit`, 8,640 x 19", seconds(lambda: hdout.Monitor().fit(record))
    yield "PyOD's IForest, the same", seconds(lambda: IForest().fit(record))


def dimensions():
    """Samples of 40% outliers just off the subspace, half of them point masses."""
    for q in (10, 15, 20, 25, 30, 40):
        rng, solved = np.random.default_rng(0), {}
        # The paper's spectrum spans too many powers of ten past 20 components.
        variances = np.r_[np.geomspace(1000, 1, q), spectrum(100, q)[q:]]
        for kind in ["shift", "point mass"] * 10:
            Z, is_outlier = contaminated(rng, max(200, 10 * q), 100, q, 0.4, kind, 2)
            for search, n_starts in (("default search", None), ("16,322 plain starts", 16322)):
                run = partial(
                    hdout.screen, Z * np.sqrt(variances), "fasthcs", n_components=q, random_state=0
                )
                solved[search] = solved.get(search, 0) + (
                    run(n_starts=n_starts).is_outlier[is_outlier].mean() > 0.95
                )
        times = seconds(run)
        yield (
            {"q": q, "rows": len(Z)}
            | {f"solved by {key}": f"{n} of 20" for key, n in solved.items()}
            | {"default's time": shown(times)}
        )


if __name__ == "__main__":
    folder = data_folder(__doc__, "mfeat.csv.gz", "tep/*.csv.gz", "streams/asd__omi-1.npz")
    mfeat = labelled(folder, "mfeat")[0]
    print_table("Against the authors' programs", against_the_authors(mfeat))
    print_table("Against the peers", against_the_peers(mfeat))
    print_table("Scoring", ({"job": job, "time": shown(time)} for job, time in scoring(folder)))
    print_table("FastHCS as the dimension grows", dimensions())
