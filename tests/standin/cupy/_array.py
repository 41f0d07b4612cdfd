"""Device arrays: NumPy inside, but as strict as CuPy, and stricter where CuPy would silently wait."""

import operator
import weakref
from types import SimpleNamespace

import numpy as np

from ._state import OutOfMemoryError, State, counts, enqueue, note, transfer

WAITS = {"nonzero", "unique", "flatnonzero", "argwhere", "argpartition", "pinv", "array_equal"}
LIBRARY_CALLS = {"matmul", "dot", "tensordot", "einsum", "solve", "cholesky", "inv", "eigh", "eigvalsh", "svd"}
VIEWS = {
    "reshape",
    "transpose",
    "swapaxes",
    "broadcast_to",
    "expand_dims",
    "squeeze",
    "ravel",
    "getitem",
    "real",
    "imag",
    "flip",
    "moveaxis",
}


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, data, base=None):
        self._data, self.base, self._bytes = data, base, 0
        self.device = SimpleNamespace(id=State.device) if base is None else base.device
        self._pool = State.pool and weakref.ref(State.pool)
        if base is None:
            assert State.graph is None or State.pool, "a capture allocated from the shared pool"
            if State.live_bytes + data.nbytes > State.total_bytes:
                raise OutOfMemoryError(f"Out of memory allocating {data.nbytes:,} bytes")
            self._bytes = data.nbytes
            State.live_bytes += data.nbytes

    def __del__(self):
        State.live_bytes -= self._bytes

    shape = property(lambda self: self._data.shape)
    dtype = property(lambda self: self._data.dtype)
    ndim = property(lambda self: self._data.ndim)
    size = property(lambda self: self._data.size)
    flags = property(lambda self: self._data.flags)
    T = property(lambda self: apply("transpose", np.transpose, self))
    mT = property(lambda self: apply("swapaxes", np.swapaxes, self, -1, -2))

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[k] for k in range(len(self)))

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def get(self):
        transfer("syncs")
        return self._data.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def copy(self, order="C"):
        note("ndarray.copy")
        return apply("copy", np.array, self, order=order)

    def astype(self, dtype, copy=True):
        note("ndarray.astype")
        return self if not copy and self.dtype == dtype else apply("astype", np.ndarray.astype, self, dtype)

    def __getitem__(self, index):
        return apply(
            "gather" if _advanced(index) else "getitem",
            lambda a, i: a[i if ... in _parts(i) else (*_parts(i), ...)] if not _has_array(i) else a[i],
            self,
            index,
        )

    def __setitem__(self, index, value):
        _advanced(index)
        arrays = []
        target, index, value = unwrap((self, index, value), arrays)
        enqueue(lambda: target.__setitem__(index, value), arrays)


def _parts(index):
    return index if isinstance(index, tuple) else (index,)


def _has_array(index):
    return any(isinstance(part, np.ndarray | list) for part in _parts(index))


def _advanced(index):
    for part in _parts(index):
        if isinstance(part, list):
            transfer("uploads")
        elif isinstance(part, ndarray) and part.dtype == bool:
            transfer("syncs")
    return any(isinstance(part, ndarray | list) for part in _parts(index))


def unwrap(value, arrays):
    if isinstance(value, ndarray):
        if value.device.id != State.device:
            raise ValueError(f"The device where the array resides ({value.device.id}) is unavailable")
        arrays.append(value)
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(unwrap(entry, arrays) for entry in value)
    return value


def apply(name, function, *args, **kwargs):
    arrays = []
    args, kwargs = unwrap(args, arrays), {key: unwrap(value, arrays) for key, value in kwargs.items()}
    if name in WAITS or (name == "where" and len(args) == 1):
        transfer("syncs")
    if name in LIBRARY_CALLS and State.graph is not None:
        raise NotImplementedError("calling cuBLAS or cuSOLVER during stream capture is currently unsupported")
    launches = int(name != "empty")
    if name in ("concatenate", "stack"):
        launches = len(args[0])
        if launches > 8:
            transfer("uploads")
    if name == "take":
        kwargs["mode"] = "wrap"  # CuPy checks no index

    def compute():
        with np.errstate(all="ignore"):
            return np.asarray(function(*args, **kwargs))

    result = compute()
    if name in VIEWS and (result.size == 0 or np.may_share_memory(result, arrays[0]._data)):
        return ndarray(result, arrays[0] if arrays[0].base is None else arrays[0].base)
    out = ndarray(np.array(result))
    data = out._data
    if name == "empty":
        data.view(np.uint8)[...] = 0xFF
    elif State.graph is None:
        counts["launches"] += launches
        counts["bytes"] += data.nbytes + (data.nbytes if name == "take" else sum(a._data.nbytes for a in arrays))
    else:
        data[...] = 0  # a capture computes nothing
        enqueue(lambda: np.copyto(data, compute()), [*arrays, out])
    return out


def _operator(name, reflected=False):
    function = getattr(operator, f"__{name}__")
    return lambda self, *other: apply(name, function, *((*other, self) if reflected else (self, *other)))


def _in_place(name):
    def method(self, other):
        self[...] = getattr(self, f"__{name}__")(other)
        return self

    return method


for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
    "matmul",
]:
    setattr(ndarray, f"__{_name}__", _operator(_name))
    setattr(ndarray, f"__r{_name}__", _operator(_name, reflected=True))
    setattr(ndarray, f"__i{_name}__", _in_place(_name))
for _name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert"]:
    setattr(ndarray, f"__{_name}__", _operator(_name))
for _name in ["sum", "min", "max", "mean", "prod", "reshape"]:
    setattr(ndarray, _name, lambda self, *a, _name=_name, **k: apply(_name, getattr(np.ndarray, _name), self, *a, **k))


def export(source, namespace, prefix=""):
    """NumPy's functions as the stand-in's. Which of them CuPy has is checked from the record of calls."""

    def wrapped(name, function):
        def call(*args, **kwargs):
            note(prefix + name, args, kwargs)
            return apply(name, function, *args, **kwargs)

        return call

    names = [name for name in source.__all__ if not name.startswith("_") and name in vars(source)]
    names = [
        name
        for name in names
        if name not in ("vecdot", "isdtype", "unstack", "astype", "ndarray", "linalg", "fft") or prefix
    ]
    for name in names:
        value = getattr(source, name)
        plain = isinstance(value, type) or not callable(value) or name in ("issubdtype", "result_type", "can_cast")
        namespace.setdefault(name, value if plain else wrapped(name, value))
    namespace["__all__"] = names
