"""SciPy's matrix product for compiled code. numba's own needs the runtime that allocates."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def dgemm_address() -> int:
    """The address changes with each process, so stored machine code takes it as an argument."""
    return int(get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


def _declare_multiply(typing_context: Any, dgemm: Any, left: Any, right: Any, out: Any) -> Any:
    """multiply(dgemm, left, right, out): out = left @ right, for contiguous matrices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, b, c = (context.make_array(out)(context, builder, value) for value in values[1:])
        rows, inner, columns = (
            cgutils.alloca_once_value(builder, builder.trunc(size, ir.IntType(32)))
            for size in (*cgutils.unpack_tuple(builder, a.shape), builder.extract_value(b.shape, 1))
        )
        plain, one, zero = (
            cgutils.alloca_once_value(builder, constant)
            for constant in (ir.IntType(8)(ord("N")), ir.DoubleType()(1), ir.DoubleType()(0))
        )
        # BLAS stores by columns, so it is asked for out' = right' left'.
        arguments = [plain, plain, columns, rows, inner, one, b.data, columns, a.data, inner]
        arguments += [zero, c.data, columns]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(dgemm, left, right, out), generate


multiply = intrinsic(_declare_multiply)
