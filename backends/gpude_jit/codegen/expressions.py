"""NumPy's element-wise operations in C, with NumPy's answers for NaN, infinities and overflow."""

from __future__ import annotations

import math
from importlib.resources import files

import numpy as np

from ..graph import Node, Unrecordable

# By kind and bytes. NumPy's letters would not do: "l" has 4 bytes on Windows, and 8 elsewhere.
C_TYPES = {("b", 1): "unsigned char", ("i", 1): "signed char", ("i", 4): "int", ("i", 8): "long long"}
C_TYPES |= {("f", 4): "float", ("f", 8): "double"}

# {0}, {1} and {2} are plain names or literals. {f} is "f" for float32, {u} the unsigned type and {bits} its width.
# These round alike everywhere.
_EXACT = {
    "where": "{0} ? {1} : {2}",
    "less": "{0} < {1}", "less_equal": "{0} <= {1}", "greater": "{0} > {1}", "greater_equal": "{0} >= {1}",
    "equal": "{0} == {1}", "not_equal": "{0} != {1}", "isnan": "{0} != {0}",
    "logical_and": "({0} != 0) & ({1} != 0)", "logical_or": "({0} != 0) | ({1} != 0)",
    "logical_xor": "({0} != 0) ^ ({1} != 0)", "logical_not": "{0} == 0",
    "minimum": "({0} < {1}) | ({0} != {0}) ? {0} : {1}", "maximum": "({0} > {1}) | ({0} != {0}) ? {0} : {1}",
    "sign": "{0} > 0 ? 1 : {0} < 0 ? -1 : {0} == 0 ? 0 : {0}", "positive": "{0}", "conjugate": "{0}",
}  # fmt: skip
_EXACT_REAL = _EXACT | {
    "add": "{0} + {1}", "subtract": "{0} - {1}", "multiply": "{0} * {1}", "divide": "{0} / {1}",
    "negative": "-{0}", "square": "{0} * {0}", "reciprocal": "1 / {0}", "absolute": "fabs{f}({0})",
    "isinf": "fabs{f}({0}) == INFINITY", "isfinite": "fabs{f}({0}) < INFINITY", "copysign": "copysign{f}({0}, {1})",
    **{name: name + "{f}({0})" for name in ("fabs", "sqrt", "floor", "ceil", "trunc", "rint")},
}  # fmt: skip
_EXACT_WHOLE = _EXACT | {
    "add": "({u}){0} + ({u}){1}", "subtract": "({u}){0} - ({u}){1}", "multiply": "({u}){0} * ({u}){1}",
    "negative": "0 - ({u}){0}", "square": "({u}){0} * ({u}){0}", "absolute": "{0} < 0 ? 0 - ({u}){0} : ({u}){0}",
    "bitwise_and": "{0} & {1}", "bitwise_or": "{0} | {1}", "bitwise_xor": "{0} ^ {1}", "invert": "~{0}",
    "left_shift": "({u}){1} < {bits} ? ({u}){0} << {1} : 0",
    "right_shift": "{0} >> (({u}){1} < {bits} ? {1} : {bits} - 1)",
    "isinf": "0", "isfinite": "1", **dict.fromkeys(("floor", "ceil", "trunc"), "{0}"),
}  # fmt: skip
# For all others the host calls NumPy's own loop. A GPU has its library, and device_prelude.h.
_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_GROWING = ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cbrt")
_DEVICE_REAL = _EXACT_REAL | {
    **{name: name + "{f}({0})" for name in _ANGULAR + _GROWING},
    **{f"arc{name}": "a" + name + "{f}({0})" for name in _ANGULAR},
    **{name: name + "{f}({0}, {1})" for name in ("hypot", "fmod", "fmin", "fmax", "nextafter")},
    **dict.fromkeys(("power", "float_power"), "pow{f}({0}, {1})"),
    **dict.fromkeys(("radians", "deg2rad"), "{0} * (3.141592653589793{f} / 180)"),
    **dict.fromkeys(("degrees", "rad2deg"), "{0} * (180 / 3.141592653589793{f})"),
    "arctan2": "atan2{f}({0}, {1})", "signbit": "copysign{f}(1.0{f}, {0}) < 0", "logaddexp": "log_add_exp({0}, {1})",
    "heaviside": "{0} != {0} ? {0} : {0} == 0 ? {1} : {0} > 0", "greater": "exceeds({0}, {1})",
    "remainder": "real_remainder({0}, {1})", "floor_divide": "real_quotient({0}, {1})",
}  # fmt: skip
_DEVICE_WHOLE = _EXACT_WHOLE | {
    "remainder": "whole_remainder({0}, {1})", "floor_divide": "whole_quotient({0}, {1})",
    "power": "whole_power({0}, {1})", "fmin": _EXACT["minimum"], "fmax": _EXACT["maximum"],
}  # fmt: skip


def prelude(target: str) -> str:
    """What generated code for the "host", its "lanes" or the "device" starts with."""
    return files(__package__).joinpath(f"{target}_prelude.h").read_text(encoding="utf-8")


def c_type(dtype: np.dtype) -> str:
    return C_TYPES[dtype.kind, dtype.itemsize]


def literal(value: np.ndarray) -> str:
    number, kind = value.item(), c_type(value.dtype)
    if value.dtype.kind != "f":
        return f"(({kind}){int(number) % (1 << 64)}ULL)" if number < 0 else f"(({kind}){int(number)})"
    text = "NAN" if math.isnan(number) else repr(number).replace("inf", "INFINITY")
    return f"(({kind}){text})"


def is_exact(node: Node) -> bool:
    """Whether C's own arithmetic gives NumPy's bits for this element-wise node."""
    return node.detail == "copy" or node.detail in (_EXACT_REAL if node.args[-1].dtype.kind == "f" else _EXACT_WHOLE)


def expression(name: str, dtype: np.dtype, operands: list[str], on_host: bool) -> str:
    """`dtype` is the operands'."""
    tables = (_EXACT_REAL, _EXACT_WHOLE) if on_host else (_DEVICE_REAL, _DEVICE_WHOLE)
    template = tables[dtype.kind != "f"].get(name)
    if template is None:
        raise Unrecordable(f"it calls {name}, which has no kernel on this backend")
    unsigned = "unsigned long long" if dtype.itemsize == 8 else "unsigned"
    return template.format(*operands, f="f" * (dtype.char == "f"), u=unsigned, bits=8 * dtype.itemsize)


def conversion(source: np.dtype, target: np.dtype, operand: str) -> str:
    if target.kind == "b":
        return f"{operand} != 0"
    if source.kind == "f" and target.kind == "i":  # C leaves NaN and overflow undefined; this is what x86 gives
        return f"fabs({operand}) < 9.2e18 ? (long long){operand} : -9223372036854775807LL - 1"
    return operand
