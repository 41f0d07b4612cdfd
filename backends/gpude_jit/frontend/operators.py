"""Python's operators on symbols. Between Python's own numbers they follow Python's rules, and otherwise NumPy's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..graph import Unrecordable, View, current
from ..graph.primitives import INDEX, Operand, apply, cast, where
from ..graph.views import known
from .symbols import (
    PYTHON_TYPES,
    Scalar,
    Symbol,
    fresh,
    is_known,
    is_python,
    operand_of,
    python_number,
    revealed,
    types_of,
    view_of,
)

ARITHMETIC: dict[str, Any] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "floordiv": np.floor_divide,
    "mod": np.remainder, "pow": np.power, "matmul": np.matmul, "and": np.bitwise_and, "or": np.bitwise_or,
    "xor": np.bitwise_xor, "lshift": np.left_shift, "rshift": np.right_shift,
}  # fmt: skip
COMPARISONS: dict[str, Any] = {
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
UNARY: dict[str, Any] = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
KEEP_TRUTH = {np.bitwise_and, np.bitwise_or, np.bitwise_xor, *COMPARISONS.values()}  # others take True for 1 in Python
SHORTCUTS: dict[float, Any] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}  # for powers, as NumPy's operator has
TAME_POWER = 8  # up to which only a base beyond 1e38 overflows, which is not worth a test in every square
MOST_DIGITS = 22  # for which a power of ten is exact


def promoted(values: Sequence[Any], keeps_integers: bool = False) -> list[Operand]:
    """As operands. A symbol that stands for one of Python's numbers takes its precision from the others."""
    operands = list(map(operand_of, values))
    if not any(isinstance(value, Scalar) and is_python(value) for value in values) or all(map(is_python, values)):
        return operands
    pairs = list(zip(values, operands, strict=True))
    common = np.result_type(*(types_of(value)[-1]() if is_python(value) else view_of(value).dtype for value in values))
    if keeps_integers and common.kind != "f":
        return operands
    return [cast(own, common) if is_python(value) else own for value, own in pairs]


def computed(ufunc: np.ufunc, *values: Any) -> View:
    """As NumPy's function of that name does. It compares and divides whole numbers without narrowing them."""
    return apply(ufunc, *promoted(values, ufunc is np.divide or ufunc in COMPARISONS.values()))


def _operate(ufunc: np.ufunc, *values: Any) -> Any:
    if current.get(None) is None:  # a constant that outlived its recording
        return ufunc(*revealed(values))
    if not all(not {float, int, bool}.isdisjoint(types_of(value)) for value in values):
        _check_lists(ufunc, values)
        _check_truth(ufunc, values)
        return fresh(_as_numpy(ufunc, *values))
    if all(map(is_python, values)):
        view = _as_python(ufunc, *values)
    else:
        _check_truth(ufunc, values)
        view = _as_numpy(ufunc, *values)
    if ufunc is np.power and view.dtype.kind == "f":
        current.get().note_python_power(view, *map(operand_of, values))
    if view.dtype == bool:
        current.get().has_python_truth = True
    types: list[type] = [] if all(map(is_python, values)) else [view.dtype.type]
    if view.dtype.kind == "f" and ufunc is not np.divide and all({int, bool} & {*types_of(value)} for value in values):
        types.append(int)
    return Scalar(view, (*types, PYTHON_TYPES[view.dtype.kind]))


def _as_numpy(ufunc: np.ufunc, first: Any, *others: Any) -> View:
    is_plain_power = ufunc is np.power and isinstance(first, Symbol) and type(others[0]) in (int, float)
    if is_plain_power and others[0] in SHORTCUTS and first.dtype.kind == "f":
        return computed(SHORTCUTS[others[0]], first)
    return computed(ufunc, first, *others)


def _as_python(ufunc: np.ufunc, *values: Any) -> View:
    if ufunc not in KEEP_TRUTH:
        values = tuple(_counted(value) for value in values)
    if ufunc is np.power and type(values[1]) is int and values[1] < 0:
        values = python_number(cast(values[0].view, np.dtype(float))), values[1]
    result = _as_numpy(ufunc, *values)
    if ufunc is np.divide and not (is_known(values[1]) and revealed(values[1]) != 0):
        return where(apply(np.equal, view_of(values[1]), 0), np.nan, result)
    if ufunc is np.power and result.dtype.kind == "f" and not (is_known(values[1]) and 0 <= values[1] <= TAME_POWER):
        return nan_for_overflow(result, *map(view_of, values))
    return result


def nan_for_overflow(result: View, *operands: View) -> View:
    """Where finite operands give an infinite result, Python's `**` and `math` raise. That counts as NaN."""
    raises = apply(np.isinf, result)
    for operand in operands:
        if (values := known(operand)) is None or not np.isfinite(values).all():
            raises = apply(np.logical_and, raises, apply(np.isfinite, operand))
    return where(raises, np.nan, result)


def _counted(value: Any) -> Any:
    if isinstance(value, Symbol):
        return python_number(cast(value.view, INDEX)) if value.dtype == bool else value
    return int(value) if type(value) is bool else value


def _check_truth(ufunc: np.ufunc, values: Sequence[Any]) -> None:
    """True + True is 2 in Python, and True in NumPy."""
    kinds = [set(types_of(value)) for value in values]
    if ufunc in KEEP_TRUTH or all(len(own) == 1 for own in kinds):
        return
    has_numbers = any(own & {bool, np.bool_} and own - {bool, np.bool_} for own in kinds)
    if all(bool in own for own in kinds) or (has_numbers and all(own & {bool, np.bool_, np.ndarray} for own in kinds)):
        raise Unrecordable("it computes with truth values whose type, after min or max, depends on x; use float()")


def _check_lists(ufunc: np.ufunc, values: Sequence[Any]) -> None:
    """Python's numbers do not compute with a list, and a whole number repeats it."""
    if any(isinstance(value, list | tuple) for value in values):
        for value in values:
            if isinstance(value, Scalar) and (is_python(value) or (ufunc is np.multiply and value.dtype.kind != "f")):
                raise Unrecordable("it repeats or compares a list by a number that depends on x")


def _round(self: Any, digits: int | None = None) -> Any:
    if digits is None:
        return python_number(cast((np.rint(self) if self.dtype.kind == "f" else self).view, INDEX))
    if len(self.types) > 1 or (is_python(self) and not 0 <= digits <= MOST_DIGITS):
        raise Unrecordable("it rounds a Python number in a way that is not recorded; use np.round")
    if not is_python(self):
        return np.round(self, digits)
    if self.dtype.kind != "f":
        return _counted(self)
    # Python rounds the exact product, so its rounding error decides what looks like a tie: round(2.675, 2) is 2.67.
    scale = 10.0**digits
    product, (a, b), (c, d) = self * scale, _halves(self), _halves(scale)
    error, nearest = ((a * c - product) + a * d + b * c) + b * d, np.rint(product)
    nearest = np.where((abs(product - nearest) == 0.5) & (error != 0), np.floor(product) + (error > 0), nearest)
    return python_number(np.where(abs(product) < 2.0**53, nearest / scale, self).view)  # type: ignore[arg-type]


def _halves(value: Any) -> tuple[Any, Any]:
    """Veltkamp's split into two parts of 26 bits, whose products are exact."""
    wide = value * (2.0**27 + 1)
    high = wide - (wide - value)
    return high, value - high


def _define_operators() -> None:
    def forward(ufunc: Any) -> Callable[..., Any]:
        return (lambda *values: ufunc(*values)) if ufunc.signature else lambda *values: _operate(ufunc, *values)

    def reflected(operator: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, other: operator(other, self)

    def in_place(operator: Callable[..., Any]) -> Callable[..., Any]:
        def written(self: Symbol, other: Any) -> Any:
            result = operator(self, other)
            return result if isinstance(self, Scalar) else self.overwrite(view_of(result))

        return written

    def both(first: Any, second: Any) -> tuple[Any, Any]:
        return first // second, first % second

    methods = {name: forward(ufunc) for name, ufunc in (ARITHMETIC | COMPARISONS | UNARY).items()}
    methods |= {f"r{name}": reflected(methods[name]) for name in ARITHMETIC}
    methods |= {f"i{name}": in_place(methods[name]) for name in ARITHMETIC}
    for name, method in (methods | {"divmod": both, "rdivmod": reflected(both), "round": _round}).items():
        setattr(Symbol, f"__{name}__", method)


_define_operators()
