"""What to tell a user whose function fails on its first call."""

from __future__ import annotations

import re

import numpy as np
from array_api_compat import is_torch_array

from ..namespaces import Array
from .outputs import POINTWISE_HINT

# PyTorch has no error classes for these, so they are known by their words.
WANTS_A_TENSOR = re.compile(r"Tensor.*numpy\.ndarray|numpy\.ndarray.*(Tensor|'(dim|to|float|unsqueeze)')", re.DOTALL)
PRECISION = re.compile(r"(?i)\b(double|float|half|bfloat16)(?:tensor)?\b")


def refuses_host_array(error: Exception) -> bool:
    """Whether CuPy met a NumPy array, or NumPy a CuPy one."""
    return "Unsupported type <class 'numpy.ndarray'>" in str(error) or "Implicit conversion to a NumPy" in str(error)


def advice(error: Exception, label: str, x: Array, is_named: bool) -> str | None:
    """For `error`, which the function `label` raised at `x`."""
    if isinstance(x, np.ndarray) and WANTS_A_TENSOR.search(str(error)):
        return _tensor_advice(label, x)
    if isinstance(error, RuntimeError) and len(set(PRECISION.findall(str(error).lower()))) > 1:
        return _precision_advice(error, label, x)
    if x.ndim != 2 or not isinstance(error, TypeError | ValueError | IndexError):
        return None
    if refuses_host_array(error):
        return (
            f"{label} mixes a NumPy array with x, which is on the GPU. Pass that array in args, "
            "or convert it once with cupy.asarray, outside the function."
        )
    if is_named:
        return f"gpude called {label} with a column of {x.shape[0]} values for each name. {POINTWISE_HINT}"
    return f"gpude called {label} with x of shape {tuple(x.shape)}, one point a row. {POINTWISE_HINT}"


def _tensor_advice(label: str, x: np.ndarray) -> str:
    if x.ndim == 1:
        return f"{label} needs a tensor, but one point is a NumPy array. Begin it with x = torch.as_tensor(x).float()."
    return f'{label} needs tensors. Pass backend="torch", with dtype="float32" unless the module is in float64.'


def _precision_advice(error: Exception, label: str, x: Array) -> str:
    given = str(x.dtype).removeprefix("torch.")
    if half := re.search(r"(?i)\b(bfloat16|half)", str(error)):
        tensor = "x" if is_torch_array(x) else "torch.as_tensor(x)"
        return f"{label} got x in {given}. Give the module {tensor}.{half[1].lower()}(); its output may stay as it is."
    other = "float32" if given == "float64" else "float64"
    return f'{label} got x in {given}, and mixes it with {other}. Pass dtype="{other}".'
