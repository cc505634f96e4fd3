"""The robust statistics that methods are built from. Matrices are rows by columns."""

from hdout.stats._gaussian import ShrunkGaussian
from hdout.stats._neighbors import NeighborIndex, nearest_in_order, nearest_row, squared_distances
from hdout.stats._pca import principal_axes
from hdout.stats._pursuit import outlyingness, pair_directions
from hdout.stats._spatial import spatial_median
from hdout.stats._univariate import chi2_quantile, median, median_and_mad

__all__ = [
    "NeighborIndex",
    "ShrunkGaussian",
    "chi2_quantile",
    "median",
    "median_and_mad",
    "nearest_in_order",
    "nearest_row",
    "outlyingness",
    "pair_directions",
    "principal_axes",
    "spatial_median",
    "squared_distances",
]
