"""What a fit tells the user about a reference, and a model about a batch."""

from collections.abc import Callable, Mapping

import numpy as np

from hdout._errors import ContaminationWarning, HdoutError, counted, listing, warn
from hdout._input import Table
from hdout._model.columns.scaling import Scaler
from hdout._model.rows.selection import Selection, allowance
from hdout._model.scorer import Scorer
from hdout._names import Label
from hdout.stats import ShrunkGaussian, median

MOST_ROWS = "Most rows are outliers"
# Fewer rows may well be one short fault.
_LEAST_BATCH = 20

_PROBE_PAIRS = 3
_PROBE_SPREADS = 1000.0


def most_often_first(counts: np.ndarray) -> list[int]:
    """The columns that have a count."""
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()


def warn_of_bad_cells(bad: np.ndarray, table: Table) -> None:
    """`bad` holds each cell's row and column."""
    if len(bad):
        warn(
            f"The reference has {counted(len(bad), 'bad cell')}, in column "
            f"{_listed(bad[:, 1], table)}. Such spikes count as "
            "gaps. If they are healthy, pass max_contamination=0."
        )


def warn_of_spikes(selection: Selection, table: Table, bound: float) -> None:
    """Say whether they left the calibration, or stayed and raised the limit."""
    bad = selection.bad_cells
    rows, columns = selection.spikes[~selection.foreign[selection.spikes[:, 0]]].T
    n_spiked = len(np.unique(rows))
    if n_spiked > allowance(bound, len(selection.fitted)):
        warn(
            f"{n_spiked} of the {len(selection.fitted)} reference rows have spikes, in column "
            f"{_listed(columns, table)}. That is more than max_contamination={bound:g} lets be set "
            "aside, so such spikes count as normal, and can hide faults that are no larger. If "
            "they are healthy, pass max_contamination=0. If not, raise it, or replace them by NaN."
        )
    elif len(bad):
        warn(
            f"The reference has {counted(len(bad), 'bad cell')}, in column "
            f"{_listed(bad[:, 1], table)}. Their rows are set aside. If such spikes are healthy, "
            "pass max_contamination=0."
        )


def warn_of_contamination(foreign: np.ndarray, X: np.ndarray, table: Table, bound: float) -> None:
    """Warn if more rows of `X` look foreign than the fit was allowed to set aside."""
    n_foreign = int(foreign.sum())
    n = len(X)
    if 0 < bound < n_foreign / n <= 0.5:
        enough = min(0.5, np.ceil(20 * n_foreign / n + 0.5) / 20)
        behind = _columns_behind(foreign, X)
        warn(
            f"{n_foreign} of the {n} reference rows look foreign to the rest, most of all in "
            f"column {listing([table.label(j) for j in behind.tolist()])}, but "
            f"max_contamination={bound:g} lets fewer be set aside, so rows like them "
            f"may pass as normal. If they are faults, pass max_contamination={enough:g}. If they "
            "are a second normal regime, pass max_contamination=0.",
            ContaminationWarning,
        )


def warn_if_blind(scorer: Scorer, limit: float) -> None:
    """Warn if most rows that are far out in every column stay under the limit.

    The rows come in opposite pairs, so a score that looks only one way flags half of them.
    """
    if scorer.state is None:
        return
    signs = np.random.default_rng(0).choice([-1, 1], (_PROBE_PAIRS, len(scorer.scaler.varying)))
    try:
        with np.errstate(all="ignore"):
            scores = scorer.score_scaled(_PROBE_SPREADS * np.vstack([signs, -signs]))["score"]
    except HdoutError as error:
        warn(f"This model cannot score a row that is far out in every column. {error}")
        return
    if np.sum(scores > limit) < _PROBE_PAIRS:
        warn(
            f"This {scorer.settings.method!r} model may flag nothing: rows that are "
            f"{_PROBE_SPREADS:g} spreads out in every column score {median(scores):.4g}, and its "
            f"limit is {limit:.4g}. Use a method whose score grows with distance, such as 'auto'. "
            "If the score only levels off, a higher false_alarm_rate or more rows may do."
        )


def most_are_flagged(
    n_flagged: int, n_rows: int, rate: float, blame: Callable[[], Mapping[Label, float]]
) -> str | None:
    """What to say if so. `blame` gives each column's share, and is only called then."""
    if n_rows < _LEAST_BATCH or n_flagged <= max(0.5, 2 * rate) * n_rows:
        return None
    shares = blame()
    largest = max(shares.values(), default=0)
    behind = sorted(
        (name for name in shares if 2 * shares[name] >= largest), key=shares.__getitem__
    )
    return (
        f"{MOST_ROWS} ({n_flagged:,} of {n_rows:,}), mainly by column {listing(behind[::-1])}. "
        "If that is no fault, check its unit and calibration, or fit on a reference that covers "
        "these conditions."
    )


def _listed(columns: np.ndarray, table: Table) -> str:
    return listing([table.label(j) for j in most_often_first(np.bincount(columns))])


def _columns_behind(foreign: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Worst first, the columns with over half of the largest typical residual in those rows."""
    scaler = Scaler.fit(X, slice(None), robust=True)
    Z = scaler.transform(X)[0]
    Z -= Z[~foreign].mean(axis=0)
    residuals = np.sqrt(ShrunkGaussian.fit(Z[~foreign]).blame(Z[foreign]))
    typical = np.minimum(residuals, median(residuals.max(axis=1))).mean(axis=0)
    order = np.argsort(-typical, kind="stable")
    return scaler.varying[order[typical[order] >= typical.max() / 2]]
