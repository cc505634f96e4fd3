"""Scoring, fitting and replays with Dask, for data beyond one machine. Needs `hdout[dask]`."""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError(
        "hdout_dask needs Dask. Install hdout with its extra, 'hdout[dask]'."
    ) from error

from hdout_dask._fitting import fit_groups
from hdout_dask._monitoring import monitor_groups
from hdout_dask._scoring import score, score_groups

__all__ = ["fit_groups", "monitor_groups", "score", "score_groups"]
