"""The arithmetic of a sweep, in vector instructions. Importing this module imports numba.

A row of the factor is too short for the loop that numba would make, which spends most of its time on the remainder.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import for_range_slice, get_or_insert_function
from numba.extending import intrinsic

from cosim.arrays import Floats

LANES = 8
"""The columns that one instruction takes."""
BATCH = 4
"""The samples that a row of the factor meets while it is at hand. A large factor does not fit in the cache."""

_INDEX = ir.IntType(64)
_VECTOR, _INDICES = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(_INDEX, LANES)


def aligned(rows: int, columns: int) -> Floats:
    """Zeros, with further columns so that each row starts a cache line and holds whole vectors."""
    width = -(-columns // LANES) * LANES
    room = np.zeros(rows * width + LANES)
    first = -room.ctypes.data // 8 % LANES
    return room[first : first + rows * width].reshape(rows, width)


def _rotate(_context: Any, U: Any, passing: Any, factors: Any, _j: Any) -> Any:
    """For each sample t of the batch in turn, with x, z = passing[t], passing[BATCH + t] and right of the diagonal:

    c, s, xj, zj, b = factors[t, :5];  u = c U[j] + s x;  x −= xj U[j];  z −= zj u;  U[j] = u + b z
    """
    return types.void(U, passing, factors, types.int64), _generate


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
    U, passing, factors = (context.make_array(signature.args[i])(context, builder, values[i]) for i in range(3))
    j, shape = values[3], ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    multiply_add = get_or_insert_function(builder.module, shape, f"llvm.fmuladd.v{LANES}f64")

    def place(table: Any, row: Any, column: Any) -> Any:
        return builder.gep(table.data, [builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)])

    def spread(value: Any, kind: Any = _VECTOR) -> Any:
        first = builder.insert_element(kind(ir.Undefined), value, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    def plus(lanes: Any, factor: Any, others: Any) -> Any:
        return builder.call(multiply_add, [factor, others, lanes])

    given = [[spread(builder.load(place(factors, _INDEX(t), _INDEX(i)))) for i in range(5)] for t in range(BATCH)]
    first = builder.and_(builder.add(j, _INDEX(1)), _INDEX(-LANES))
    with for_range_slice(builder, first, builder.extract_value(U.shape, 1), _INDEX(LANES)) as (k, _):
        rows = [place(U, j, k), *(place(passing, _INDEX(t), k) for t in range(2 * BATCH))]
        own, *others = (builder.bitcast(each, _VECTOR.as_pointer()) for each in rows)
        row = builder.load(own, align=8)
        for t, (c, s, xj, zj, b) in enumerate(given):
            x, z = (builder.load(others[i], align=8) for i in (t, BATCH + t))
            u = plus(builder.fmul(s, x), c, row)
            z = plus(z, builder.fneg(zj), u)
            builder.store(plus(x, builder.fneg(xj), row), others[t], align=8)
            builder.store(z, others[BATCH + t], align=8)
            row = plus(u, b, z)
        right = builder.icmp_signed(">", _INDICES([*range(LANES)]), spread(builder.sub(j, k), _INDICES))
        builder.store(builder.select(right, row, _VECTOR(None)), own, align=8)


rotate: Any = intrinsic(_rotate)
