"""The search's innermost loops, as vector instructions that LLVM fits to any processor.

A list of an inverted file meets too few queries for a BLAS, which would spend as long on copying
its operands as on multiplying. So the rows are laid out once, in panels of features × `PANEL` rows.
A product is one sum in the features' order, whatever is computed beside it.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

PANEL = 32
#: The queries that meet a panel at once. Their sums fill twelve registers.
ABREAST = 6
#: A key is 1 − cosine with a position below this in its last bits, so the least key is the best.
POSITIONS = 1024
_INT = ir.IntType(32)
# Callers leave out the first argument. numba's cache of a caller does not notice a change here.
_inlined: Any = intrinsic


def packed(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each list rows[starts[i]:starts[i + 1]] begins a new panel, and zeros fill its last."""
    sizes = np.diff(starts)
    room = -(-sizes // PANEL) * PANEL
    slots = np.arange(len(rows)) + np.repeat(np.cumsum(room) - room - starts[:-1], sizes)
    panels = np.zeros((room.sum() // PANEL, rows.shape[1], PANEL), rows.dtype)
    panels[slots // PANEL, :, slots % PANEL] = rows
    return panels


@_inlined
def compare(
    _: Any, queries: Any, chosen: Any, panels: Any, at: Any, signed: Any, products: Any, keys: Any
) -> Any:
    """The `chosen` queries against panel at[0], into `products` and `keys` from column at[1]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def array(number: int) -> Any:
            return context.make_array(signature.args[number])(context, builder, values[number])

        def offset(pointer: Any, steps: Any, stride: Any) -> Any:
            return builder.gep(pointer, [builder.mul(steps, stride)])

        real, number = context.get_value_type(queries.dtype), cgutils.intp_t
        lanes = min(PANEL, 2 * _register_bits() // queries.dtype.bitwidth)
        reals, singles, ints = (ir.VectorType(it, lanes) for it in (real, ir.FloatType(), _INT))
        width = builder.extract_value(array(0).shape, 1)
        panel, column = cgutils.unpack_tuple(builder, values[3])
        source = offset(array(2).data, panel, builder.mul(width, number(PANEL)))
        rows = [
            offset(array(0).data, builder.load(builder.gep(array(1).data, [number(it)])), width)
            for it in range(ABREAST)
        ]
        for first in range(0, PANEL, lanes):
            sums = [cgutils.alloca_once_value(builder, reals(None)) for _ in rows]
            with cgutils.for_range(builder, width) as loop:
                line = builder.gep(offset(source, loop.index, number(PANEL)), [number(first)])
                features = builder.load(builder.bitcast(line, reals.as_pointer()), align=4)
                for row, total in zip(rows, sums, strict=True):
                    own = _spread(builder, builder.load(builder.gep(row, [loop.index])), lanes)
                    term = builder.fmul(own, features, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), term, flags=["contract"]), total
                    )
            positions = _spread(builder, builder.trunc(column, _INT), lanes)
            positions = builder.add(positions, ints(list(range(first, first + lanes))))
            for query, total in enumerate(sums):
                found = builder.load(total)
                found = builder.select(values[4], found, _absolute(builder, found))
                distance = _absolute(builder, builder.fsub(reals([1.0] * lanes), found))
                distance = distance if reals == singles else builder.fptrunc(distance, singles)
                key = builder.and_(builder.bitcast(distance, ints), ints([-POSITIONS] * lanes))
                place = builder.add(column, number(query * POSITIONS + first))
                for target, value in ((5, found), (6, builder.or_(key, positions))):
                    pointer = builder.gep(array(target).data, [place])
                    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)

    return types.void(queries, chosen, panels, at, signed, products, keys), emit


@_inlined
def least_from(_: Any, keys: Any, query: Any, n_panels: Any, floor: Any) -> Any:
    """The query's least key that is not below `floor`. Those below wrap round to the top."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ints, number = ir.VectorType(_INT, PANEL), cgutils.intp_t
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        row = builder.gep(data, [builder.mul(values[1], number(POSITIONS))])
        least = cgutils.alloca_once_value(builder, ints([-1] * PANEL))
        with cgutils.for_range(builder, values[2]) as loop:
            pointer = builder.gep(row, [builder.mul(loop.index, number(PANEL))])
            own = builder.load(builder.bitcast(pointer, ints.as_pointer()), align=4)
            own, best = builder.sub(own, _spread(builder, values[3], PANEL)), builder.load(least)
            builder.store(builder.select(builder.icmp_unsigned("<", own, best), own, best), least)
        name, kind = f"llvm.vector.reduce.umin.v{PANEL}i32", ir.FunctionType(_INT, [ints])
        minimum = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.add(builder.call(minimum, [builder.load(least)]), values[3])

    return types.uint32(keys, query, n_panels, floor), emit


def _register_bits() -> int:
    """NEON's are half as wide as AVX's, but there are twice as many."""
    return 512 if binding.get_host_cpu_features().get("avx512f") else 256


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, lanes)(None))


def _absolute(builder: Any, values: Any) -> Any:
    name = f"llvm.fabs.v{values.type.count}{values.type.element.intrinsic_name}"
    kind = ir.FunctionType(values.type, [values.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [values])
