"""A numba type of 32 float32 lanes, held in registers.

Numba's own vectoriser keeps no accumulator in a register across loops. These are LLVM's portable
vector operations, which it splits to suit the processor. Nothing here checks bounds.

With NUMBA_DISABLE_JIT, lanes are arrays, and each operation is its `plain` NumPy form.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
TILE = 16

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("hdout.lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _VECTOR)


def _operation(
    result: Any, *casts: Any, plain: Callable[..., Any]
) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *arguments)`.

    `casts` are the argument types; None stands for a C-ordered matrix, which arrives as a function
    from (row, column) to the address of that cell.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        if config.DISABLE_JIT:  # type: ignore[attr-defined]
            return plain

        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [
                value if cast else _addresses(context, builder, kind, value)
                for cast, kind, value in zip(casts, signature.args, values, strict=True)
            ]
            answer = emit(builder, *arguments)
            return context.get_dummy_value() if result is types.void else answer

        def typed(*given: Any) -> Any:
            return result(*(cast or kind for cast, kind in zip(casts, given, strict=True))), codegen

        # Numba reads the number of arguments from the function's signature.
        by_arity: list[Callable[..., Any]] = [
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
            lambda _, a, b, c, d: typed(a, b, c, d),
            lambda _, a, b, c, d, e: typed(a, b, c, d, e),
        ]
        return intrinsic(by_arity[len(casts) - 1])

    return decorate


def _addresses(context: Any, builder: Any, kind: Any, value: Any) -> Callable[[Any, Any], Any]:
    matrix = context.make_array(kind)(context, builder, value)
    return lambda row, column: cgutils.get_item_pointer(
        context, builder, kind, matrix, [row, column], wraparound=False
    )


def _load(builder: Any, address: Any, width: int = LANES) -> Any:
    vector = ir.VectorType(ir.FloatType(), width)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=4)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(order))(order))


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := vector.type.count // 2) > 0:
        halves = (_shuffle(builder, vector, vector, [*range(at, at + half)]) for at in (0, half))
        vector = combine(*halves)
    return builder.extract_element(vector, _INT(0))


def _plain_load(matrix: np.ndarray, row: int, column: int) -> np.ndarray:
    return matrix[row, column : column + LANES].copy()


def _plain_store(matrix: np.ndarray, row: int, column: int, value: np.ndarray) -> None:
    matrix[row, column : column + LANES] = value


def _plain_splat(value: float) -> np.ndarray:
    return np.full(LANES, value, np.float32)


def _plain_gather_tile(
    source: np.ndarray, picks: np.ndarray, slot: int, target: np.ndarray, column: int
) -> None:
    first = slot * source.shape[1] + column
    target[first : first + TILE] = source[picks[slot], column : column + TILE].T


def _plain_transpose_tile(source: np.ndarray, row: int, column: int, target: np.ndarray) -> None:
    rows = slice(row, row + TILE)
    columns = slice(column, column + TILE)
    target[columns, rows] = source[rows, columns].T


@_operation(_lanes, None, types.intp, types.intp, plain=_plain_load)
def load(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    return _load(builder, matrix(row, column))


@_operation(types.void, None, types.intp, types.intp, _lanes, plain=_plain_store)
def store(builder: Any, matrix: Any, row: Any, column: Any, value: Any) -> None:
    _store(builder, matrix(row, column), value)


@_operation(_lanes, types.float32, plain=_plain_splat)
def splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


@_operation(_lanes, None, types.intp, types.intp, plain=lambda a, i, j: _plain_splat(a[i, j]))
def splat_cell(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    cell = _load(builder, matrix(row, column), 1)
    return _shuffle(builder, cell, cell, [0] * LANES)


@_operation(types.float32, _lanes, plain=np.sum)
def total(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, builder.fadd)


@_operation(_lanes, _lanes, _lanes, plain=lambda a, b: np.where(a < b, a, b))
def smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@_operation(types.int64, _lanes, _lanes, plain=lambda a, b: np.count_nonzero(a <= b))
def count_at_most(builder: Any, vector: Any, bound: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<=", vector, bound), ir.IntType(LANES))
    return builder.zext(builder.ctpop(bits), ir.IntType(64))


@_operation(types.void, None, None, types.intp, None, types.intp, plain=_plain_gather_tile)
def gather_tile(builder: Any, source: Any, picks: Any, slot: Any, target: Any, column: Any) -> None:
    """target[slot * width + column + j, lane] = source[picks[slot, lane], column + j], j < TILE.

    `width` is that of `source`. Shuffles transpose faster than the processor gathers.
    """
    index = slot.type
    start = builder.ptrtoint(source(index(0), index(0)), index)
    row_bytes = builder.sub(builder.ptrtoint(source(index(1), index(0)), index), start)
    first_row = builder.add(builder.mul(slot, builder.udiv(row_bytes, index(4))), column)
    for lane in range(0, LANES, TILE):
        rows = [
            builder.sext(builder.load(picks(slot, index(lane + i))), index) for i in range(TILE)
        ]
        for j, vector in enumerate(_transposed(builder, [source(row, column) for row in rows])):
            _store(builder, target(builder.add(first_row, index(j)), index(lane)), vector)


@_operation(types.void, None, types.intp, types.intp, None, plain=_plain_transpose_tile)
def transpose_tile(builder: Any, source: Any, row: Any, column: Any, target: Any) -> None:
    """target[column + j, row + i] = source[row + i, column + j], for i and j under TILE."""
    addresses = [source(builder.add(row, row.type(i)), column) for i in range(TILE)]
    for j, vector in enumerate(_transposed(builder, addresses)):
        _store(builder, target(builder.add(column, row.type(j)), row), vector)


def _transposed(builder: Any, addresses: list[Any]) -> list[Any]:
    tile, half = [_load(builder, address, TILE) for address in addresses], TILE // 2
    weaves = [[at + i // 2 + TILE * (i % 2) for i in range(TILE)] for at in (0, half)]
    for _ in range(TILE.bit_length() - 1):
        tile = [
            _shuffle(builder, tile[i], tile[i + half], weave)
            for i in range(half)
            for weave in weaves
        ]
    return tile


def _overload_arithmetic(symbol: Any, instruction: str) -> None:
    @_operation(_lanes, _lanes, _lanes, plain=symbol)
    def apply(builder: Any, first: Any, second: Any) -> Any:
        return getattr(builder, instruction)(first, second, flags=("contract",))

    @overload(symbol)
    def for_lanes(first: Any, second: Any) -> Any:
        def implementation(first: Any, second: Any) -> Any:
            return apply(first, second)

        return implementation if first == second == _lanes else None


for _symbol, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _overload_arithmetic(_symbol, _instruction)
