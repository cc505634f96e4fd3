"""The default search: under two thousand well-placed starts in place of exponentially many."""

import numpy as np

from hdout_methods._shared.search.starts import Finalists, Starts
from hdout_methods._shared.trimming import least

# A pool is clean by luck, so many short starts try them. A restart wins by growing slowly, which
# sheds the outliers that it began with. The two find as much as twice the work would in the
# paper's 5 steps.
_GUIDED_STARTS, _GUIDED_STEPS = 1024, 3
_RESTARTS, _RESTART_STEPS = 120, 12
_PIVOTS = 48
_POOL_SHARE = 0.4
_ROUNDS = 5
# Past this dimension the starts and the rounds are multiplied, up to a point.
_USUAL_DIMENSIONS, _MOST_EFFORT = 15, 6
_LEADERS = 12
_COMPLEMENTS = 2
# Subsets that share this much of their rows are one family.
_KINSHIP = 0.9
_JUDGED_BY = 6


def guided_search(starts: Starts, scores: np.ndarray, d: int, rng: np.random.Generator) -> None:
    """Run the starts, given principal component `scores`."""
    effort = min(max((d / _USUAL_DIMENSIONS) ** 4, 1), _MOST_EFFORT)
    starts.run(_promising_pools(scores, d, rng), round(effort * _GUIDED_STARTS), _GUIDED_STEPS)
    for _ in range(round(effort * _ROUNDS)):
        if not len(starts.finalists.indexes) or starts.finalists.indexes[0] < 0:
            return
        starts.run(_restart_pools(starts.finalists, d, rng), _RESTARTS, _RESTART_STEPS)


def best_family_subset(finalists: Finalists) -> np.ndarray:
    """A mask of the rows that the best subsets of the best family hold most often.

    An I-index rests on 25 random hyperplanes, so a family's best few are a steadier judge than one.
    The vote drops an outlier that strayed into one subset, where it would mask its whole group.
    """
    indexes, subsets = finalists
    kinship = _kinship(finalists)
    of_kin = np.sort(np.where(kinship, indexes, indexes[-1]), axis=1)
    leader = np.argmin(of_kin[:, :_JUDGED_BY].mean(axis=1))
    # The leader's extra half vote breaks ties.
    votes = subsets[kinship[leader]][:_JUDGED_BY].sum(axis=0) + subsets[leader] / 2
    chosen = np.zeros(len(votes), bool)
    chosen[least(-votes, subsets[leader].sum())] = True
    return chosen


def _promising_pools(scores: np.ndarray, d: int, rng: np.random.Generator) -> np.ndarray:
    """Both ends of each component, and the rows nearest to and farthest from random pivots.

    The far rows matter for a point mass: seen from a pivot inside it, they are all clean.
    """
    n = len(scores)
    sphered = scores / scores.std(axis=0)
    measures = [scores.T[: 2 * d]]
    for view in (scores, sphered[:, : d + d // 2], sphered):
        pivots = view[rng.integers(n, size=_PIVOTS)]
        measures.append(np.vecdot(view, view) - 2 * pivots @ view.T)
    order, size = np.vstack(measures).argsort(axis=1), max(d + 2, int(_POOL_SHARE * n))
    pools = np.zeros((2 * len(order), n), bool)
    np.put_along_axis(pools, np.vstack([order[:, :size], order[:, -size:]]), True, axis=1)
    return pools


def _restart_pools(finalists: Finalists, d: int, rng: np.random.Generator) -> np.ndarray:
    """The best subset of each leading family, and complements, with a few strangers mixed in.

    A start is blind to outliers across its own span. So the clean subset tends to come from a start
    that holds some, and every family gets its turn, not only the best.
    """
    leaders = finalists.subsets[~np.tril(_kinship(finalists), -1).any(axis=1)][:_LEADERS]
    pools = np.tile(np.vstack([leaders, ~leaders[:_COMPLEMENTS]]), (8, 1))
    pools |= rng.random(pools.shape) < rng.random((len(pools), 1)) / (d + 1)
    return rng.permutation(pools[pools.any(axis=1)])


def _kinship(finalists: Finalists) -> np.ndarray:
    subsets = finalists.subsets.astype(np.float32)
    return subsets @ subsets.T > _KINSHIP * subsets.sum(axis=1)
