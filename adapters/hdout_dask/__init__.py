"""Scoring and fitting with Dask, for data beyond one machine. Needs the extra `hdout[dask]`."""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError(
        "hdout_dask needs Dask. Install hdout with its extra, 'hdout[dask]'."
    ) from error

from hdout_dask._fitting import fit_groups
from hdout_dask._scoring import score, score_groups

__all__ = ["fit_groups", "score", "score_groups"]
