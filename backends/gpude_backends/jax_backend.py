"""JAX: the reference operations, compiled many generations to a call."""

from __future__ import annotations

import hashlib
import re
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gpude_jit import Player, Recording
from gpude_jit.graph import Node

from . import BackendError
from .base import DATA_BLOCK_BYTES, Backend, Build, Recorded, RowFunction
from .jax_sorting import LONG_SORT, argsort_by_packing
from .recent import Recent
from .records import RUNNING, Array, Calls, Data, Tree

T = TypeVar("T")
KEPT_PROGRAMS = 128
ROUNDINGS = "rint", "floor", "ceil", "trunc"
IN_BOUNDS = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_programs: Recent[Any] = Recent(KEPT_PROGRAMS)


def _shapes(tree: Tree) -> Hashable:
    arrays, structure = jax.tree.flatten(tree)
    return structure, tuple((array.shape, array.dtype) for array in arrays)


def _counted_loop(body: Callable[[T], T], carry: T, times: Any, unfinished: Callable[[T], Array]) -> tuple[Array, T]:
    return lax.while_loop(
        lambda both: (both[0] < times) & jnp.any(unfinished(both[1])),
        lambda both: (both[0] + 1, body(both[1])),
        (0, carry),
    )


class Unshared:
    """In a key, keeps a program from all other solves, since it may hold values that no key describes."""


def _self_contained(text: str, inputs: int) -> bool:
    """Whether a lowered program's text is all that it depends on, beside the `inputs` that we pass.

    Whatever JAX keeps out of the text, be it a large constant or a mutable array, must reach the program as one more
    argument, as a resource or through a callback. A text that we cannot read counts as not self-contained.
    """
    main = re.search(r"func\.func public @main\((.*)", text)
    arguments = len(re.findall(r"%arg\d+:", main[1])) if main else -1
    return arguments == inputs and not re.search("callback|dense_resource|elided", text)


def _holds_unshared(key: Hashable) -> bool:
    return any(map(_holds_unshared, key)) if isinstance(key, tuple) else isinstance(key, Unshared)


class Program:
    """A stage that is compiled once for each key and shape of its inputs, and kept in `cache`."""

    def __init__(self, stage: Callable[..., Any], key: Hashable, cache: Recent[Any]) -> None:
        self.stage, self.key, self.cache = stage, key, cache

    def __call__(self, *inputs: Tree) -> Any:
        name = self.key, _shapes(inputs)
        _, program = self.cache.get(name)
        if program is None:
            with warnings.catch_warnings():  # a state that changes shape cannot reuse its buffers
                warnings.filterwarnings("ignore", "Some donated buffers")
                program = jax.jit(self.stage, donate_argnums=0).lower(*inputs).compile()
            self.cache.put(name, program)
        return program(*inputs)


def _narrowed(given: Any) -> Any:
    """JAX's arrays, alone or in a container, in their types of 32 bits. Anything else is left as it is."""
    if type(given) in (dict, OrderedDict):
        return type(given)({name: _narrowed(entry) for name, entry in given.items()})
    if type(given) is tuple or (isinstance(given, tuple) and hasattr(given, "_fields")):
        return tuple.__new__(type(given), map(_narrowed, given))
    if isinstance(given, jax.Array) and given.dtype in (np.float64, np.int64):
        return given.astype(np.float32 if given.dtype == np.float64 else np.int32)
    return given


def _in_32_bit_mode(function: Callable[..., Any], x: Any, *others: Any) -> Any:
    x = _narrowed(x)  # a named permutation's columns are int64
    with jax.enable_x64(False):
        return function(x, *others)


class _BlamingTheMode:
    """If a function fails at once in 64-bit mode, but works without it, its error gets a note that says so."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.has_worked = function, False

    def __call__(self, *inputs: Any) -> Any:
        try:
            value = self.function(*inputs)
        except Exception as error:
            if not self.has_worked and self._works_in_32_bit_mode(inputs):
                error.add_note(
                    "This function works in JAX's default 32-bit mode, but a float64 solve turns 64-bit mode on. Pass "
                    "dtype='float32', or call jax.config.update('jax_enable_x64', True) before you make its arrays."
                )
                error._has_gpude_advice = True  # type: ignore[attr-defined]
            raise
        self.has_worked = True
        return value

    def _works_in_32_bit_mode(self, inputs: tuple[Any, ...]) -> bool:
        """Only traced, so that a function which failed by chance, or for another reason, is not run again."""

        def works(x64: bool) -> bool:
            x, *others = inputs if x64 else _narrowed(inputs)
            try:
                with jax.enable_x64(x64):
                    jax.eval_shape(lambda x: self.function(x, *others), x)
            except Exception:
                return False
            return True

        return works(False) and not works(True)


def _in_a_loop(fn: Callable[[Array], Array], rows: int, blocks: int) -> Array:
    """(outputs, rows), from `fn` on each block's indices. It is traced once, so the last block repeats the last row."""
    size = -(-rows // blocks)
    parts = lax.map(lambda start: fn(jnp.minimum(start + jnp.arange(size), rows - 1)), jnp.arange(0, rows, size))
    return jnp.moveaxis(parts, 0, 1).reshape(parts.shape[1], -1)[:, :rows]


class _JaxPlayer(Player):
    xp = jnp

    def apply(self, node: Node, operation: Callable[..., Array], operands: list[Array]) -> Array:
        """XLA would multiply by a divisor's reciprocal. That rounds otherwise, and whole numbers make exact ties."""
        if node.detail == "divide" and self._has_whole_numbers:
            operands = [operands[0], jnp.where(jnp.isnan(operands[0]), jnp.nan, operands[1])]
        return operation(*operands)

    @cached_property
    def _has_whole_numbers(self) -> bool:
        return any(node.detail in ROUNDINGS or node.dtype.kind == "i" for node in self.recording.nodes)

    def repeat(self, goes_on: Callable[[Any], Array], turn: Callable[[Any], Any], state: Any) -> Any:
        return lax.while_loop(goes_on, turn, state)

    def put(self, array: Array, places: Array, values: Array) -> Array:
        if places.shape[:2] == (1, 1):
            return array.at[:, :, places[0, 0]].set(values, **IN_BOUNDS, unique_indices=True)
        runs, rows, _ = jnp.indices(array.shape, sparse=True)
        return array.at[runs, rows, places].set(values, **IN_BOUNDS, unique_indices=True)

    def take(self, array: Array, places: Array) -> Array:
        if places.shape[:2] == (1, 1):
            return array.at[:, :, places[0, 0]].get(**IN_BOUNDS)
        return super().take(array, places)


class JaxRows(Recorded):
    path = "part of XLA's program"

    def __init__(self, recording: Recording, data: Sequence[Array]) -> None:
        self._recording, self.arrays, self.fingerprint = recording, tuple(data), recording.digest

    def evaluate(self, ops: Any, x: Array, arrays: Sequence[Array], status: Array | None = None) -> Array:
        """In blocks, since XLA may store any of the recording's arrays for all the points that it is given."""
        runs, rows, dim = x.shape
        calls = Calls(
            instance_bytes=self._recording.largest * x.dtype.itemsize if arrays or self._recording.has_loops else 0
        )
        blocks = -(-runs * rows // calls.rows_within(runs * rows, DATA_BLOCK_BYTES))
        if blocks == 1:
            return jnp.permute_dims(_JaxPlayer(self._recording).play([x, *arrays]), (2, 0, 1))

        def block(at: Array) -> Array:
            inputs = [x.reshape(-1, 1, dim)[at], *(array[at // rows] for array in arrays)]
            return _JaxPlayer(self._recording).play(inputs)[:, 0].T

        return _in_a_loop(block, runs * rows, blocks).reshape(-1, runs, rows)


class JaxBackend(Backend):
    name = "jax"
    on_host = False
    jit_by_default = can_repeat = has_replayed = True
    temporaries = 2
    ring = 1024

    def __init__(self, dtype: str = "float64", device: int | None = None) -> None:
        super().__init__(jnp, dtype)
        self._own_programs: Recent[Any] = Recent(KEPT_PROGRAMS)
        self._users_x64 = bool(jax.config.jax_enable_x64)
        self._has_traced_float32 = False
        try:
            devices = jax.local_devices()
        except Exception as error:  # for a platform without a device, a bare AssertionError
            remedy = f"check JAX_PLATFORMS (now {jax.config.jax_platforms!r}) and that jaxlib's plugin is installed"
            raise BackendError._caused_by(error, "jax", remedy) from error
        if device is not None and not 0 <= device < len(devices):
            raise ValueError(f"device={device} does not exist; JAX has devices 0 to {len(devices) - 1}")
        self._chosen = None if device is None else devices[device]
        self.device = self._chosen or jnp.empty(0).device

    @property
    def path(self) -> str:
        return f"XLA on {self.device.device_kind}"

    @property
    def is_on_cpu(self) -> bool:
        return self.device.platform == "cpu"

    @contextmanager
    def scope(self) -> Iterator[None]:
        with (
            jax.enable_x64(True),  # the random streams need 64-bit integers in float32 too
            jax.default_device(self._chosen) if self._chosen else nullcontext(),
            # A program's own debugging settings would refuse the methods' broadcasts, infinities and compiled loops.
            jax.disable_jit(False),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.transfer_guard("allow"),
        ):
            yield

    def as_outside(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A float64 solve has asked for 64-bit mode. In a float32 one, only the solver's own code has it."""
        if self._users_x64:
            return function
        return partial(_in_32_bit_mode, function) if self.host_dtype == np.float32 else _BlamingTheMode(function)

    def data_type(self, dtype: np.dtype) -> np.dtype:
        if self.host_dtype == np.float64:
            return super().data_type(dtype)
        with jax.enable_x64(self._users_x64):
            return jax.dtypes.canonicalize_dtype(dtype)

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
            return one.at[at].get(**IN_BOUNDS)

        return rows(array[0], index) if len(array) == 1 else jax.vmap(rows)(array, index)

    def argsort(self, values: Array) -> Array:
        if self.is_on_cpu and values.shape[1] >= LONG_SORT:
            return argsort_by_packing(values)
        return super().argsort(values)

    def put_column(self, array: Array, position: Array, column: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(array, column[:, None, :], position, axis=1)

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        return lax.cond(jnp.any(needed), compute, lambda: otherwise)

    def loop(self, body: Callable[[T], T], carry: T, times: Any, unfinished: Callable[[T], Array]) -> T:
        return _counted_loop(body, carry, times, unfinished)[1]

    def materialise(self, array: Array, clock: Array) -> Array:
        # XLA drops an optimization barrier before it fuses, but cannot see through a branch on the clock.
        return lax.cond(clock[0] >= 0, lambda same: same, jnp.negative, array)

    def map_rows(self, fn: RowFunction, blocks: Sequence[slice], outputs: int | None, pure: bool) -> Array:
        if len(blocks) == 1:
            return self.gather_blocks(fn(blocks[0]))
        # Reading each block waits for it, so that few are in memory; and XLA would compile a join of so many arrays.
        return self.to_device(np.concatenate([self.to_host(self.gather_blocks(fn(block))) for block in blocks], axis=1))

    def map_rows_in_stage(self, fn: RowFunction, blocks: Sequence[slice], outputs: int | None) -> Array:
        if len(blocks) == 1:
            return self.gather_blocks(fn(blocks[0]))
        return _in_a_loop(lambda at: self.gather_blocks(fn(at)), blocks[-1].stop, len(blocks))

    def fingerprint(self, fn: Callable[..., Any], shape: tuple[int, ...], data: Data) -> Hashable | None:
        """A hash of the traced program, so that a function whose captured values changed compiles anew."""
        inputs = jax.ShapeDtypeStruct(shape, self.dtype), data
        try:
            text = jax.jit(lambda *arrays: fn(*arrays), keep_unused=True).lower(*inputs).as_text()
        except Exception:  # it runs on the host instead, where a fault of its own is raised again
            return None
        self._has_traced_float32 = "f32>" in text
        if not _self_contained(text, len(jax.tree.leaves(inputs))):
            return Unshared()
        return hashlib.sha256(text.encode()).digest()

    @property
    def traced_eps(self) -> float:
        return float(np.finfo(np.float32 if self._has_traced_float32 else self.host_dtype).eps)

    def load(self, recording: Any, data: Sequence[np.ndarray], points: np.ndarray) -> Recorded:
        return JaxRows(recording, list(map(self.to_device, data)))

    def compile(self, build: Build, key: Hashable, is_recorded: bool = False) -> Program:
        return self._program(build(self), key)

    def _program(self, stage: Callable[..., Any], key: Hashable) -> Program:
        return Program(stage, (key, self.device), self._own_programs if _holds_unshared(key) else _programs)

    def repeat(
        self, cycle: Sequence[Any], status: Callable[[Tree], Array], state: Tree, constants: Tree, times: int
    ) -> tuple[Tree, int]:
        def many(state: Tree, constants: Tree, times: Array) -> tuple[Array, Any]:
            def once(state: Tree) -> Any:
                for program in cycle:
                    state, _ = program.stage(state, constants)
                return state

            return _counted_loop(once, state, times, lambda state: status(state) == RUNNING)

        key = "repeat", *(program.key for program in cycle)
        count, state = self._program(many, key)(state, constants, np.int64(times))
        return state, int(count)


create = JaxBackend
