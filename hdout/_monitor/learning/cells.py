"""Finds bad cells: spikes in rows that are otherwise ordinary.

As in DDC (Rousseeuw and Van den Bossche 2018), a cell is judged by its residual given the rest of
its row. A large residual is not enough, since a healthy long tail must stay in the calibration: the
cell must lie beyond a break in its column's tail.
"""

import numpy as np

from hdout._model.columns.scaling import BREAK, Scaler
from hdout._monitor.learning.levels import discrete_columns, stray_cells
from hdout.compute import row_blocks
from hdout.stats import ShrunkGaussian, median, median_and_mad, principal_axes

_MOST_AXES = 32
_MOST_TRAINING_ROWS = 2000
_ROUNDS = 3
_MOST_STEPS = 32
# In MADs. A cell that is farther out does not help to predict the others.
_SUSPECT = 4.0
# The part of a column's residuals that counts as its tail. More bad cells are a group of rows.
_TAIL_SHARE = 0.1
# The most suspect cells in a row that is otherwise ordinary.
_ROW_SHARE = 0.25
_FALSE_DISCOVERIES = 0.01
# In spreads. Residuals of such cells still fit in single precision.
_FARTHEST = 1e15


def bad_cells(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of the cells of the finite matrix `X`."""
    bad, is_discrete = np.zeros(X.shape, bool), discrete_columns(X)
    for j in np.flatnonzero(is_discrete):
        bad[:, j] = stray_cells(X[:, j])
    scaler = Scaler.fit(X, slice(None), robust=True)
    scaler = Scaler(scaler.center, scaler.spread * ~is_discrete)
    if len(scaler.varying) * _ROW_SHARE >= 1:
        sizes, is_ordinary = _residuals(scaler.transform(X)[0], rng)
        bad[np.ix_(is_ordinary, scaler.varying)] = _beyond_a_break(sizes[is_ordinary])
    counts = bad.sum(axis=0)
    # Where every column has spikes, chance gives some many more than most.
    by_chance = median(counts) + 6 * np.sqrt(median(counts))
    bad[:, counts > max(_TAIL_SHARE * len(X), by_chance)] = False
    return bad


def _residuals(Z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's absolute residual in MADs, and the rows that a few cells make ordinary.

    Each half of the rows is predicted from the other, or a spike would help to predict itself.
    """
    np.clip(Z, -_FARTHEST, _FARTHEST, out=Z)
    halves = np.array_split(rng.permutation(len(Z)), 2)
    sample = np.concatenate([rows[:_MOST_TRAINING_ROWS] for rows in halves])
    reach = _SUSPECT * median_and_mad(Z[sample])[1]
    mended = [np.clip(Z[rows[:_MOST_TRAINING_ROWS]], -reach, reach) for rows in halves]
    sizes, is_ordinary = np.empty(Z.shape, np.float32), np.ones(len(Z), bool)
    noise = np.ones(Z.shape[1])
    for _ in range(_ROUNDS):
        for rows, own, others in zip(halves, mended, mended[::-1], strict=True):
            mean = others.mean(axis=0)
            noise = noise / np.sqrt(_factor_model((others - mean) / noise).precision_diagonal)
            model = _factor_model((others - mean) / noise)
            # A half's first block is the one that trains the other half.
            for block in np.split(rows, range(len(own), len(rows) - len(own), len(own))):
                cells = (Z[block] - mean) / noise
                errors, is_ordinary[block] = _errors(model, cells)
                sizes[block] = np.multiply(cells, noise, out=cells)
                if block[0] == rows[0]:
                    kept = np.flatnonzero(is_ordinary[block[: len(own)]])
                    errors *= -noise
                    errors += Z[block]
                    own[kept] = errors[kept]
                del cells, errors
        unit = _center_and_unit(sizes[sample])[1]
        np.abs(sizes, out=sizes)
        sizes /= unit
        if sizes.max() < BREAK * _SUSPECT:
            break
    return sizes, is_ordinary


def _factor_model(X: np.ndarray) -> ShrunkGaussian:
    """The axes of centred columns of like noise that stand well above Marchenko and Pastur's edge.

    With more, a column that has spikes left in would get an axis of its own.
    """
    (n, p), (axes, variances) = (
        X.shape,
        principal_axes(X, min(_MOST_AXES, X.shape[1] - 1, len(X) // 2)),
    )
    total = np.vdot(X, X) / max(n - 1, 1) + 1e-12
    floors = (total - np.r_[0, variances.cumsum()]) / (p - np.arange(len(axes) + 1)) + 1e-9 * total
    is_sure = variances > 2 * (1 + np.sqrt(p / n)) ** 2 * floors[1:]
    k = np.flatnonzero(is_sure).max(initial=-1) + 1
    return ShrunkGaussian(axes[:k], variances[:k], floors[k])


def _errors(model: ShrunkGaussian, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What must come off each cell, and the rows that needed little. `Z` becomes the residuals."""
    blocks, errors = row_blocks(len(Z), Z.shape[1], 2**18), np.zeros_like(Z)
    for rows in blocks:
        Z[rows] = model.times_precision(Z[rows]) / model.precision_diagonal
    center, unit = _center_and_unit(Z)
    Z -= center
    is_ordinary = [_pursue(model, Z[rows], errors[rows], _SUSPECT * unit) for rows in blocks]
    Z += errors
    return errors, np.concatenate(is_ordinary)


def _pursue(
    model: ShrunkGaussian, left: np.ndarray, errors: np.ndarray, suspect: np.ndarray
) -> np.ndarray:
    """Matching pursuit: move each row's worst residual from `left` to `errors`, while suspect.

    All at once would also take the cells that a spike drags along.
    """
    rows, diagonal = np.arange(len(left)), model.precision_diagonal
    # A column with little leverage on the axes is hardly dragged, and need not wait for its turn.
    haste = np.where(diagonal * model.floor > 0.9, 0.5, 1.0)
    for _ in range(_MOST_STEPS):
        sizes = np.abs(left[rows]) / suspect
        worst = sizes.max(axis=1, keepdims=True)
        chosen = (sizes >= np.maximum(haste * worst, 1))[worst[:, 0] >= 1]
        if not len(rows := rows[worst[:, 0] >= 1]):
            break
        # Cells that were taken before are mended along, since their first values were dragged too.
        steps = left[rows] * np.where(chosen, 1, (errors[rows] != 0) * (1 - haste))
        errors[rows] += steps
        left[rows] -= model.times_precision(steps) / diagonal
    is_ordinary = np.mean(errors != 0, axis=1) <= _ROW_SHARE
    is_ordinary[rows] = False
    return is_ordinary


def _center_and_unit(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    center, spread = median_and_mad(residuals)
    return center, np.maximum(spread, 1e-9)


def _beyond_a_break(sizes: np.ndarray) -> np.ndarray:
    """A mask of the sizes above a break that the tail below it is unlikely to give by chance.

    In a power-law tail, k times the k-th log spacing from the top is exponential (Renyi), and its
    mean is Hill's estimate. Benjamini and Hochberg's rule then allows for the number of columns.
    """
    n, p = sizes.shape
    tail = max(int(_TAIL_SHARE * n), 5)
    if n < 4 * tail or sizes.max() < BREAK * _SUSPECT:
        return np.zeros(sizes.shape, bool)
    top = np.sort(sizes, axis=0)[: -3 * tail - 2 : -1].astype(float)
    logs, ranks = np.log(np.maximum(top, 1e-9)), np.arange(1, 2 * tail + 1)
    spacings, sums = (logs[:-1] - logs[1:])[: 2 * tail], logs.cumsum(axis=0)
    hill = (sums[ranks + tail - 1] - sums[ranks - 1]) / tail - logs[ranks + tail]
    is_break = (spacings > np.log(BREAK)) & (top[: 2 * tail] > _SUSPECT)
    surprise = np.where(is_break, ranks[:, None] * spacings / np.maximum(hill, 1e-9), 0)
    p_values = np.exp(-surprise.max(axis=0))
    ordered = np.sort(p_values)
    level = ordered[ordered <= _FALSE_DISCOVERIES * np.arange(1, p + 1) / p].max(initial=-1)
    return (sizes >= top[surprise.argmax(axis=0), np.arange(p)]) & (p_values <= level)
