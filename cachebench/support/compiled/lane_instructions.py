"""The vector instructions for the functions and operators of `lanes.py`."""

import operator
from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from cachebench.support.compiled import lanes
from cachebench.support.compiled.instructions import address, implements
from cachebench.support.compiled.lanes import WIDTH

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)
_FIRST = ir.IntType(32)(0)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _rearrange(builder: Any, vector: Any, sources: Iterable[int]) -> Any:
    """The lanes of `vector` that `sources` names. A source out of range gives zero."""
    picks = [source if 0 <= source < WIDTH else WIDTH for source in sources]
    mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), picks)
    return builder.shuffle_vector(vector, _ZEROS, mask)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
    """The arguments as vectors: a number goes into every lane."""
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind == _LANES:
            yield value
        else:
            single = context.cast(builder, value, kind, types.float32)
            yield _rearrange(builder, builder.insert_element(_ZEROS, single, _FIRST), [0] * WIDTH)


def _define(operation: Any, instruction: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instruction(builder, *_vectors(context, builder, signature, arguments))

    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    type_callable(operation)(lambda _context: result_type)
    for operands in (_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(operation, *operands)(generate)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


@implements(lanes.filled, lambda value: _LANES)
def _filled(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return next(_vectors(context, builder, signature, arguments))


@implements(lanes.load, lambda array, start: _LANES(array, types.intp))
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(address(context, builder, signature, arguments, _VECTOR), align=4)


@implements(lanes.store, lambda array, start, lanes: types.void(array, types.intp, _LANES))
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], address(context, builder, signature, arguments, _VECTOR), align=4)
    return context.get_dummy_value()


@implements(
    lanes.shifted,
    lambda lanes, places: _LANES if isinstance(places, types.IntegerLiteral) else None,
)
def _shifted(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = signature.args[1].literal_value
    return _rearrange(builder, arguments[0], range(first, first + WIDTH))


@implements(lanes.total, lambda lanes: types.float32(_LANES))
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, half = arguments[0], WIDTH // 2
    while half:
        sums = builder.fadd(sums, _rearrange(builder, sums, range(half, half + WIDTH)))
        half //= 2
    return builder.extract_element(sums, _FIRST)


@implements(lanes.where_above, lambda left, right, then, otherwise: _LANES)
def _where_above(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    left, right, then, otherwise = _vectors(context, builder, signature, arguments)
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


@implements(lanes.square_root, lambda lanes: _LANES(_LANES))
def _square_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    shape, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), arguments)
