"""Arithmetic on `LANES` float32 cells at once, for kernels whose rows are padded to whole lanes.

On rows of some tens of cells, a loop that numba vectorises spends most of its time on checks and
remainders, which are also most of what it takes to compile. These are LLVM's portable vector
operations. A number among their arguments stands for itself in every lane. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from hdout.compute import subkernel

_ASKED_FOR = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _ASKED_FOR is None else _ASKED_FOR
# Four sums of this many cells, and their operands, fit the registers. No result depends on it.
LANES = 32 if "+avx512f" in _FEATURES else 16

_INT, _LONG = ir.IntType(32), ir.IntType(64)
_FLOATS, _FLAGS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(1), LANES)


class _Lanes(types.Type):
    pass


class _Mask(types.Type):
    pass


_LANES, _MASK, _MATRIX = _Lanes("hdout.cells"), _Mask("hdout.mask"), types.float32[:, ::1]
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _operation(result: Any, *kinds: Any, symbol: Any = None) -> Callable[[Any], Any]:
    """Let kernels call `emit(builder, *arguments)` without the builder, or by this `symbol`."""

    def fitted(given: Any, kind: Any) -> Any:
        if kind == _LANES and isinstance(given, types.Number):
            return types.float32
        is_index = kind == types.intp and isinstance(given, types.Integer)
        return kind if is_index or given == kind else None

    def define(emit: Any) -> Any:
        class Typing(AbstractTemplate):
            key = symbol or emit

            def generic(self, given: Any, _: Any) -> Any:
                found = list(map(fitted, given, kinds))
                is_ours = symbol is None or _LANES in given or _MASK in given
                fits = is_ours and len(given) == len(kinds) and None not in found
                return signature(result, *found) if fits else None

        def lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
            arguments = [
                _converted(context, builder, given, value)
                for given, value in zip(typed.args, values, strict=True)
            ]
            answer = emit(builder, *arguments)
            return context.get_dummy_value() if result == types.void else answer

        infer_global(Typing.key, types.Function(Typing))
        for given in product(*([kind, types.float32][: 1 + (kind == _LANES)] for kind in kinds)):
            if symbol is None or set(given) != {types.float32}:
                lower_builtin(Typing.key, *given)(lower)
        return emit

    return define


def _converted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number fills the lanes, and a matrix becomes the address of the lanes from a cell on."""
    if kind == types.float32:
        first = builder.insert_element(_FLOATS(ir.Undefined), value, _INT(0))
        return _shuffled(builder, first, [0] * LANES)
    if kind != _MATRIX:
        return value
    matrix = context.make_array(kind)(context, builder, value)
    return lambda *cell: builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, matrix, cell), _FLOATS.as_pointer()
    )


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INT, len(order))(order))


def _call(builder: Any, name: str, lanes: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, [lanes])


@_operation(_LANES, _MATRIX, types.intp, types.intp)
def load(builder: Any, matrix: Any, row: Any, column: Any) -> Any:
    return builder.load(matrix(row, column), align=4)


@_operation(types.void, _MATRIX, types.intp, types.intp, _LANES)
def store(builder: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> None:
    builder.store(lanes, matrix(row, column), align=4)


@_operation(_LANES, _LANES)
def splat(_: Any, number: Any) -> Any:
    return number


@_operation(_LANES, _MASK, _LANES, _LANES)
def where(builder: Any, mask: Any, first: Any, second: Any) -> Any:
    return builder.select(mask, first, second)


@_operation(_LANES, _LANES, _LANES)
def at_least(builder: Any, lanes: Any, bound: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", lanes, bound), bound, lanes)


@_operation(_MASK, _LANES)
def is_nan(builder: Any, lanes: Any) -> Any:
    return builder.fcmp_unordered("uno", lanes, lanes)


@_operation(_LANES, _LANES)
def root(builder: Any, lanes: Any) -> Any:
    return _call(builder, "sqrt", lanes)


@_operation(types.int64, _MASK)
def as_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _LONG)


@_operation(types.intp, types.intp)
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@_operation(_LANES)
def _places(_: Any) -> Any:
    return _FLOATS([float(lane) for lane in range(LANES)])


@_operation(types.float32, _LANES)
def _least(builder: Any, lanes: Any) -> Any:
    while half := lanes.type.count // 2:
        low, high = (_shuffled(builder, lanes, [*range(at, at + half)]) for at in (0, half))
        lanes = builder.select(builder.fcmp_ordered("<", low, high), low, high)
    return builder.extract_element(lanes, _INT(0))


def _define_operators() -> None:
    for name, instruction in {
        "add": "fadd",
        "sub": "fsub",
        "mul": "fmul",
        "truediv": "fdiv",
    }.items():

        def emit(builder: Any, first: Any, second: Any, instruction: str = instruction) -> Any:
            return getattr(builder, instruction)(first, second, flags=("contract",))

        for symbol in name, f"i{name}":
            _operation(_LANES, _LANES, _LANES, symbol=getattr(operator, symbol))(emit)
    _operation(_LANES, _LANES, symbol=abs)(lambda builder, lanes: _call(builder, "fabs", lanes))
    _operation(_MASK, _MASK, _MASK, symbol=operator.or_)(ir.IRBuilder.or_)
    _operation(_MASK, _LANES, _LANES, symbol=operator.lt)(
        lambda builder, first, second: builder.fcmp_ordered("<", first, second)
    )


_define_operators()


@subkernel
def place_of_least(values: np.ndarray, row: int) -> np.int64:
    """The first in this row. NaN is passed over, and the place is 0 if nothing is finite."""
    least, places = splat(np.inf), splat(0)
    for j in range(0, values.shape[1], LANES):
        is_less = load(values, row, j) < least
        least = where(is_less, load(values, row, j), least)
        places = where(is_less, _places() + j, places)
    return np.int64(_least(where(_least(least) < least, np.inf, places)))
