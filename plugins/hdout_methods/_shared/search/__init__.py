"""The congruent subset search, which FastHCS and FastPCS share."""

from hdout_methods._shared.search.strategy import (
    MOST_DIMENSIONS,
    N_STARTS,
    Subset,
    congruent_subset,
    published_starts,
    subset_size,
)

__all__ = [
    "MOST_DIMENSIONS",
    "N_STARTS",
    "Subset",
    "congruent_subset",
    "published_starts",
    "subset_size",
]
