"""One start of the congruent subset search, compiled. tests/methods/search_twin.py is its twin.

The I-index is affine invariant, so a start needs no SVD: Gram-Schmidt on the rows' inner products
projects the data at a cost that does not grow with the columns. FastPCS is the same kernel on
whitened data. The 25 hyperplanes of a step are solved at once, as SIMD lanes in float32, and order
statistics come from bisection on counts. Each start has its own seed, so threads change no result.

Rows are padded to whole lanes; the padding lies infinitely far away.
"""

from typing import Any, NamedTuple

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._shared.lanes import (
    LANES,
    TILE,
    count_at_most,
    gather_tile,
    load,
    smaller,
    splat,
    splat_cell,
    store,
    total,
    transpose_tile,
)

HYPERPLANES = 25
# Hyperplanes projected at once; their sums stay in registers.
_GROUP = 5
_REDRAWS = 4
# Squared distances under this are rounding. Adding it to both sides makes log(0 / 0) zero.
_ZERO = np.float32(1e-10)
_FAR = np.float32(1e30)
_FLAT = 1e-11
_ORDINARY_SQUARED_NORM = 100.0
_STEEPEST_NORMAL = np.float32(1e10)


class Workspace(NamedTuple):
    """One thread's scratch arrays, so that the kernels allocate nothing."""

    precise: np.ndarray  # d + 1 x rows: float64 coordinates, then squared residuals
    by_axis: np.ndarray  # d x rows
    by_row: np.ndarray  # rows x d
    picks: np.ndarray  # d x lanes: the rows that each hyperplane passes through
    system: np.ndarray  # (d x d) x lanes
    planes: np.ndarray  # d + 2 x lanes: unit normal, offset, squared length before scaling
    squares: np.ndarray  # _GROUP x rows: squared distances to hyperplanes
    per_row: np.ndarray  # 3 x rows: see _DEPTH, _INSIDE and _PADDING
    members: np.ndarray
    random: np.ndarray


_DEPTH, _INSIDE, _PADDING = range(3)


def workspace(n: int, d: int) -> Workspace:
    rows, width = -(-n // LANES) * LANES, -(-d // TILE) * TILE
    per_row = _aligned(3, rows)
    per_row[_PADDING, n:] = _FAR
    return Workspace(
        _aligned(d + 1, rows, np.float64),
        _aligned(width, rows),
        _aligned(rows, width),
        _aligned(d, LANES, np.int32),
        _aligned(d * width, LANES),
        _aligned(d + 2, LANES),
        _aligned(_GROUP, rows),
        per_row,
        np.zeros(n + 1, np.int32),
        np.zeros(1, np.uint64),
    )


def _aligned(rows: int, columns: int, dtype: Any = np.float32) -> np.ndarray:
    raw = np.zeros(rows * columns + 16, dtype)
    skip = -raw.ctypes.data % 64 // raw.itemsize
    return raw[skip : skip + rows * columns].reshape(rows, columns)


@kernel
def run_starts(
    gram: np.ndarray,
    d: int,
    h: int,
    spans_all: bool,
    steps: int,
    seeds: np.ndarray,
    pools: np.ndarray,
    work: Workspace,
    indexes: np.ndarray,
    subsets: np.ndarray,
) -> None:
    """Run one start for each seed, from that row of the mask `pools`; fill in the last two.

    A start that fails gets an infinite I-index. An exact fit gets rank - d - 1, so the flattest
    one is the lowest. `spans_all` says that the data has rank `d`.
    """
    n, members, per_row = len(gram), work.members, work.per_row
    for start in range(len(seeds)):
        work.random[0] = seeds[start]
        indexes[start] = np.inf
        rank = _span_start(gram, d, h, spans_all, pools[start], work.precise, members, work.random)
        if rank >= 0:
            indexes[start] = rank - d - 1
            for i in range(n):
                subsets[start, i] = work.precise[d, i] <= 0
        if rank != _SPANNED:
            continue
        _to_single_precision(work.precise, d, n, work.by_axis, work.by_row)
        size = d + 1
        for i in range(n):
            per_row[_INSIDE, i] = 0
        for i in range(size):
            per_row[_INSIDE, members[i]] = 1
        for step in range(1, steps + 2):
            if not _draw_hyperplanes(
                d, size, members, work.random, work.picks, work.by_row, work.system, work.planes
            ):
                break
            index = _measure(
                d, size, step > steps, work.by_axis, work.planes, work.squares, per_row
            )
            if step > steps:
                indexes[start] = index
                for i in range(n):
                    subsets[start, i] = per_row[_INSIDE, i] > 0
            else:
                size = d + 1 - (-(h - d - 1) * step // steps)
                _keep_deepest(size, n, per_row, members)


@subkernel
def _draw(random: np.ndarray, members: np.ndarray, place: int, size: int) -> int:
    """One step of a Fisher-Yates shuffle of members[:size], on Knuth's 64-bit generator."""
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    other = np.uint64(place) + (
        (random[0] >> np.uint64(32)) * np.uint64(size - place) >> np.uint64(32)
    )
    drawn = members[other]
    members[other] = members[np.uint64(place)]
    members[np.uint64(place)] = drawn
    return drawn


_SPANNED, _FAILED = -1, -2


@subkernel
def _span_start(
    gram: np.ndarray,
    d: int,
    h: int,
    spans_all: bool,
    pool: np.ndarray,
    precise: np.ndarray,
    members: np.ndarray,
    random: np.ndarray,
) -> int:
    """Draw d + 1 affinely independent rows into `members`, and project all rows on their span.

    This is Gram-Schmidt on inner products alone, so its cost is free of the number of columns.
    Returns the rank of an exact fit, whose rows have residual 0; or _SPANNED, or _FAILED.
    """
    n, pooled, behind = len(gram), 0, len(gram)
    for i in range(n):
        behind -= not pool[i]
        members[pooled if pool[i] else behind] = i
        pooled += pool[i]
    origin = _draw(random, members, 0, pooled)
    residual, largest = precise[d], gram[origin, origin]
    for i in range(n):
        residual[i] = gram[i, i] - 2 * gram[origin, i] + gram[origin, origin]
    rank, checked = 0, -1
    for place in range(1, n + 1):
        is_dependent = True
        if rank < d and place < n:
            row = _draw(random, members, place, pooled if place < pooled else n)
            is_dependent = residual[row] <= _FLAT * (1 + largest + gram[row, row])
        if not is_dependent:
            members[place], members[rank + 1] = members[rank + 1], row
            largest = max(largest, gram[row, row])
            _add_axis(gram, origin, row, rank, precise, d)
            rank += 1
            continue
        # Far rows in the start would blur the residuals too much to call a fit exact.
        if checked < rank and not (rank == d and spans_all) and largest < _ORDINARY_SQUARED_NORM:
            checked, on_span = rank, 0
            for i in range(n):
                residual[i] *= residual[i] > _FLAT * (1 + largest + gram[i, i])
                on_span += residual[i] <= 0
            if on_span >= h:
                return rank
        if rank == d:
            return _SPANNED
    return _FAILED


@subkernel
def _add_axis(
    gram: np.ndarray, origin: int, row: int, rank: int, precise: np.ndarray, d: int
) -> None:
    n, axis, residual = len(gram), precise[rank], precise[d]
    for i in range(n):
        axis[i] = gram[row, i] - gram[origin, i]
    # Three axes a pass, since the loop is bound by its stores.
    for a in range(0, rank, 3):
        b, c = min(a + 1, rank - 1), min(a + 2, rank - 1)
        along_a = precise[a, row] - precise[a, origin]
        along_b = (precise[b, row] - precise[b, origin]) * (b > a)
        along_c = (precise[c, row] - precise[c, origin]) * (c > b)
        first, second, third = precise[a], precise[b], precise[c]
        for i in range(n):
            axis[i] -= along_a * first[i] + along_b * second[i] + along_c * third[i]
    inverse_length = 1 / np.sqrt(residual[row])
    at_origin = axis[origin] * inverse_length
    for i in range(n):
        axis[i] *= inverse_length
        residual[i] -= (axis[i] - at_origin) * (axis[i] - at_origin)


@subkernel
def _to_single_precision(
    precise: np.ndarray, d: int, n: int, by_axis: np.ndarray, by_row: np.ndarray
) -> None:
    """The I-index is affine invariant, so each axis may take the unit that suits float32."""
    for j in range(d):
        size = 1e-300
        for i in range(n):
            size += abs(precise[j, i])
        unit = n / size
        for i in range(n):
            by_axis[j, i] = precise[j, i] * unit
    for j in range(0, d, TILE):
        for i in range(0, n, TILE):
            transpose_tile(by_axis, j, i, by_row)


@subkernel
def _draw_hyperplanes(
    d: int,
    size: int,
    members: np.ndarray,
    random: np.ndarray,
    picks: np.ndarray,
    by_row: np.ndarray,
    system: np.ndarray,
    planes: np.ndarray,
) -> bool:
    """Put a hyperplane through d random members in each lane; returns whether any is sound."""
    for lane in range(HYPERPLANES):
        planes[d + 1, lane] = np.inf
    singular = HYPERPLANES
    for _ in range(_REDRAWS):
        for lane in range(HYPERPLANES):
            if not planes[d + 1, lane] < _STEEPEST_NORMAL:
                for slot in range(d):
                    picks[slot, lane] = _draw(random, members, slot, size)
        for slot in range(d):
            for column in range(0, d, TILE):
                gather_tile(by_row, picks, slot, system, column)
        _solve_hyperplanes(d, by_row.shape[1], system, planes)
        singular = 0
        for lane in range(HYPERPLANES):
            singular += not planes[d + 1, lane] < _STEEPEST_NORMAL
        if not singular:
            break
    for lane in range(HYPERPLANES):
        unit = np.float32(1) / np.sqrt(planes[d + 1, lane])
        for j in range(d + 1):
            planes[j, lane] = (
                planes[j, lane] * unit if planes[d + 1, lane] < _STEEPEST_NORMAL else 0
            )
    return singular < HYPERPLANES


@subkernel
def _solve_hyperplanes(d: int, width: int, system: np.ndarray, planes: np.ndarray) -> None:
    """Crout elimination of the points less the last one, in all lanes at once.

    Lanes cannot pivot. A zero pivot leaves a normal that is huge or NaN, and that lane is redrawn.
    """
    last = (d - 1) * width
    for point in range(d - 1):
        row = point * width
        for j in range(d):
            store(system, row + j, 0, load(system, row + j, 0) - load(system, last + j, 0))
        # Two pivots a pass, since the loop is bound by its stores.
        for k in range(0, point - 1, 2):
            above, next_above = k * width, (k + 1) * width
            factor = load(system, row + k, 0)
            next_factor = load(system, row + k + 1, 0) - factor * load(system, above + k + 1, 0)
            for j in range(k + 2, d):
                entry = load(system, row + j, 0) - factor * load(system, above + j, 0)
                store(system, row + j, 0, entry - next_factor * load(system, next_above + j, 0))
        # The odd pivot, if there is one, goes with the scaling.
        above = max(point - 1, 0) * width
        factor = load(system, row + point - 1, 0) if point % 2 else splat(0)
        pivot = load(system, row + point, 0) - factor * load(system, above + point, 0)
        inverse_pivot = splat(1) / pivot
        for j in range(point + 1, d):
            entry = load(system, row + j, 0) - factor * load(system, above + j, 0)
            store(system, row + j, 0, entry * inverse_pivot)
    store(planes, d - 1, 0, splat(1))
    length, offset = splat(1), splat(0) - load(system, last + d - 1, 0)
    for point in range(d - 2, -1, -1):
        entry = splat(0)
        for j in range(d - 1, point, -1):
            entry = entry - load(system, point * width + j, 0) * load(planes, j, 0)
        store(planes, point, 0, entry)
        length = length + entry * entry
        offset = offset - entry * load(system, last + point, 0)
    store(planes, d, 0, offset)
    store(planes, d + 1, 0, length)


@subkernel
def _measure(
    d: int,
    size: int,
    is_final: bool,
    by_axis: np.ndarray,
    planes: np.ndarray,
    squares: np.ndarray,
    per_row: np.ndarray,
) -> float:
    """If `is_final`, the subset's I-index. Otherwise fill in each row's relative distance."""
    rows, index, sound = by_axis.shape[1], 0.0, 0
    for i in range(0, rows, LANES):
        store(per_row, _DEPTH, i, load(per_row, _PADDING, i))
    for first in range(0, HYPERPLANES, _GROUP):
        _project_group(d, first, by_axis, planes, squares)
        for k in range(_GROUP):
            if not planes[d + 1, first + k] < _STEEPEST_NORMAL:
                continue
            inside = splat(0)
            for i in range(0, rows, LANES):
                inside = inside + load(squares, k, i) * load(per_row, _INSIDE, i)
            mean = total(inside) / size + _ZERO
            if is_final:
                index += np.log(mean / (_mean_of_smallest(squares, k, size, mean, per_row) + _ZERO))
                sound += 1
            else:
                weight = splat(1 / mean)
                for i in range(0, rows, LANES):
                    store(
                        per_row, _DEPTH, i, load(per_row, _DEPTH, i) + load(squares, k, i) * weight
                    )
    return max(index, 0.0) / max(sound, 1)


@subkernel
def _project_group(
    d: int, first: int, by_axis: np.ndarray, planes: np.ndarray, squares: np.ndarray
) -> None:
    for i in range(0, by_axis.shape[1], LANES):
        r0, r1 = splat_cell(planes, d, first), splat_cell(planes, d, first + 1)
        r2, r3 = splat_cell(planes, d, first + 2), splat_cell(planes, d, first + 3)
        r4 = splat_cell(planes, d, first + 4)
        for j in range(d):
            x = load(by_axis, j, i)
            r0 = r0 + x * splat_cell(planes, j, first)
            r1 = r1 + x * splat_cell(planes, j, first + 1)
            r2 = r2 + x * splat_cell(planes, j, first + 2)
            r3 = r3 + x * splat_cell(planes, j, first + 3)
            r4 = r4 + x * splat_cell(planes, j, first + 4)
        store(squares, 0, i, r0 * r0)
        store(squares, 1, i, r1 * r1)
        store(squares, 2, i, r2 * r2)
        store(squares, 3, i, r3 * r3)
        store(squares, 4, i, r4 * r4)


@subkernel
def _mean_of_smallest(
    squares: np.ndarray, k: int, size: int, guess: float, per_row: np.ndarray
) -> float:
    rows = squares.shape[1]
    store(
        squares,
        k,
        rows - LANES,
        load(squares, k, rows - LANES) + load(per_row, _PADDING, rows - LANES),
    )
    cut = _cut(squares, k, size, 2 * guess)
    # Capping at the cut and taking the surplus off again is right with ties too.
    capped = splat(0)
    for i in range(0, rows, LANES):
        capped = capped + smaller(load(squares, k, i), splat(cut))
    return max(total(capped) - (rows - size) * np.float64(cut), 0.0) / size


@subkernel
def _cut(values: np.ndarray, k: int, size: int, guess: float) -> np.float32:
    """A value with `size` of values[k] at or under it; with ties, the least with that many.

    Bisects the bit patterns, which are ordered as the non-negative floats are.
    """
    low, high = np.int64(-1), np.int64(0x7F000000)
    probe, stride = np.int64(np.float32(guess).view(np.int32)), 1 << 23
    while high - low > 1:
        cut, count = np.int32(probe).view(np.float32), 0
        for i in range(0, values.shape[1], LANES):
            count += count_at_most(load(values, k, i), splat(cut))
        if count == size:
            return cut
        low, high = (probe, high) if count < size else (low, probe)
        # Gallop away from the guess until the cut is bracketed.
        probe = min(max((low + high) >> 1, probe - stride), probe + stride)
        stride = min(2 * stride, 1 << 30)
    return np.int32(high).view(np.float32)


@subkernel
def _keep_deepest(size: int, n: int, per_row: np.ndarray, members: np.ndarray) -> None:
    cut = _cut(per_row, _DEPTH, size, np.float64(HYPERPLANES))
    spare = size
    for i in range(n):
        spare -= per_row[_DEPTH, i] < cut
    kept = 0
    for i in range(n):
        is_tied = (per_row[_DEPTH, i] == cut) & (spare > 0)
        is_kept = (per_row[_DEPTH, i] < cut) | is_tied
        spare -= is_tied
        per_row[_INSIDE, i] = is_kept
        members[np.uint64(kept)] = i
        kept += is_kept
