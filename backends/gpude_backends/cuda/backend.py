"""CuPy: the kernel source through RawKernel, and steps replayed as CUDA graphs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import array_api_compat.cupy as xp
import cupy
import numpy as np

from .. import BackendError
from ..base import Backend, Build, Recorded, RowFunction, Stage
from ..records import Array, Calls, Load
from ..selfcheck import OPERATIONS, compiles_truly, mismatches
from .arena import ThriftyArena
from .generated import DeviceRows, GeneratedStep, Residence
from .graphs import Graphs, capture, fft_plan_use
from .launch import Kernels, compiling
from .operations import DeviceKernels

# A function gets at most this many numbers at once: enough to hide a launch, and a bound on its temporaries.
BLOCK_NUMBERS = 1 << 22
# A block has at most this share of the data, so that a function may hold eight such arrays within two copies of them.
DATA_SHARE = 1 / 4
LEAST_DATA_BYTES = 1 << 18  # that a block may have in any case: smaller ones would be all launches
# Arrays of its input's size that a function holds at once: 3 if it works on whole rows, under 2 if on columns.
FUNCTION_COPIES = 2.3
ROOM_FOR_GRAPHS = 4  # times the plain peak: the graphs' arenas, and a plain step beside them to check them
LOCAL_SHARE = 0.25  # of the memory that a solve leaves free. No more, since the driver keeps it until the process ends.


class KernelBackend(DeviceKernels):
    """The hot operations as CUDA kernels, unchecked."""

    name = "cupy"
    on_host = False

    def __init__(self, dtype: str) -> None:
        super().__init__(xp, dtype)
        self.kernels = Kernels(dtype)

    def to_device(self, array: np.ndarray) -> Array:
        return cupy.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)


GENERATED = "generated code"


def _faults(operation: str, dtype: str, device: int) -> list[str]:
    if operation != GENERATED:
        return mismatches(KernelBackend(dtype), [operation])
    ops = CupyBackend(dtype, device)
    is_true = compiles_truly(ops, lambda build: GeneratedStep(ops, build, GENERATED, build(ops), lambda _: True))
    return [] if is_true else [operation]


@cache
def kernel_agrees(operation: str, dtype: str, device: int) -> bool:
    """Compares an operation's kernels, or `GENERATED` ones, with the reference, once for each precision and device."""
    try:
        with compiling():
            problem = ", ".join(_faults(operation, dtype, device))
    except MemoryError:
        raise
    except Exception as error:  # compiler and driver errors have no common base
        problem = f"{operation}, with {type(error).__name__}: {error}"
    if problem:
        warnings.warn(
            f"a CUDA kernel of gpude failed its self-check ({problem}), so slower Array API code does its work. "
            "Please report the output of `gpude check --backend cupy`.",
            RuntimeWarning,
            stacklevel=2,
        )
    return not problem


def _checked_on_first_use(name: str) -> Callable[..., Any]:
    def operation(self: CupyBackend, *arguments: Any, **options: Any) -> Any:
        source = KernelBackend if kernel_agrees(name, self.host_dtype.name, self.device) else Backend
        return getattr(source, name)(self, *arguments, **options)

    return operation


class CupyBackend(KernelBackend):
    least_steps = 32

    def __init__(self, dtype: str, device: int) -> None:
        super().__init__(dtype)
        self.device = device
        self.graphs, self.residence = Graphs(), Residence()
        self._source, self._thrifty = cupy.cuda.get_allocator(), ThriftyArena()
        self._fft_plans = fft_plan_use()
        self._expected_share = 0.0

    @property
    def path(self) -> str:
        return f"CUDA kernels on {cupy.cuda.runtime.getDeviceProperties(self.device)['name'].decode()}"

    @contextmanager
    def scope(self) -> Iterator[None]:
        try:
            with cupy.cuda.Device(self.device), cupy.cuda.using_allocator(self._allocate):
                yield
        except cupy.cuda.memory.OutOfMemoryError as error:
            raise MemoryError(
                f"GPU {self.device} ran out of memory ({error}); lower pop_size or runs, or use dtype='float32'"
            ) from error

    def _allocate(self, size: int) -> Any:
        """When memory runs out, the graphs go first."""
        if self.graphs.enabled:
            try:
                return self._source(size)
            except MemoryError:
                self.graphs.drop()
        return self._thrifty.allocate(size)

    def release(self) -> None:
        super().release()
        self.residence = Residence()
        self.graphs.drop()
        with cupy.cuda.Device(self.device):
            self._thrifty.trim()

    def capacity(self) -> int:
        pool = cupy.get_default_memory_pool()
        free = cupy.cuda.Device(self.device).mem_info[0] + pool.free_bytes()
        return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)

    def _function_numbers(self, load: Load) -> float:
        temporaries = max(FUNCTION_COPIES * load.dim - (load.outputs - 1), load.outputs)
        return self.block_rows(load.calls, load.rows, load.dim) * (temporaries + load.calls.copies_input * load.dim)

    def spare_bytes(self) -> int:
        """What the driver may take for the local arrays of generated kernels, beside the solve's own arrays."""
        return int(cupy.cuda.Device(self.device).mem_info[0] * (1 - self._expected_share) * LOCAL_SHARE)

    def expect(self, share: float) -> None:
        self._expected_share = share
        if share * ROOM_FOR_GRAPHS > 1:
            self.graphs.drop()

    def load(self, recording: Any, data: Sequence[np.ndarray], points: np.ndarray) -> Recorded:
        return DeviceRows(self, recording, data, points)

    def compile(self, build: Build, key: Hashable, is_recorded: bool = False) -> Stage:
        plain = self.graphs.wrap(build(self))
        return GeneratedStep(self, build, key, plain, self._trusts) if is_recorded else plain

    def _trusts(self, operations: Iterable[str]) -> bool:
        return all(kernel_agrees(name, self.host_dtype.name, self.device) for name in (GENERATED, *operations))

    def rehearse(self, evaluate: Callable[[], Array]) -> None:
        if not self.fuses:
            return
        try:
            if fft_plan_use() != self._fft_plans:
                raise NotImplementedError("they take a Fourier transform")
            capture(evaluate)
        except Exception as error:  # they may break any rule of capture
            self.graphs.fail("the functions run", f"capture failed with {type(error).__name__}: {error}")

    @property
    def fuses(self) -> bool:
        return self.graphs.enabled and not self.graphs.faulty

    @property
    def has_replayed(self) -> bool:
        return self.graphs.has_replayed

    def block_rows(self, calls: Calls, rows: int, dim: int, pure: bool = False) -> int:
        """Short records may also take as much room as the batch's points, which the solve holds several times."""
        size = self.host_dtype.itemsize
        room = max(int(DATA_SHARE * calls.data_bytes), rows * dim * size, LEAST_DATA_BYTES)
        return calls.rows_within(min(rows, max(1, BLOCK_NUMBERS // dim)), min(room, BLOCK_NUMBERS * size))

    def map_rows(self, fn: RowFunction, blocks: Sequence[slice], outputs: int | None, pure: bool) -> Array:
        head = self.gather_blocks(fn(blocks[0])) if outputs is None else None
        if head is not None and len(blocks) == 1:
            return head
        first = blocks[0].start
        out = xp.empty((outputs if head is None else len(head), blocks[-1].stop - first), dtype=self.dtype)
        if head is not None:
            out[:, : head.shape[1]] = head
        for block in blocks if head is None else blocks[1:]:
            at = 0
            for part in fn(block):
                out[at : at + len(part), block.start - first : block.stop - first] = part
                at += len(part)
        return out

    def gather_blocks(self, blocks: Iterable[Array]) -> Array:
        parts = [block.astype(self.dtype) for block in blocks]
        while len(parts) > 1:  # CuPy uploads a table of pointers to join more than eight arrays at once
            parts = [cupy.concatenate(parts[at : at + 8]) for at in range(0, len(parts), 8)]
        return parts[0]


for _name in OPERATIONS:
    setattr(CupyBackend, _name, _checked_on_first_use(_name))


def _remedy(error: Exception) -> str:
    if isinstance(error, MemoryError) or "OutOfMemory" in str(error) or "MemoryAllocation" in str(error):
        return "free some of the GPU's memory (nvidia-smi shows what holds it), or choose another with device="
    if isinstance(error, OSError):
        return "set CUPY_CACHE_DIR to a folder that you may write to"
    if isinstance(error, cupy.cuda.compiler.CompileException):
        return "for a card older than Turing, such as the V100, install gpude's cuda12 extra whatever the driver"
    return "check the NVIDIA driver with nvidia-smi and that gpude's cuda12 or cuda13 extra matches it"


def create(dtype: str, device: int | None) -> Backend:
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        device = cupy.cuda.runtime.getDevice() if device is None else device
        if 0 <= device < count:
            with cupy.cuda.Device(device), compiling():
                cupy.asnumpy(cupy.zeros(1) + 1)  # needs the compiler and its headers as well as the driver
                return CupyBackend(dtype, device)
    except Exception as error:  # the driver, the compiler and the file system each have their own
        raise BackendError._caused_by(error, "cupy", f"{_remedy(error)}; or use backend='numpy'") from error
    raise ValueError(f"device={device} does not exist; this machine has GPUs 0 to {count - 1}")
