"""The kernels' layout: tiles of rows in single precision, each padded to whole lanes."""

import math
from collections.abc import Callable

import numpy as np

from hdout._model.expectation.lanes import LANES
from hdout.compute import map_threads, row_blocks, subkernel

# Cells that pass from one kernel to the next while they are still in the processor's cache.
_TILE_CELLS = 2**16
# Wide rows share each pass over a matrix that is too large for the cache.
_LEAST_TILE_ROWS = 16
# Tiles that are worth the start of a thread.
_LEAST_SHARE = 8

# A kernel with its arguments bound, which makes it cheap to run again on the next row.
Step = Callable[[], None]


def run(steps: list[Step]) -> None:
    for step in steps:
        step()


@subkernel
def padded_width(width: int) -> int:
    return width + -width % LANES


def padded(A: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """A copy that starts at a cache line, so that no load straddles two."""
    shape = *A.shape[:-1], padded_width(A.shape[-1])
    cells = np.full(math.prod(shape) + LANES, fill, np.float32)
    copy = cells[-cells.ctypes.data // cells.itemsize % LANES :][: math.prod(shape)].reshape(shape)
    copy[..., : A.shape[-1]] = A
    return copy


def in_panels(A: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """The first `LANES` columns of all rows, then the next ones: a product reads it in order."""
    panels = padded(A, fill).reshape(len(A), padded_width(A.shape[1]) // LANES, LANES)
    return padded(panels.swapaxes(0, 1)).reshape(-1, LANES)


def room(*shape: int) -> np.ndarray:
    return np.empty(shape, np.float32)


def in_tiles(work: Callable[[slice], None], n_rows: int, width: int, threads: int = 1) -> None:
    """`width` is about how many cells the `work` holds for each row."""
    tiles = row_blocks(n_rows, width, max(_TILE_CELLS, _LEAST_TILE_ROWS * width))
    map_threads(work, tiles, max(min(threads, len(tiles) // _LEAST_SHARE), 1))
