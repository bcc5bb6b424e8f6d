"""A vector of 32 floats that kernels hold in registers, with arithmetic on all lanes at once.

Numba alone runs such short loops at a fraction of the processor's width. Every operation here is
exactly rounded and done in a fixed order, so that results do not depend on the processor.
"""

import operator
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from cachebench.support.compiled import inline

WIDTH = 32

Singles = NDArray[np.float32]

if TYPE_CHECKING:
    Lanes = Any

    def load(array: Singles, start: int) -> Lanes: ...
    def store(array: Singles, start: int, lanes: Lanes) -> None: ...
    def filled(value: float) -> Lanes: ...
    def shifted(lanes: Lanes, places: int) -> Lanes: ...
    def total(lanes: Lanes) -> float: ...
    def where_above(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes: ...
    def square_root(lanes: Lanes) -> Lanes: ...

else:
    _VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
    _ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)

    class Lanes(types.Type):
        pass

    _LANES = Lanes("Lanes")

    @register_model(Lanes)
    class _Model(models.PrimitiveModel):
        def __init__(self, manager, kind):
            super().__init__(manager, kind, _VECTOR)

    def _rearrange(builder, vector, sources):
        """The lanes of `vector` that `sources` names. A source out of range gives zero."""
        picks = [source if 0 <= source < WIDTH else WIDTH for source in sources]
        mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), picks)
        return builder.shuffle_vector(vector, _ZEROS, mask)

    def _vectors(context, builder, signature, arguments):
        """The arguments as vectors: a number goes into every lane."""
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind == _LANES:
                yield value
            else:
                single = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_ZEROS, single, ir.IntType(32)(0))
                yield _rearrange(builder, first, [0] * WIDTH)

    def _address(context, builder, signature, arguments):
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())

    def _define(operation, instruction):
        def generate(context, builder, signature, arguments):
            return instruction(builder, *_vectors(context, builder, signature, arguments))

        def result_type(left, right):
            return _LANES if _LANES in (left, right) else None

        type_callable(operation)(lambda _context: result_type)
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(operation, *operands)(generate)

    _define(operator.add, ir.IRBuilder.fadd)
    _define(operator.sub, ir.IRBuilder.fsub)
    _define(operator.mul, ir.IRBuilder.fmul)
    _define(operator.truediv, ir.IRBuilder.fdiv)

    @intrinsic
    def load(_typing, array, start):
        """The floats of a flat `array` from `start` on."""

        def generate(context, builder, signature, arguments):
            return builder.load(_address(context, builder, signature, arguments), align=4)

        return _LANES(array, types.intp), generate

    @intrinsic
    def store(_typing, array, start, lanes):
        def generate(context, builder, signature, arguments):
            builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
            return context.get_dummy_value()

        return types.void(array, types.intp, _LANES), generate

    @intrinsic
    def filled(_typing, value):
        return _LANES(value), lambda *call: next(_vectors(*call))

    @intrinsic(prefer_literal=True)
    def shifted(_typing, lanes, places):
        """In each lane, what lies a constant number of `places` further on; zero past the ends."""

        def generate(context, builder, signature, arguments):
            first = places.literal_value
            return _rearrange(builder, arguments[0], range(first, first + WIDTH))

        return _LANES(_LANES, places), generate

    @intrinsic
    def total(_typing, lanes):
        def generate(context, builder, signature, arguments):
            sums, half = arguments[0], WIDTH // 2
            while half:
                sums = builder.fadd(sums, _rearrange(builder, sums, range(half, half + WIDTH)))
                half //= 2
            return builder.extract_element(sums, ir.IntType(32)(0))

        return types.float32(_LANES), generate

    @intrinsic
    def where_above(_typing, left, right, then, otherwise):
        def generate(context, builder, signature, arguments):
            left, right, then, otherwise = _vectors(context, builder, signature, arguments)
            return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)

        return _LANES(left, right, then, otherwise), generate

    @intrinsic
    def square_root(_typing, lanes):
        def generate(context, builder, signature, arguments):
            shape, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32"
            root = cgutils.get_or_insert_function(builder.module, shape, name)
            return builder.call(root, arguments)

        return _LANES(_LANES), generate


def blank_rows(rows: int) -> Singles:
    """A flat array of zeros whose rows of `WIDTH` each start a cache line."""
    spare = np.zeros((rows + 1) * WIDTH, np.float32)
    skip = -spare.ctypes.data % (WIDTH * spare.itemsize) // spare.itemsize
    return spare[skip : skip + rows * WIDTH]


@inline
def add_to(array: Singles, start: int, lanes: Lanes) -> None:
    store(array, start, load(array, start) + lanes)


@inline
def clipped(lanes: Lanes, least: float, most: float) -> Lanes:
    return where_above(lanes, most, most, where_above(lanes, least, lanes, least))


@inline
def exponential(lanes: Lanes) -> Lanes:
    """e^x to within 1% for |x| ≤ 20, as the 64th power of a short series for e^(x/64)."""
    small = lanes * (1 / 64)
    power = 1.0 + small * (1.0 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
    for _ in range(6):
        power = power * power
    return power
