"""Stand-ins for a batch of points, which record what a NumPy function computes for one row.

Whatever is not understood raises, and the caller then runs the function as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

MOST_NODES = 50_000
ROWS: Any = object()  # the length of the first axis, which a recorded function may not use
Node = tuple[Any, ...]  # ("input", column), ("constant", bytes), ("where", a, b, c) or (ufunc, types, *operands)


class Recording:
    def __init__(self, dtype: np.dtype) -> None:
        self.dtype = dtype
        self.nodes: dict[Node, int] = {}  # in order; a repeated computation is stored once

    def node(self, *node: Any) -> int:
        if len(self.nodes) > MOST_NODES:
            raise NotImplementedError("too long to record")
        return self.nodes.setdefault(node, len(self.nodes))

    def points(self, dim: int) -> Symbols:
        return Symbols(self, np.array([self.node("input", column) for column in range(dim)]), self.dtype)


def _refuse_if_errors_matter() -> None:
    """A recording would not raise, or call a handler, where `np.errstate` asks for that."""
    if not set(np.geterr().values()) <= {"ignore", "warn"}:
        raise NotImplementedError


def _pairwise(add: Callable[[Any, Any], Any], terms: list[Any]) -> Any:
    """The order in which NumPy sums a contiguous axis."""
    n = len(terms)
    if n < 8:
        return reduce(add, terms)
    if n > 128:
        half = n // 2 - n // 2 % 8
        return add(_pairwise(add, terms[:half]), _pairwise(add, terms[half:]))
    sums = [reduce(add, terms[lane : n - n % 8 : 8]) for lane in range(8)]
    while len(sums) > 1:
        sums = list(map(add, sums[::2], sums[1::2]))
    return reduce(add, terms[n - n % 8 :], sums[0])


class Symbols(NDArrayOperatorsMixin):
    """An array of shape (rows, *cells.shape). Each cell names the node that computes it."""

    def __init__(self, recording: Recording, cells: Any, dtype: Any) -> None:
        self.recording, self.cells, self.dtype = recording, np.asarray(cells), np.dtype(dtype)
        self.shape, self.ndim = (ROWS, *self.cells.shape), 1 + self.cells.ndim

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError

    # Writing in place would have to reach every view of the array.
    __array__ = __bool__ = __iter__ = __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = _refuse

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return np

    def __getitem__(self, index: Any) -> Symbols:
        index = index if isinstance(index, tuple) else (index,)
        whole = np.index_exp[:]
        if index[0] is not ... and index[:1] != whole:
            raise NotImplementedError
        cells = np.stack([self.cells, -1 - self.cells])[index]  # two rows show whether the row axis stays first
        if cells.shape[0] != 2 or not np.array_equal(cells[0], -1 - cells[1]) or np.any(cells[0] < 0):
            raise NotImplementedError
        return Symbols(self.recording, cells[0], self.dtype)

    def _operands(self, values: Any, dtypes: Any) -> list[np.ndarray]:
        """The cells of each value as its `dtypes` entry, broadcast together."""
        ndim, found = max(np.ndim(v) if not isinstance(v, Symbols) else v.ndim for v in values), []
        for value, dtype in zip(values, dtypes, strict=True):
            if isinstance(value, Symbols):
                if value.ndim != ndim:
                    raise NotImplementedError
                found.append(value.astype(dtype).cells)
                continue
            constant = np.asarray(value)
            if np.result_type(value if type(value) in (int, float) else constant, dtype) != dtype:
                raise NotImplementedError
            if dtype != self.recording.dtype or isinstance(value, np.ma.MaskedArray):
                raise NotImplementedError
            constant = constant.squeeze(0) if constant.ndim == ndim else constant
            cells = [self.recording.node("constant", entry.tobytes()) for entry in constant.astype(dtype).flat]
            found.append(np.reshape(cells, constant.shape))
        return list(np.broadcast_arrays(*found))

    def _each(self, head: Node, operands: list[np.ndarray], dtype: Any) -> Symbols:
        _refuse_if_errors_matter()
        cells = [self.recording.node(*head, *row) for row in zip(*(a.ravel().tolist() for a in operands), strict=True)]
        return Symbols(self.recording, np.array(cells, dtype=int).reshape(operands[0].shape), dtype)

    def __pow__(self, exponent: Any) -> Any:
        shortcuts = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}  # as NumPy's own operator has them
        return (
            shortcuts[exponent](self)
            if type(exponent) in (int, float) and exponent in shortcuts
            else np.power(self, exponent)
        )

    def __array_ufunc__(self, ufunc: Any, method: Any, *values: Any, **options: Any) -> Any:
        # Another library's loop may need the interpreter.
        if method != "__call__" or options or ufunc.signature or id(vars(np).get(ufunc.__name__)) != id(ufunc):
            raise NotImplementedError
        masks = all(getattr(value, "dtype", None) == np.bool_ for value in values)
        kind, real = "?" if masks else self.recording.dtype.char, self.recording.dtype.char
        if not masks and not any(getattr(value, "dtype", None) == real for value in values):
            raise NotImplementedError  # a mask times a number has a type of its own
        types = next(t for t in ufunc.types if t in (f"{kind * ufunc.nin}->{kind}", f"{kind * ufunc.nin}->?"))
        return self._each((ufunc, types), self._operands(values, [np.dtype(kind)] * ufunc.nin), types[-1])

    def _where(self, condition: Any, first: Any, second: Any) -> Symbols:
        real = self.recording.dtype
        return self._each(("where",), self._operands((condition, first, second), (np.dtype(bool), real, real)), real)

    def astype(self, dtype: Any) -> Symbols:
        if dtype == self.dtype:
            return self
        return self._where(self, 1.0, 0.0) if dtype == self.recording.dtype else self._refuse()

    def _fold(self, ufunc: Any, axis: int, keepdims: bool = False) -> Symbols:
        _refuse_if_errors_matter()
        axis = range(self.ndim)[axis] - 1
        if axis < 0 or self.dtype != self.recording.dtype:
            raise NotImplementedError
        combine = partial(self.recording.node, ufunc, f"{self.dtype.char}{self.dtype.char}->{self.dtype.char}")
        fold = _pairwise if ufunc is np.add and axis == self.cells.ndim - 1 else reduce
        cells = np.apply_along_axis(lambda terms: fold(combine, terms.tolist()), axis, self.cells)
        return Symbols(self.recording, np.expand_dims(cells, axis) if keepdims else cells, self.dtype)

    def sum(self, axis: int, *, keepdims: bool = False) -> Symbols:
        return self._fold(np.add, axis, keepdims)

    def prod(self, axis: int, *, keepdims: bool = False) -> Symbols:
        return self._fold(np.multiply, axis, keepdims)

    def min(self, axis: int, *, keepdims: bool = False) -> Symbols:
        return self._fold(np.minimum, axis, keepdims)

    def max(self, axis: int, *, keepdims: bool = False) -> Symbols:
        return self._fold(np.maximum, axis, keepdims)

    def mean(self, axis: int, *, keepdims: bool = False) -> Symbols:
        return self.sum(axis, keepdims=keepdims) / self.shape[axis]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("sum", "prod", "min", "max", "mean", "astype"):
            return getattr(args[0], name)(*args[1:], **options)
        if name == "where" and any(getattr(value, "dtype", None) == self.recording.dtype for value in args[1:]):
            return self._where(*args)
        axis = 1 if name == "column_stack" else args[1] if len(args) > 1 else options.get("axis")
        if (
            name not in ("stack", "concatenate", "column_stack")
            or axis not in (1, -1)
            or (name == "concatenate" and self.ndim == 1)
        ):
            raise NotImplementedError
        if any(part.dtype != self.dtype for part in args[0]):
            raise NotImplementedError
        return Symbols(
            self.recording, function([part.cells[None] for part in args[0]], *args[1:], **options)[0], self.dtype
        )
