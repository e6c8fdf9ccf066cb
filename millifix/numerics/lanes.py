"""Eight complex numbers as one value in a Numba kernel, with `+`, `-` and `*` on each of its floats.

LLVM's own vectoriser unrolls a loop of many running sums until they spill out of the registers, and
cannot see a transform's butterflies. With these the kernel says what goes in each register, and LLVM
still picks the instructions for the machine.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.extending import models, register_model

from millifix.numerics.compiling import inlined

# Each intrinsic takes the arguments' types, and returns a signature and the code to emit.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

Lanes = Any

WIDTH = 8  # complex numbers
FLOATS = 2 * WIDTH
_VECTOR = ir.VectorType(ir.FloatType(), FLOATS)
_INDICES = ir.VectorType(ir.IntType(32), FLOATS)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def typer(_context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    extending.type_callable(symbol)(typer)
    extending.lower_builtin(symbol, _LANES, _LANES)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _require_contiguous(array: Any) -> None:
    if array.layout != "C":
        raise TypeError("Lanes need a contiguous array.")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    """The 64 bytes from this element of a contiguous array, counted as if it were flat. Unchecked."""
    _require_contiguous(array)
    return _LANES(array, types.intp), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def store(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    _require_contiguous(array)

    def build(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=4)

    return types.none(array, types.intp, _LANES), build


@intrinsic
def pair(_context: Any, _real: Any, _imag: Any) -> Any:
    """One complex number in every lane."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real, imag = (builder.insert_element(_VECTOR(ir.Undefined), x, ir.IntType(32)(0)) for x in arguments)
        return builder.shuffle_vector(real, imag, _INDICES([0, FLOATS] * WIDTH))

    return _LANES(types.float32, types.float32), build


@intrinsic
def higher(_context: Any, _left: Any, _right: Any) -> Any:
    """Float by float."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _LANES(_LANES, _LANES), build


@intrinsic
def _first(_context: Any, _values: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        number = context.make_complex(builder, types.complex64)
        number.real, number.imag = (builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in (0, 1))
        return number._getvalue()

    return types.complex64(_LANES), build


def _shuffle(floats: Sequence[int]) -> Callable[..., Any]:
    """A function of two values that picks these of their floats, the second's counted after the first's."""

    @intrinsic
    def shuffle(_context: Any, _first: Any, _second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda *call: call[1].shuffle_vector(*call[3], _INDICES(list(floats)))

    return shuffle


def _picking(*numbers: int) -> Callable[..., Any]:
    return _shuffle([2 * number + part for number in numbers for part in (0, 1)])


zip_low = _picking(0, 8, 1, 9, 2, 10, 3, 11)
zip_high = _picking(4, 12, 5, 13, 6, 14, 7, 15)
straddle = _picking(*range(WIDTH // 2, WIDTH + WIDTH // 2))  # one's upper half, then the other's lower
_reverse = _picking(*reversed(range(WIDTH)))
_two_on = _picking(*range(2, WIDTH + 2))
_one_on = _picking(*range(1, WIDTH + 1))
_swap = _shuffle([k ^ 1 for k in range(FLOATS)])
_reals = _shuffle([k & ~1 for k in range(FLOATS)])
_imags = _shuffle([k | 1 for k in range(FLOATS)])


@inlined
def splat(value: float) -> Lanes:
    """One real number in every float."""
    return pair(value, value)


@inlined
def sum_of(values: Lanes) -> complex:
    values = values + straddle(values, values)
    values = values + _two_on(values, values)
    total: complex = _first(values + _one_on(values, values))
    return total


@inlined
def highest_of(values: Lanes) -> float:
    """Of all the floats."""
    values = higher(values, straddle(values, values))
    values = higher(values, _two_on(values, values))
    last: complex = _first(higher(values, _one_on(values, values)))
    return max(last.real, last.imag)


@inlined
def backwards(values: Lanes) -> Lanes:
    return _reverse(values, values)


@inlined
def times_j(values: Lanes, scale: float) -> Lanes:
    return _swap(values, values) * pair(-scale, scale)


@inlined
def turned(values: Lanes, cosine: float, sine: float) -> Lanes:
    """Multiply by cosine + j sine."""
    return values * splat(cosine) + times_j(values, sine)


@inlined
def product(left: Lanes, right: Lanes) -> Lanes:
    """The complex product, lane by lane."""
    return left * _reals(right, right) + times_j(left, 1.0) * _imags(right, right)
