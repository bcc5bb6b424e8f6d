"""The machine instruction for each function of `primitives.py`."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from cachebench.support.compiled import primitives

Generator = Callable[[Any, Any, Any, Any], Any]
_WORD, _FLOAT = types.int64, types.float64
_DEFINED_AT_ZERO = ir.IntType(1)(0)


def implements(function: Any, typer: Callable[..., Any]) -> Callable[[Generator], Any]:
    """Have kernels emit the decorated code for `function`. `typer` gives a call's signature."""
    type_callable(function)(lambda _context: typer)
    return lower_builtin(function, types.VarArg(types.Any))  # type: ignore[no-any-return]


def address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """A pointer to a `kind` that starts at `array[index]`, which are the first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


@implements(primitives.prefetch_row, lambda array, row: types.void(array, types.intp))
def _prefetch_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = builder.mul(cgutils.unpack_tuple(builder, array.strides)[0], arguments[1])
    start = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
    flag = ir.IntType(32)
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    for_reading, keep_close, as_data = flag(0), flag(3), flag(1)
    builder.call(hint, [start, for_reading, keep_close, as_data])
    return context.get_dummy_value()


@implements(primitives.wrapped, lambda number: _WORD(_WORD))
def _wrapped(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


@implements(primitives.float_bits, lambda value: _WORD(_FLOAT))
def _float_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], ir.IntType(64))


@implements(primitives.count_ones, lambda word: _WORD(_WORD))
def _count_ones(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


@implements(primitives.leading_zeros, lambda word: _WORD(_WORD))
def _leading_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.ctlz(arguments[0], _DEFINED_AT_ZERO)


@implements(primitives.trailing_zeros, lambda word: _WORD(_WORD))
def _trailing_zeros(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], _DEFINED_AT_ZERO)


@implements(primitives.word_at, lambda data, at: _WORD(data, _WORD))
def _word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(address(context, builder, signature, arguments, ir.IntType(64)), align=1)


@implements(primitives.multiply_add, lambda left, right, addend: _FLOAT(_FLOAT, _FLOAT, _FLOAT))
def _multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fma(*arguments)
