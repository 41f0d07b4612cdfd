"""PyTorch as an Array API namespace: the reference operations, on a device of the user's choice."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import array_api_compat.torch as xp
import numpy as np
import torch

from . import BackendError
from .base import Backend
from .records import Array


class TorchBackend(Backend):
    name = "torch"

    def __init__(self, dtype: str, device: Any) -> None:
        super().__init__(xp, dtype)
        self.chosen = device is not None
        self.device = _working(device)
        self.on_host = self.device.type == "cpu"
        self.least_steps = 1 if self.on_host else 32
        self.ring = 1 if self.on_host else 256

    def scope(self) -> AbstractContextManager[Any]:
        return self.device if self.chosen else nullcontext()  # as a context, a device is the default for new tensors

    def capacity(self) -> int | None:
        if self.device.type != "cuda":
            return super().capacity() if self.on_host else None
        cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return int(torch.cuda.mem_get_info(self.device)[0] + cached)

    def to_device(self, array: np.ndarray) -> Array:
        return torch.from_numpy(np.array(array, order="C")).to(self.device)

    def to_host(self, array: Array) -> np.ndarray:
        return array.detach().cpu().numpy().copy()


def create(dtype: str, device: Any) -> Backend:
    return TorchBackend(dtype, device)


def _working(device: Any) -> Any:
    """`device` as PyTorch names it, if a solve can run there. A number is a CUDA device."""
    try:
        device = torch.empty(0).device if device is None else device
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise ValueError(f"device={device!r} is not one of PyTorch's, such as 'cpu' or 'cuda:0' ({error})") from None
    if device.type == "mps":
        raise BackendError(
            "the torch backend cannot run on MPS, which lacks the float64 that even a float32 solve needs; "
            "pass device='cpu', and move x to MPS inside your function"
        )
    try:
        float(torch.zeros(1, dtype=torch.float64, device=device)[0])
    except Exception as error:  # each kind of device has its own
        raise BackendError._caused_by(error, "torch", f"{device} does not work here, so pass another device") from error
    return device
