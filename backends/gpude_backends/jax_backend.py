"""JAX: the reference operations, compiled many generations to a call."""

from __future__ import annotations

import hashlib
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from threading import Lock
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .base import Backend
from .records import Array

T = TypeVar("T")
KEPT_PROGRAMS = 128
_programs: OrderedDict[Hashable, Any] = OrderedDict()
_programs_lock = Lock()


def _shapes(tree: Any) -> Hashable:
    arrays, structure = jax.tree.flatten(tree)
    return structure, tuple((array.shape, array.dtype) for array in arrays)


def _counted_loop(body: Callable[[T], T], carry: T, times: Any, unfinished: Callable[[T], Array]) -> tuple[Array, T]:
    return lax.while_loop(
        lambda both: (both[0] < times) & jnp.any(unfinished(both[1])),
        lambda both: (both[0] + 1, body(both[1])),
        (0, carry),
    )


class Program:
    """A stage that is compiled once a process for each key and shape of its inputs."""

    def __init__(self, stage: Callable[..., Any], key: Hashable) -> None:
        self.stage, self.key = stage, key

    def __call__(self, *inputs: Any) -> Any:
        name = self.key, _shapes(inputs)
        with _programs_lock:
            program = _programs.pop(name, None)
        if program is None:
            with warnings.catch_warnings():  # a state that changes shape cannot reuse its buffers
                warnings.filterwarnings("ignore", "Some donated buffers")
                program = jax.jit(self.stage, donate_argnums=0).lower(*inputs).compile()
        with _programs_lock:
            _programs[name] = program
            if len(_programs) > KEPT_PROGRAMS:
                _programs.popitem(last=False)
        return program(*inputs)


class JaxBackend(Backend):
    name = "jax"
    on_host = False
    jit_by_default = True
    temporaries = 2
    ring = 1024

    def __init__(self, dtype: str = "float64", device: int | None = None) -> None:
        super().__init__(jnp, dtype)
        devices = jax.local_devices()
        if device is not None and not 0 <= device < len(devices):
            raise ValueError(f"device={device} does not exist; JAX has devices 0 to {len(devices) - 1}")
        self._chosen = None if device is None else devices[device]
        self.device = self._chosen or jnp.empty(0).device

    @property
    def path(self) -> str:
        return f"XLA on {self.device.device_kind}"

    @contextmanager
    def scope(self) -> Iterator[None]:
        # The random streams need 64-bit integers in float32 too.
        with jax.enable_x64(True), jax.default_device(self._chosen) if self._chosen else nullcontext():
            yield

    def capacity(self) -> int | None:
        return (self.device.memory_stats() or {}).get("bytes_limit") or super().capacity()

    def to_device(self, array: np.ndarray) -> Array:
        return jax.device_put(np.array(array))

    def to_host(self, array: Array) -> np.ndarray:
        return np.array(array)

    hand_out = to_host  # outside the 64-bit scope, JAX would compute with it in float32

    def keep(self, name: Hashable, make: Callable[[], Array]) -> Array:
        return make()  # a traced value must not outlive its trace

    def take(self, array: Array, index: Array) -> Array:
        def rows(one: Array, at: Array) -> Array:
            return one.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)

        return rows(array[0], index) if len(array) == 1 else jax.vmap(rows)(array, index)

    def put_column(self, array: Array, position: Array, column: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(array, column[:, None, :], position, axis=1)

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        return lax.cond(jnp.any(needed), compute, lambda: otherwise)

    def loop(self, body: Callable[[T], T], carry: T, times: Any, unfinished: Callable[[T], Array]) -> T:
        return _counted_loop(body, carry, times, unfinished)[1]

    def settle(self, array: Array, clock: Array) -> Array:
        # XLA drops an optimization barrier before it fuses, but cannot see through a branch on the clock.
        return lax.cond(clock[0] >= 0, lambda same: same, jnp.negative, array)

    def fingerprint(self, fn: Callable[..., Any], shape: tuple[int, ...], data: Any) -> Hashable | None:
        """A hash of the traced program, so that a function whose captured values changed compiles anew."""
        try:
            text = jax.jit(lambda *arrays: fn(*arrays)).lower(jax.ShapeDtypeStruct(shape, self.dtype), data).as_text()
        except Exception:  # it runs on the host instead, where a fault of its own is raised again
            return None
        return object() if "callback" in text else hashlib.sha256(text.encode()).digest()

    def compile(self, stage: Callable[..., Any], key: Hashable) -> Program:
        return Program(stage, (key, self.device))

    def repeat(
        self, cycle: Sequence[Any], running: Callable[[Any], Array], state: Any, constants: Any, times: int
    ) -> tuple[Any, int]:
        def many(state: Any, constants: Any, times: Array) -> tuple[Array, Any]:
            def once(state: Any) -> Any:
                for program in cycle:
                    state, _ = program.stage(state, constants)
                return state

            return _counted_loop(once, state, times, running)

        key = "repeat", *(program.key for program in cycle)
        count, state = Program(many, key)(state, constants, np.int64(times))
        return state, int(count)


create = JaxBackend
