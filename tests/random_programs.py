"""Seeded random functions in NumPy and plain Python, with views, copies and writes, for the fuzzer of recordings.

A statement is drawn, tried on every point, and kept if NumPy takes it. A value whose last bits may differ among correct
programs is an output and feeds nothing further, so all others must agree exactly.
"""

import copy
import linecache
import math
import random
import re
import warnings
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

POINTS = 13  # no array of one point has an axis of this length
SPECIAL = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1.0, -1.0]
TYPES = {"bool", "int8", "int32", "int64", "float32", "float64"}
MODULES = {"np": np, "math": math, "copy": copy, "__name__": "a_user"}

# In a form, a, b and c are earlier values and v is a new one; see `Draw` for the other fields. A form that starts with
# a dot is only for functions of one point. `+ False` makes 0 of -0, where NumPy may give either.
VIEWS = [
    "{a}[{key}]", "{a}[{key}]", "{a}[{key}]", "{a}", "np.asarray({a})", "np.atleast_1d({a})", ".np.atleast_2d({a})",
    ".np.squeeze({a})", "np.flip({a}, {axis})", "np.expand_dims({a}, -1)", "np.swapaxes({a}, -1, {axis})", ".{a}.T",
    "np.moveaxis({a}, {axis}, -1)", "{a}.astype({a}.dtype, copy=False)", "{a}.real", "np.broadcast_to({a}, {a}.shape)",
    "np.array_split({a}, 2, axis={axis})[0]", ".np.diagonal({a})", ".np.diag({a})", "np.ascontiguousarray({a})",
    "np.array({a}, copy=None, ndmin=1)",
    ".np.einsum('ij->ji', {a})", "np.diff({a}, 0)", ".{a}.ravel()", ".np.ravel({a})",
    "{a}.reshape({rows}-1)", "{a}.reshape({rows}-1, {small})", "np.reshape({a}, ({rows}{small}, -1))",
]  # fmt: skip
COPIES = [
    "{a}.copy()", "np.copy({a})", "np.array({a})", "+{a}", "{a}.astype({dtype})", "np.array({a}, dtype={dtype})",
    "np.asarray({a}, {dtype})", ".{a}.flatten()", "copy.copy({a})", "copy.deepcopy({a})",
    "{a}[{fancy}]", "{a}[{fancy}]",
    "np.take({a}, 0, {axis})", "np.zeros(({rows}{small}, {n}))", "np.ones_like({a})", "np.zeros_like({a}, {dtype})",
    "np.full_like({a}, {number})", "np.concatenate([{a}, {b}], {axis})", "np.stack([{a}, {b}], -1)",
    "np.roll({a}, {small}, {axis})", "np.repeat({a}, 2, {axis})", "np.delete({a}, 0, {axis})", "np.hstack([{a}, {b}])",
    "np.column_stack([{a}, {b}])", ".np.array([{a}, {b}])", "np.tile({a}[..., None], 2)", ".np.tile({a}, (2, 1))",
    ".np.append({a}, {b})", ".np.triu({a})", ".np.vstack([{a}, {b}])", "{table}[{index}]", "{grid}[{index}, {index}]",
    "{grid}[{index}]", "np.take_along_axis({a}, {index} % {n}, -1)", ".{a}[..., {index} % {n}]", "{other}",
]  # fmt: skip
WRITES = [
    "{a}[{key}] = {other}", "{a}[{key}] = {number}", "{a}[{key}] {assign} {b}[{key}]", "{a}[{key}] {assign} {number}",
    "{a}[..., 1:] {assign} {a}[..., :-1]", "{a}[{a} > {number}] = {number}", "{a}[{b} < {number}] = {number}",
    "{a} {operator}= {other}", "np.add({b}, {other}, out={a})", "np.negative({a}, {a})",
]  # fmt: skip
EXACT = [
    *["{a} {operator} {other}", "{other} {operator} {a}", "{a} {comparison} {other}"] * 3, "{a}[..., None] * {long}",
    "-{a}", "~{a}", "abs({a})", "{a} * {a}", "np.{unary}({a})", "np.{unary}({a})", "np.{unary}({a}[{key}])",
    "np.{binary}({a}, {other}) + False", "np.round({a}, {small} - 2)", "np.where({a} > {number}, {b}, {other})",
    "np.where({a}, {number}, {other})", "np.clip({a}, {number}, {other}) + False", "np.isclose({a}, {other})",
    "np.select([{a} > 1, {a} < 0], [{b}, {c}], 0)", "np.{fold}({a}, {axis}{keep}) + False", "{a}.argmin({axis})",
    "{a}.max((-1, {axis})) + False", "np.{scan}({a}, axis={axis}) + False", "np.argsort({a}, {axis}, 'stable')",
    "np.searchsorted([-1, 0, 0, 2.5], {a}, 'right')", "np.diff({a}, 1, {axis}, 1.0)",
]  # fmt: skip
PYTHON = [
    ".float({a})", ".float({a}[{element}])", ".{a}[{element}]", ".{a}[{element}].item()", ".{a}.flatten().tolist()[0]",
    ".int({index})", ".{p} {operator} {q}", ".{p} {operator} {q}", ".{p} {comparison} {q}", ".{p} {comparison} 1",
    ".({p} > 0) {operator} ({q} < 1)", ".-({p} > {q})", ".abs({p} > 0) + ({q} > 0)", ".{p} {operator} {a}",
    ".np.where({a} > 0, {p}, {a})", ".float(max({p}, {q}))", ".min({p}, 1.5) * {a}", ".max({a}[{element}], {b}[0])",
    ".round({p})", ".round({p} / 40, 2)", ".math.floor({p})", ".math.isnan({p}) + math.isinf({q})",
    ".math.sqrt(abs({p}))", ".divmod({p}, 0.75)[1]", ".math.prod([{p}, {q}])", ".sum(t > 0 for t in {a})",
    "np.isscalar({a}) + 2 * isinstance({a}, float) + 4 * isinstance({a}, np.ndarray) + 8 * hasattr({a}, '__len__')",
    ".(type({p}) is float) + 2 * isinstance({p}, int) + 4 * hasattr({p}, 'shape') + 8 * np.iterable({p})",
    "np.ndim({a}) + 10 * np.asarray({a}).dtype.itemsize + 100 * (np.asarray({a}).dtype.kind == 'f')",
]  # fmt: skip
# Any order of summing gives the same, if the operands have few bits.
SUMS = [
    "np.sum({a}, {axis}{keep}) + False", "np.nansum({a}, {axis}) + False", ".{a}.sum() + False", ".sum({a}) + False",
    "{a} @ {matrix} + False", "np.einsum('ij,ij->i', {a}, {b}) + False", ".{a} @ {b} + False", ".np.outer({a}, {b})",
    ".np.inner({a}[:], {b}[:]) + False", ".np.dot({a}[:], {b}[:]) + False", "np.polyval({table}[:2], {a}) + False",
]  # fmt: skip
ROUNDED_SUMS = [
    "np.{statistic}({a}, axis={axis})", "np.linalg.norm({a}, {order}, {axis})",
    "np.interp({a}, [-2, -1, 0.5, 1, 3], {table})", "np.sinc({a})",
]  # fmt: skip
ROUNDED = [
    "np.{function}({a})", "np.{function}({a})", "np.{function2}({a}, {other})", "abs({a}) ** {other}", "{a} ** 2",
    "{a} ** 3", "2.0 ** {a}", ".math.tanh({p})", ".math.hypot({p}, {q})", ".{p} ** -2",
]  # fmt: skip
# `dot` gets only arrays above: with a single 0, some BLAS libraries give 0 even for NaN.
KINDS = [VIEWS] * 3 + [COPIES] * 2 + [WRITES] * 4 + [EXACT] * 4 + [PYTHON] * 3 + [SUMS, ROUNDED_SUMS, ROUNDED]
WORDS = {
    "number": "2 0.5 -1.5 3 0 1 -2 True np.float32(1.5) np.int32(3) np.float64(0.25) 0.1",
    "dtype": "float int bool np.float32 np.int32 np.float64",
    "operator": "+ - * / + - * // % & | ^",
    "comparison": "< <= > >= == !=",
    "assign": "= += -= *=",
    "small": "1 2 3 4",
    "unary": "negative sign floor ceil rint trunc square sqrt isnan isinf isfinite logical_not round nan_to_num",
    "binary": "minimum maximum fmin fmax heaviside fmod logical_and logical_xor",
    "fold": "min max any all argmin argmax ptp count_nonzero",
    "scan": "cumsum cumprod maximum.accumulate minimum.accumulate logical_or.accumulate diff sort",
    "statistic": "mean std var median trapezoid prod",
    "order": "None 1 2 np.inf 0 3",
    "function": "exp log sin cos tan tanh arcsin log1p expm1 cbrt",
    "function2": "hypot arctan2 logaddexp",
}


class Program(NamedTuple):
    text: str  # of f(x), which gives (outputs,) for one point, or (outputs, points) for a batch
    constants: dict
    points: np.ndarray
    is_batched: bool
    outputs: list  # for each output, its statement, and its relative and absolute tolerance

    def function(self, has_source=False):
        """With constants of its own, since it may write to them."""
        return defined(self.text, MODULES | copy.deepcopy(self.constants), has_source)

    def expected(self):
        with quietly():
            if self.is_batched:
                return self.function()(self.points.copy()).astype(self.points.dtype)
            return np.stack([self.function()(point.copy()) for point in self.points], 1).astype(self.points.dtype)


def defined(text, scope, has_source):
    """The `f` of that text."""
    file = f"<fuzz {hash(text)}>" if has_source else "<string>"
    if has_source:
        linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    exec(compile(text, file, "exec", dont_inherit=True), scope)
    return scope["f"]


@contextmanager
def quietly():
    """But for a cast of NaN to an integer, whose result depends on the processor."""
    with warnings.catch_warnings(), np.errstate(all="ignore", invalid="warn"):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "invalid value encountered in cast")
        yield


class Draw(dict):
    """The fields of one form, each drawn when it is first used."""

    def __init__(self, rng, scope, names, lead):
        self.rng, self.scope, self.names, self.lead, self.constants = rng, scope, names, lead, {}
        self["a"] = self.name()
        self.shape = np.shape(scope[self["a"]])[lead:]
        self.update(rows="len(x), " * lead, n=self.shape[-1] if self.shape else 1)

    def __missing__(self, field):
        self[field] = self.rng.choice(WORDS[field].split()) if field in WORDS else getattr(self, field)()
        return self[field]

    def name(self):
        return self.rng.choice(self.names[-4:] if self.rng.random() < 0.6 else self.names)

    def scalar(self):
        scalars = [name for name in self.names if np.isscalar(self.scope[name])]
        return self.rng.choice([*scalars, f"float(x[{self.rng.choice([0, -1])}])"])

    b, c, p, q = name, name, scalar, scalar

    def constant(self, *shape):
        whole = np.random.default_rng(self.rng.getrandbits(32)).integers(-8, 9, shape)
        forms = [whole / 4, whole / 4, whole, np.float32(whole / 2), whole > 0, np.asfortranarray(whole / 4)]
        name = f"K{self.rng.getrandbits(32)}"
        self.constants[name] = self.rng.choice(forms)
        return name

    def other(self):
        choice = self.rng.randrange(4)
        if choice == 0 and self.shape:
            return self.constant(*self.shape[-self.rng.randint(1, 3) :])
        return self["number"] if choice < 2 else self["b"]

    def table(self):
        return self.constant(5)

    def grid(self):
        return self.constant(4, 3)

    def long(self):
        return self.constant(self.rng.choice([2, 3, 9, 20]))

    def matrix(self):
        return self.constant(self["n"], self.rng.randint(1, 4))

    def axis(self):
        at = self.rng.randrange(len(self.shape))
        return self.rng.choice([self.lead + at, at - len(self.shape)])

    def keep(self):
        return self.rng.choice(["", ", keepdims=True"])

    def index(self):
        return f"(np.nan_to_num({self['b']} * 1.0).clip(-9, 9).astype(int) % 3 - {self.rng.choice([0, 3])})"

    def element(self):
        return ", ".join(str(self.rng.randrange(-n, n)) for n in self.shape)

    def key(self, lists=0.0):
        rng, parts = self.rng, [":"] * self.lead
        for n in self.shape:
            low, high = sorted((rng.randint(0, n), rng.randint(0, n)))
            slices = [":", f"{low}:", f":{high}", f"{low}:{high}", "::-1", "::2", "1::2", f"{high}:{low}:-1", "::-3"]
            if rng.random() < lists:
                parts.append(str([rng.randrange(-n, n) for _ in range(rng.choice([1, 3, 3]))]))
            else:
                parts.append(rng.choice([*slices, *[str(rng.randrange(-n, n))] * 4]))
        return ", ".join(parts + ["..."] * (rng.random() < 0.15)) or "..."

    def fancy(self):
        return self.key(0.5)


def _points(rng, dtype):
    dim = rng.choice([1, 2, 4, 6, 8, 9, 12, 24])
    x = rng.uniform(-3, 3, (POINTS, dim)) if rng.random() < 0.25 else rng.integers(-12, 13, (POINTS, dim)) / 4
    x[:3] = np.rint(x[:3])  # so that there are ties
    if rng.random() < 0.4:
        x[7:] = np.where(rng.random(x[7:].shape) < 0.3, rng.choice(SPECIAL, x[7:].shape), x[7:])
    return x.astype(dtype)


def _has_few_bits(value):
    value = np.asarray(value, float)
    return np.all(~np.isfinite(value) | ((abs(value) <= 16) & (value * 16 % 1 == 0)))


def _is_fit(values, lead):
    """Whether a new value is numbers of one type and shape at all points, with any rows first."""
    first = np.asarray(values[0])
    if first.dtype.name not in TYPES or not 0 < first.size <= 200 * POINTS**lead or first.ndim > 4:
        return False
    if any(type(value) is not type(values[0]) or (type(value) is int and abs(value) > 1e9) for value in values):
        return False
    return not lead or (first.shape[:1] == (POINTS,) and all(n % POINTS for n in first.shape[1:]))


def program(seed, statements=None):
    rng, lead = random.Random(seed), seed % 2
    points = _points(np.random.default_rng(seed), "float32" if seed % 8 > 5 else "float64")
    lines, constants, names, outputs = [], {}, ["x"], {"x": ("x", 0, 0)}

    def replayed():
        scopes = [MODULES | copy.deepcopy(constants) | {"x": x.copy()} for x in ([points] if lead else points)]
        code = compile("\n".join(lines), "<program>", "exec")
        for scope in scopes:
            exec(code, scope)
        return scopes

    with quietly():
        scopes = replayed()
        while len(lines) < (statements or 6 + seed % 11):
            kind, new = rng.choice(KINDS), f"v{len(lines)}"
            form, draw = rng.choice(kind), Draw(rng, scopes[0], names, lead)
            if (lead and form[0] == ".") or (not draw.shape and re.search("{(axis|element)}", form)):
                continue
            line = ("" if kind is WRITES else f"{new} = ") + form.removeprefix(".").format_map(draw)
            used = [name for name in names if re.search(rf"\b{name}\b", line)]
            if kind in (SUMS, ROUNDED_SUMS) and not all(_has_few_bits([s[name] for s in scopes]) for name in used):
                continue
            try:
                code = compile(line, "<program>", "exec")
                for scope in scopes:
                    exec(code, scope.update(copy.deepcopy(draw.constants)) or scope)
                changed = draw["a"] if kind is WRITES else new
                is_kept = _is_fit([scope[changed] for scope in scopes], lead)
            except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError, RuntimeWarning):
                is_kept = False
            if not is_kept:
                scopes = replayed() if kind is WRITES else scopes
                continue
            lines.append(line)
            constants |= draw.constants
            if kind in (ROUNDED, ROUNDED_SUMS):
                types = [points.dtype, *(np.asarray(scopes[0][name]).dtype for name in [*used, new, *draw.constants])]
                limits = np.finfo(np.float32 if np.float32 in types else float)
                # A sum's terms may cancel. They are at most 16, and a variance has their squares.
                outputs[new] = line, 16 * limits.eps, 16 * limits.tiny if kind is ROUNDED else 256 * limits.eps
            elif kind is not WRITES:
                outputs[new] = line, 0, 0
                names.append(new)

    flat = ", ".join(f"np.reshape({name} * np.float64(1), ({'len(x), ' * lead}-1,))" for name in outputs)
    text = "\n    ".join(["def f(x):", *lines, f"return np.concatenate([{flat}], -1).T"])
    each = [own for name, own in outputs.items() for _ in range(np.size(scopes[0][name]) // POINTS**lead)]
    return Program(text, constants, points, bool(lead), each)
