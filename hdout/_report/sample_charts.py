"""The figures of rows with no order: the outlier map, and a spectrum against the normal ones."""

import numpy as np

from hdout._history.order import LEAST_SPECTRUM_COLUMNS, wavelengths
from hdout._model.model import Model, parts_of
from hdout._model.scores import Scores
from hdout._report import charts
from hdout._report.axis import extremes
from hdout._report.charts import Figure
from hdout.compute import row_blocks
from hdout.stats import principal_axes

_KEYS = ("score_distance", "orthogonal_distance")
# The level of the cut-offs in Hubert, Rousseeuw and Vanden Branden (2005), and their rule for the
# number of components.
_CUT_OFF, _EXPLAINED, _MOST_COMPONENTS = 0.975, 0.8, 10
_MOST_POINTS, _GRID = 3000, 150


def outlier_map(
    model: Model, X: np.ndarray, scores: Scores, normal: np.ndarray, ranked: np.ndarray
) -> Figure:
    """Each listed outlier's marker holds its place in the list."""
    if all(key in scores.details for key in _KEYS):
        distances = np.array([scores.details[key] for key in _KEYS])
        usual = np.array([model.reference.details[key][~model.set_aside] for key in _KEYS])
    else:
        distances, usual = _distances(model, X, normal)
    cut_offs = np.nanquantile(usual, _CUT_OFF, axis=1)
    relative = distances / np.where(cut_offs > 0, cut_offs, 1)[:, None]
    x, y = (np.maximum(charts.drawable(values, 1), 0) for values in relative)
    scales = [charts.scale_for(values, 1) for values in (x, y)]
    x, y = (np.maximum(v, 0.02) if s else v for v, s in zip((x, y), scales, strict=True))
    unlisted = np.setdiff1d(np.flatnonzero(scores.is_outlier), ranked)
    passed = np.flatnonzero(~scores.is_outlier & ~scores.unscored)

    def points(rows: np.ndarray, color: str, symbol: str, size: int) -> Figure:
        return {
            "x": charts.values(x[rows]),
            "y": charts.values(y[rows]),
            "text": [f"row {row + 1:,}" for row in rows.tolist()],
            "hovertemplate": "%{text}<extra></extra>",
            "mode": "markers",
            "marker": {"color": color, "symbol": symbol, "size": size, "opacity": 0.7},
        }

    data = [
        points(_spread_out(passed, x, y), charts.LINE, "circle", 6),
        points(_spread_out(unlisted, x, y), charts.ALERT, "diamond", 6),
        points(ranked, charts.ALERT, "diamond", 9) | {"customdata": list(range(len(ranked)))},
    ]
    dashed = {"type": "line", "line": {"color": charts.INK, "width": 1, "dash": "dash"}}
    titles = "unusual amount (score distance)", "unusual pattern (orthogonal distance)"
    xaxis, yaxis = (
        {"title": {"text": title, "standoff": 6}, "rangemode": "tozero"} | scale
        for title, scale in zip(titles, scales, strict=True)
    )
    shapes = [
        dashed | {"x0": 1, "x1": 1, "yref": "paper", "y0": 0, "y1": 1},
        dashed | {"y0": 1, "y1": 1, "xref": "paper", "x0": 0, "x1": 1},
    ]
    layout = {"xaxis": xaxis, "yaxis": yaxis, "shapes": shapes, "hovermode": "closest"}
    return {"data": data, "layout": layout | {"height": 420}}


def profiles(
    rows: np.ndarray, shares: np.ndarray, usual: np.ndarray, model: Model, n_cells: int
) -> list[Figure]:
    """Each row over the range of the normal ones; none unless the columns make a curve."""
    width, (low, middle, high) = rows.shape[1], usual
    if width < LEAST_SPECTRUM_COLUMNS:
        return []
    # Neighbours in a spectrum differ far less than columns picked at random do.
    known = middle[np.isfinite(middle)]
    if not 2 * np.abs(np.diff(known)).sum() < np.abs(known - known.mean()).sum():
        return []
    x, title = wavelengths(model.columns), ""
    if x is None:
        x, title = np.arange(width), "position of the column"
    cell, figures = np.arange(width) * min(max(n_cells, 50), width) // width, []
    for row, parts in zip(rows, shares, strict=False):
        blamed = np.argsort(-parts, kind="stable")[:8]
        blamed = blamed[parts[blamed] >= parts.max() / 20]
        shown = np.union1d(extremes(cell, row - middle), blamed)
        at = x[shown].tolist()
        data = [
            charts.band(at, charts.values(low[shown]), charts.values(high[shown])),
            charts.line(at, charts.values(middle[shown]), "median", charts.EXPECTED, 1.1),
            charts.line(at, charts.values(row[shown]), "observed", charts.INK),
            charts.dots(x[blamed].tolist(), charts.values(row[blamed]), 7),
        ]
        layout = {"xaxis": {"title": {"text": title, "standoff": 4}}, "height": 260}
        figures.append({"data": data, "layout": layout})
    return figures


def _distances(model: Model, X: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of `X`, by a PCA of half of the `normal` rows; and those of the other half.

    A row that the PCA has seen is nearer to it than a new one, by far if the rows are wide.
    """
    scorer, mending = parts_of(model)

    def scaled(rows: np.ndarray) -> np.ndarray:
        complete, has_gap = rows.copy(), np.isnan(rows).any(axis=1)
        expected = model.expected(rows[has_gap]) if has_gap.any() else 0
        complete[has_gap] = np.where(np.isnan(rows[has_gap]), expected, rows[has_gap])
        return scorer.scaler.transform(mending.kinds.apply(np.nan_to_num(complete)))[0]

    Z = scaled(normal)
    center = Z[::2].mean(axis=0)
    axes, variances = principal_axes(Z[::2] - center)
    enough = np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum()) + 1
    k = max(min(enough, _MOST_COMPONENTS, len(variances) - 1), 1)

    def measured(Z: np.ndarray) -> np.ndarray:
        inside = (Z - center) @ axes[:k].T
        across = np.linalg.norm(Z - center - inside @ axes[:k], axis=1)
        return np.array([np.linalg.norm(inside / np.sqrt(variances[:k]), axis=1), across])

    return np.hstack([measured(scaled(X[rows])) for rows in row_blocks(*X.shape)]), measured(
        Z[1::2]
    )


def _spread_out(rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """All `rows`; or of very many, one for each cell of a grid, so that no lone one is lost."""
    if len(rows) <= _MOST_POINTS:
        return rows
    places = np.log1p(np.nan_to_num([x[rows], y[rows]]))
    cells = (_GRID * places / np.maximum(places.max(axis=1, keepdims=True), 1e-300)).astype(int)
    return rows[np.unique(cells[0] * (_GRID + 1) + cells[1], return_index=True)[1]]
