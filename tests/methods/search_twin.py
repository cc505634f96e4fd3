"""One start of the subset search in plain NumPy and float64, with the kernel's random draws."""

import math

import numpy as np

HYPERPLANES = 25


class Draws:
    def __init__(self, seed):
        self.state = int(seed)

    def sample(self, members, count):
        """A partial shuffle, in place."""
        for place in range(count):
            self.state = (self.state * 6364136223846793005 + 1442695040888963407) % 2**64
            other = place + ((self.state >> 32) * (len(members) - place) >> 32)
            members[place], members[other] = members[other], members[place]
        return members[:count]


def squared_distances(scores, members, draws):
    """Rows by hyperplanes, each hyperplane through d members."""
    columns = []
    for _ in range(HYPERPLANES):
        points = scores[draws.sample(members, scores.shape[1])]
        normal = np.linalg.svd(points - points[0])[2][-1]
        columns.append(((scores - points[0]) @ normal) ** 2)
    return np.column_stack(columns)


def run_start(X, d, steps, seed):
    """The start's I-index and its subset."""
    n, draws = len(X), Draws(seed)
    h = math.ceil((n + d + 1) / 2)
    members = draws.sample(list(range(n)), d + 1)
    scores = X @ np.linalg.svd(X[members] - X[members].mean(axis=0))[2][:d].T
    for step in range(1, steps + 1):
        squares = squared_distances(scores, members, draws)
        depth = (squares / squares[members].mean(axis=0)).mean(axis=1)
        size = math.ceil((h - d - 1) * step / steps) + d + 1
        members = sorted(np.argsort(depth)[:size])
    squares = squared_distances(scores, members, draws)
    best = np.sort(squares, axis=0)[:h].mean(axis=0)
    return np.log(squares[members].mean(axis=0) / best).mean(), sorted(members)
