"""Eight floats as one value in a Numba kernel.

LLVM's own vectoriser unrolls a loop of many running sums until they spill out of the registers. With
these the kernel says what goes in each register, and LLVM still picks the instructions for the machine.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.extending import models, register_model

# Each function below takes the arguments' types, and returns a signature and the code to emit.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    """The 32 bytes from this element of a contiguous array, unchecked."""
    return _LANES(array, types.intp), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    def build(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=4)

    return types.none(array, types.intp, _LANES), build


@intrinsic
def splat(_context: Any, _value: Any) -> Any:
    """One number in every lane."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))

    return _LANES(types.float32), build


@intrinsic
def add_product(_context: Any, _total: Any, _left: Any, _right: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=_FUSE), flags=_FUSE)

    return _LANES(_LANES, _LANES, _LANES), build


@intrinsic
def turn(_context: Any, _values: Any, _cosine: Any, _sine: Any) -> Any:
    """Multiply four complex numbers by cosine + j sine."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        values, cosine, sine = arguments
        quarter = _INDICES([WIDTH + lane + 1 if lane % 2 == 0 else lane - 1 for lane in range(WIDTH)])
        times_j = builder.shuffle_vector(values, builder.fneg(values), quarter)
        return builder.fadd(
            builder.fmul(values, cosine), builder.fmul(times_j, sine, flags=_FUSE), flags=_FUSE
        )

    return _LANES(_LANES, _LANES, _LANES), build
