"""Where gpude runs. Private: import `gpude.backends` instead."""

from __future__ import annotations

from difflib import get_close_matches
from importlib import import_module
from typing import Any, NamedTuple

from .base import Backend
from .records import Namespace


class Source(NamedTuple):
    module: str  # within this package, with a `create(dtype, device)`
    installation: str = ""


BACKENDS = {
    "numpy": Source("host.backend"),
    "cupy": Source(
        "cuda.backend", "in gpude's folder, run pip install '.[cuda12]' or '.[cuda13]', to match your NVIDIA driver"
    ),
    "jax": Source("jax_backend", "in gpude's folder, run pip install '.[jax]'"),
}
# These are opened only by name: they are slow to import, and have no kernels for `gpude check` to try.
NAMESPACES = {"torch": Source("torch_backend", "run pip install torch")}


class BackendError(RuntimeError):
    """A backend cannot start on this machine."""

    @classmethod
    def _caused_by(cls, error: Exception, backend: str, remedy: str) -> BackendError:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        reason = "it is not installed" if isinstance(error, ImportError) and error.name == backend else lines[0]
        return cls(f"the {backend} backend cannot start ({reason}); {remedy}")


def open_backend(backend: Any, dtype: str = "float64", device: Any = None) -> Backend:
    """A backend by name, or the reference on an Array API namespace."""
    if not isinstance(backend, str):
        return _on_namespace(backend, dtype, device)
    if backend == "auto":
        try:
            return open_backend("cupy", dtype, device)
        except BackendError:
            return open_backend("numpy", dtype)
    sources = BACKENDS | NAMESPACES
    if backend not in sources:
        names = ["auto", *sources]
        near = get_close_matches(backend.lower(), names, 1)
        hint = f"did you mean {near[0]!r}? The backends are" if near else "the backends are"
        raise ValueError(f"unknown backend {backend!r}; {hint} {', '.join(names)}")
    try:
        module = import_module(f"{__name__}.{sources[backend].module}")
    except Exception as error:  # a broken installation can fail in any way
        raise BackendError._caused_by(error, backend, sources[backend].installation) from error
    return module.create(dtype, device)


def _on_namespace(xp: Namespace, dtype: str, device: Any) -> Backend:
    import array_api_compat

    if not all(hasattr(xp, name) for name in ("asarray", "zeros", dtype)):
        raise TypeError(f"backend must be a name, such as 'numpy' or 'jax', or an Array API namespace, not {xp!r}")
    if array_api_compat.is_jax_namespace(xp):  # needs its 64-bit scope
        return open_backend("jax", dtype, device)
    if array_api_compat.is_cupy_namespace(xp):  # must not be polled as if it were the host
        return open_backend("cupy", dtype, device)
    if array_api_compat.is_torch_namespace(xp):
        return open_backend("torch", dtype, device)
    if device is not None:
        raise ValueError("device= needs CuPy, JAX or PyTorch; any other namespace runs on its default device")
    return Backend(array_api_compat.array_namespace(xp.zeros(1)), dtype)
