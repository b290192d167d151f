"""The search's innermost loops, as vector instructions that LLVM fits to any processor.

A list of an inverted file meets too few queries for a BLAS, which would spend as long on copying
its operands as on multiplying. A product is one sum in the features' order, whatever is computed
beside it.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gnrfm_scale.affinity.panels import PANEL
from gnrfm_scale.jit import compiled

#: The queries that meet a panel at once. Their sums fill twelve registers.
ABREAST = 6
#: A key is 1 − cosine with a position below this in its last bits, so the least key is the best.
POSITIONS = 1024
_NO_KEY = np.iinfo(np.uint32).max
_INT = cgutils.int32_t
_SIZE = cgutils.intp_t
# Vectors start at any element of an array, so they are aligned only to these bytes.
_ALIGN = 4
# Callers leave out the first argument.
_inlined: Any = intrinsic


@_inlined
def compare(
    _: Any, queries: Any, chosen: Any, panels: Any, at: Any, signed: Any, products: Any, keys: Any
) -> Any:
    """The `chosen` queries against panel at[0], into `products` and `keys` from column at[1]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = _arguments(context, builder, signature, values)
        rows, numbers, table, where, has_sign, product_table, key_table = arguments

        def offset(pointer: Any, steps: Any, stride: Any) -> Any:
            return builder.gep(pointer, [builder.mul(steps, stride)])

        real = context.get_value_type(queries.dtype)
        lanes = min(PANEL, 2 * _register_bits() // queries.dtype.bitwidth)
        reals, singles, ints = (ir.VectorType(it, lanes) for it in (real, ir.FloatType(), _INT))
        width = builder.extract_value(rows.shape, 1)
        panel, column = cgutils.unpack_tuple(builder, where)
        source = offset(table.data, panel, builder.mul(width, _SIZE(PANEL)))
        own_rows = [
            offset(rows.data, builder.load(builder.gep(numbers.data, [_SIZE(it)])), width)
            for it in range(ABREAST)
        ]
        for first in range(0, PANEL, lanes):
            sums = [cgutils.alloca_once_value(builder, reals(None)) for _ in own_rows]
            with cgutils.for_range(builder, width) as loop:
                line = builder.gep(offset(source, loop.index, _SIZE(PANEL)), [_SIZE(first)])
                features = builder.load(builder.bitcast(line, reals.as_pointer()), align=_ALIGN)
                for row, total in zip(own_rows, sums, strict=True):
                    own = _spread(builder, builder.load(builder.gep(row, [loop.index])), lanes)
                    term = builder.fmul(own, features, flags=["contract"])
                    added = builder.fadd(builder.load(total), term, flags=["contract"])
                    builder.store(added, total)
            positions = _spread(builder, builder.trunc(column, _INT), lanes)
            positions = builder.add(positions, ints(list(range(first, first + lanes))))
            for query, total in enumerate(sums):
                found = builder.load(total)
                found = builder.select(has_sign, found, _absolute(builder, found))
                distance = _absolute(builder, builder.fsub(reals([1.0] * lanes), found))
                distance = distance if reals == singles else builder.fptrunc(distance, singles)
                key = builder.and_(builder.bitcast(distance, ints), ints([-POSITIONS] * lanes))
                key = builder.or_(key, positions)
                place = builder.add(column, _SIZE(query * POSITIONS + first))
                for target, value in ((product_table, found), (key_table, key)):
                    pointer = builder.gep(target.data, [place])
                    pointer = builder.bitcast(pointer, value.type.as_pointer())
                    builder.store(value, pointer, align=_ALIGN)

    return types.void(queries, chosen, panels, at, signed, products, keys), emit


@_inlined
def least_from(_: Any, keys: Any, query: Any, n_panels: Any, floor: Any) -> Any:
    """The query's least key that is not below `floor`. Those below wrap round to the top."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, number, count, least_key = _arguments(context, builder, signature, values)
        ints = ir.VectorType(_INT, PANEL)
        row = builder.gep(table.data, [builder.mul(number, _SIZE(POSITIONS))])
        least = cgutils.alloca_once_value(builder, ints([-1] * PANEL))
        with cgutils.for_range(builder, count) as loop:
            pointer = builder.gep(row, [builder.mul(loop.index, _SIZE(PANEL))])
            own = builder.load(builder.bitcast(pointer, ints.as_pointer()), align=_ALIGN)
            own = builder.sub(own, _spread(builder, least_key, PANEL))
            best = builder.load(least)
            builder.store(builder.select(builder.icmp_unsigned("<", own, best), own, best), least)
        name = f"llvm.vector.reduce.umin.v{PANEL}i32"
        kind = ir.FunctionType(_INT, [ints])
        minimum = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.add(builder.call(minimum, [builder.load(least)]), least_key)

    return types.uint32(keys, query, n_panels, floor), emit


def _arguments(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """An intrinsic's values, with each array as a structure that has `data` and `shape`."""
    return [
        context.make_array(kind)(context, builder, it) if isinstance(kind, types.Array) else it
        for kind, it in zip(signature.args, values, strict=True)
    ]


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


@compiled
def scan(
    queries: np.ndarray,
    lists: np.ndarray,
    panels: np.ndarray,
    starts: np.ndarray,
    signed: bool,
    indices: np.ndarray,
    scores: np.ndarray,
) -> None:
    """As `panels.scan`."""
    # A counting sort gives the queries that probe each list.
    ends = np.zeros(len(starts), np.int64)
    for probed in lists.ravel():
        ends[probed + 1] += 1
    for number in range(1, len(ends)):
        ends[number] += ends[number - 1]
    probing = np.empty(lists.size, np.int32)
    for query in range(len(lists)):
        for probed in lists[query]:
            probing[ends[probed]] = query
            ends[probed] += 1
    products = np.empty((ABREAST, POSITIONS), queries.dtype)
    keys = np.empty((ABREAST, POSITIONS), np.uint32)
    chosen = np.empty(ABREAST, np.int64)
    count = scores.shape[1]
    panel = 0
    for number in range(len(starts) - 1):
        for first in range(starts[number], starts[number + 1], POSITIONS):
            size = min(POSITIONS, starts[number + 1] - first)
            n_panels = -(-size // PANEL)
            for start in range(ends[number - 1] if number else 0, ends[number], ABREAST):
                for i in range(ABREAST):
                    chosen[i] = probing[min(start + i, ends[number] - 1)]
                for at in range(n_panels):
                    where = panel + at, at * PANEL
                    compare(queries, chosen, panels, where, signed, products, keys)
                for i in range(min(ABREAST, ends[number] - start)):
                    query = chosen[i]
                    floor = np.uint32(0)
                    for j in range(size, n_panels * PANEL):
                        keys[i, j] = _NO_KEY
                    for _ in range(min(count, size)):
                        key = least_from(keys, i, n_panels, floor)
                        floor = np.uint32(key + 1)
                        position = key % POSITIONS
                        score = products[i, position]
                        at = count - 1
                        if not score > scores[query, at]:
                            break
                        while at > 0 and scores[query, at - 1] < score:
                            scores[query, at] = scores[query, at - 1]
                            indices[query, at] = indices[query, at - 1]
                            at -= 1
                        scores[query, at] = score
                        indices[query, at] = first + position
            panel += n_panels
