"""Arithmetic on whole vectors of eight lanes, at offsets in one array that are only known as a kernel runs.

The compiler cannot prove that such places do not overlap, and so would not vectorize them well. These are written in
LLVM's own vector type, which it fits to any processor. Nothing checks the offsets.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from epifit.models.arrays import Floats
from epifit.models.kernels.compiling import inlined
from epifit.models.kernels.lanes import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_CONTRACT = ("contract",)


@inlined
def multiply_add(w: Floats, target: int, first: int, second: int, added: int) -> None:
    """The vector at `target` becomes that at `first` times that at `second`, plus that at `added`."""
    _multiply_add(w, target, first, second, added)


@inlined
def combine(w: Floats, target: int, source: int, count: int, stride: int, weights: Floats, start: int) -> None:
    """Vector i of the eight from `target` becomes the sum over s of weights[start + 8 s + i] times source vector s.

    There are `count` of those. They lie in runs of eight, and the runs are `stride` apart.
    """
    _combine(w, target, w, source, count, stride, weights, start)


@inlined
def add_up(
    into: Floats, target: int, w: Floats, source: int, count: int, stride: int, weights: Floats, start: int
) -> None:
    """As `combine`, for one vector of another array, with weights[start + s]."""
    _add_up(into, target, w, source, count, stride, weights, start)


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _vector_at(builder: Any, data: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _fused(builder: Any, first: Any, second: Any, added: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=_CONTRACT), added, flags=_CONTRACT)


def _define_multiply_add(typing_context: Any, w: Any, target: Any, first: Any, second: Any, added: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = _data(context, builder, w, values[0])
        result, *given = (_vector_at(builder, data, offset) for offset in values[1:])
        builder.store(_fused(builder, *(builder.load(each, align=8) for each in given)), result, align=8)
        return context.get_dummy_value()

    return numba.void(w, *[numba.int64] * 4), generate


def _weighted_sums(width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, data, table = (_data(context, builder, signature.args[place], values[place]) for place in (0, 2, 6))
        _, target, _, source, count, stride, _, start = values
        whole, narrow = ir.IntType(64), ir.IntType(32)
        sums = [cgutils.alloca_once_value(builder, _VECTOR([0.0] * WIDTH)) for _ in range(width)]
        with cgutils.for_range(builder, count) as loop:
            run, place = builder.udiv(loop.index, whole(WIDTH)), builder.urem(loop.index, whole(WIDTH))
            offset = builder.add(builder.mul(run, stride), builder.mul(place, whole(WIDTH)))
            vector = builder.load(_vector_at(builder, data, builder.add(source, offset)), align=8)
            row = builder.gep(table, [builder.add(start, builder.mul(loop.index, whole(width)))])
            for index, total in enumerate(sums):
                one = builder.insert_element(_VECTOR(None), builder.load(builder.gep(row, [whole(index)])), narrow(0))
                weight = builder.shuffle_vector(one, one, ir.VectorType(narrow, WIDTH)([0] * WIDTH))
                builder.store(_fused(builder, weight, vector, builder.load(total)), total)
        for index, total in enumerate(sums):
            result = _vector_at(builder, into, builder.add(target, whole(index * WIDTH)))
            builder.store(builder.load(total), result, align=8)
        return context.get_dummy_value()

    def define(
        context: Any, into: Any, target: Any, w: Any, source: Any, count: Any, stride: Any, weights: Any, start: Any
    ) -> Any:
        return numba.void(into, numba.int64, w, *[numba.int64] * 3, weights, numba.int64), generate

    return intrinsic(define)


_multiply_add, _combine, _add_up = intrinsic(_define_multiply_add), _weighted_sums(WIDTH), _weighted_sums(1)
