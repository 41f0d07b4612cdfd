"""Stand-ins for NumPy arrays, which record what is done to them. Whatever is not understood raises."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .graph import Shape, Unrecordable, View, current
from .indexing import assigned, picked
from .primitives import Operand, apply, cast, concat
from .views import broadcast, constant, indexed, known

MOST_OBJECTS = 2000  # in an array of single symbols, whose every operation is a node each


class Symbol:
    """An array whose contents are a view of a node. One that is a slice of another sees what is written to that."""

    __slots__ = ("_derive", "_key", "_parent", "_seen", "_view")
    __hash__ = None  # type: ignore[assignment]
    device = "cpu"
    _derive: Callable[[View], View]
    _key: Any
    _seen: View  # the parent's, when this one's was derived
    namespace: ClassVar[Any] = None  # namespace.py sets this
    functions: ClassVar[dict[str, Callable[..., Any]]] = {}  # by NumPy's names; `functions.offered` fills this

    def __init__(self, view: View) -> None:
        self._view = view
        self._parent: Symbol | None = None

    def derived(self, derive: Callable[[View], View], key: Any = None) -> Symbol:
        """What NumPy calls a view. Only one that has a `key` can be written to."""
        seen = self.view
        child = Symbol(derive(seen))
        child._parent, child._derive, child._key, child._seen = self, derive, key, seen
        return child

    @property
    def view(self) -> View:
        if self._parent is not None and (now := self._parent.view) is not self._seen:
            self._view, self._seen = self._derive(now), now
        return self._view

    def overwrite(self, value: View) -> Symbol:
        value = broadcast(cast(value, self.dtype), self.shape)
        if self._parent is None:
            self._view = value
        elif self._key is None:
            raise Unrecordable("it writes to a transposed or reshaped array")
        else:
            self._parent[self._key] = Symbol(value)
        return self

    @property
    def shape(self) -> Shape:
        return self._view.shape

    @property
    def ndim(self) -> int:
        return len(self._view.shape)

    @property
    def size(self) -> int:
        return self._view.size

    @property
    def dtype(self) -> np.dtype:
        return self._view.node.dtype

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        key = _read_key(key)
        if any(isinstance(part, View) for part in key):
            return Symbol(picked(self.view, key))
        part = self.derived(partial(indexed, key=key), key)
        if part.shape:
            return part
        value = known(part.view)  # one element is a copy
        return Symbol(part.view) if value is None else value[()]

    def __setitem__(self, key: Any, value: Any) -> None:
        if is_known((self, key, value)):
            array = np.array(self)
            array[revealed(key)] = revealed(value)
            self.overwrite(constant(array))
        else:
            self.overwrite(assigned(self.view, _read_key(key), view_of(value)))

    def _values(self, deed: str) -> np.ndarray:
        values = known(self.view)
        if values is None:
            raise Unrecordable(deed)
        return values

    def __bool__(self) -> bool:
        return bool(self._values("it branches on a value that depends on x; use np.where"))

    def __float__(self) -> float:
        return float(self._values("it needs a Python float where a value depends on x"))

    def __index__(self) -> int:
        return self._values("it needs a Python int where a value depends on x").__index__()

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if known(self.view) is not None or dtype not in (None, object) or self.size > MOST_OBJECTS:
            return np.array(self._values("it needs a real NumPy array where values depend on x"), dtype)
        objects = np.empty(self.shape, object)
        for place in np.ndindex(self.shape):
            objects[place] = self[place]
        return objects

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return self.namespace

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if is_known(inputs) and (out is None or not isinstance(out[0], Symbol)):
            return _at_once(getattr(ufunc, method), inputs, options if out is None else {"out": out, **options})
        if method != "__call__" or ufunc.signature:
            name = ufunc.__name__ if method == "__call__" else f"ufunc.{method}"
            result = self._function(name)(*(inputs if method == "__call__" else (ufunc, *inputs)), **options)
        elif options:
            raise Unrecordable(f"it passes {', '.join(options)} to {ufunc.__name__}")
        else:
            result = Symbol(apply(ufunc, *map(operand_of, inputs)))
        # A real array cannot take the result, but `total += x` goes on with what is returned.
        return out[0].overwrite(result.view) if out and isinstance(out[0], Symbol) else result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = ".".join([*function.__module__.split(".")[1:2], function.__name__])
        if is_known((args, tuple(options.values()))) and not (name in self.functions and name.endswith("_like")):
            return _at_once(function, args, options)
        return self._function(name)(*args, **options)

    def _function(self, name: str) -> Callable[..., Any]:
        if name not in self.functions:
            raise Unrecordable(f"it calls {name}")
        return self.functions[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if f"ndarray.{name}" in self.functions:
            method = partial(self.functions[f"ndarray.{name}"], self)
            return method if callable(getattr(np.ndarray, name)) else method()
        if isinstance(vars(np).get(name), np.ufunc):  # as NumPy asks of each entry of an array of objects
            return partial(vars(np)[name], self)
        if not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._values(f"it uses .{name}"), name)

    def __pow__(self, exponent: Any) -> Any:
        shortcuts = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}  # as NumPy's own operator has them
        if type(exponent) in (int, float) and exponent in shortcuts and self.dtype.kind == "f":
            return shortcuts[exponent](self)
        return np.power(self, exponent)

    def __divmod__(self, divisor: Any) -> Any:
        return np.floor_divide(self, divisor), np.remainder(self, divisor)

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits) if digits is not None else np.rint(self).astype(int)  # type: ignore[call-overload]


def _define_operators() -> None:
    def forward(ufunc: Any) -> Callable[..., Any]:
        if ufunc.signature:
            return lambda *operands: ufunc(*operands)

        def operator(*operands: Any) -> Any:
            if current.get(None) is None:  # a constant that outlived its recording, in a user's cache
                return ufunc(*revealed(operands))
            return Symbol(apply(ufunc, *map(operand_of, operands)))

        return operator

    def reflected(operator: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, other: operator(other, self)

    def in_place(name: str) -> Callable[..., Any]:
        def operator(self: Symbol, other: Any) -> Any:
            result = getattr(self, name)(other)
            return self.overwrite(view_of(result)) if self.shape else result  # a NumPy scalar never changes

        return operator

    arithmetic = {
        "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "floordiv": np.floor_divide,
        "mod": np.remainder, "pow": np.power, "matmul": np.matmul, "and": np.bitwise_and, "or": np.bitwise_or,
        "xor": np.bitwise_xor, "lshift": np.left_shift, "rshift": np.right_shift,
    }  # fmt: skip
    others = {
        "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal,
        "ne": np.not_equal, "neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert,
    }  # fmt: skip
    for name, ufunc in (arithmetic | others).items():
        if name != "pow":
            setattr(Symbol, f"__{name}__", forward(ufunc))
        if name in arithmetic:
            setattr(Symbol, f"__r{name}__", reflected(forward(ufunc)))
            setattr(Symbol, f"__i{name}__", in_place(f"__{name}__"))


_define_operators()


def is_known(value: Any) -> bool:
    """Whether nothing in `value` depends on an input."""
    if isinstance(value, Symbol):
        return known(value.view) is not None
    if isinstance(value, np.ndarray):
        return value.dtype != object
    return all(map(is_known, value)) if isinstance(value, list | tuple) else True


def revealed(value: Any) -> Any:
    """`value`, which is known, with real arrays."""
    if isinstance(value, Symbol):
        return known(value.view)
    return type(value)(map(revealed, value)) if type(value) in (list, tuple) else value


def hidden(value: Any) -> Any:
    """An array of numbers as a symbol, which can then be indexed by others, and written to."""
    if type(value) is np.ndarray and value.ndim and current.get(None) is not None:
        try:
            return Symbol(constant(value))
        except Unrecordable:
            return value
    return value


def _at_once(function: Callable[..., Any], args: Any, options: dict[str, Any]) -> Any:
    return hidden(function(*revealed(tuple(args)), **{name: revealed(value) for name, value in options.items()}))


def view_of(value: Any) -> View:
    """Of a symbol, an array, a number, or nested lists of them."""
    if isinstance(value, Symbol):
        return value.view
    if type(value) is np.ndarray and value.dtype == object:
        return view_of(value.tolist())
    if isinstance(value, list | tuple) and not is_known(value):
        return concat([indexed(view_of(entry), (None,)) for entry in value], 0)
    if type(value) is not np.ndarray and not isinstance(value, int | float | np.generic | list | tuple | range):
        raise Unrecordable(f"it computes with a {type(value).__name__}")
    return constant(np.asarray(revealed(value)))


def operand_of(value: Any) -> Operand:
    return value if type(value) in (int, float) else view_of(value)


def _read_key(key: Any) -> tuple[Any, ...]:
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(
        view_of(part) if isinstance(part, Symbol | np.ndarray | list | tuple | range) else part for part in parts
    )
