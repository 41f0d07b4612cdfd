"""Pure NumPy functions as a tape of NumPy's own inner loops, run block by block on all threads.

Blocks stay in cache and Python is not involved, yet every operation rounds as it does in NumPy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .symbols import Node, Recording, Symbols

WHERE, LOOP = 0, 5
OWN_LOOPS = {np.add: 1, np.subtract: 2, np.multiply: 3, np.square: 4}  # the numbers of kernels/host_tape.h


def _operands(node: Node) -> tuple[int, ...]:
    return () if node[0] in ("input", "constant") else node[1:] if node[0] == "where" else node[2:]


def _depth_first(nodes: list[Node], outputs: list[int]) -> list[int]:
    """The operations that the outputs need, each as late as it can be, so that few values are alive at once."""
    order: dict[int, None] = {}
    stack = outputs[::-1]
    while stack:
        waiting = [a for a in _operands(nodes[stack[-1]]) if a not in order and _operands(nodes[a])]
        if waiting:
            stack.append(waiting[0])
        else:
            order[stack.pop()] = None
    return [node for node in order if _operands(nodes[node])]


class Tape:
    """Slots are columns of a block: first the variables, then the constants, then reused temporaries."""

    def __init__(self, extension: Any, kernels: Any, recording: Recording, outputs: list[int], dim: int) -> None:
        nodes = list(recording.nodes)
        constants = [number for number, node in enumerate(nodes) if node[0] == "constant"]
        slot = {number: position for position, number in enumerate([*range(dim), *constants])}
        order = _depth_first(nodes, outputs)
        last_use = {a: number for number in order for a in _operands(nodes[number])} | dict.fromkeys(outputs)
        self.slots, fixed = len(slot), len(slot)
        free: list[int] = []
        program = []
        for number in order:
            node, operands = nodes[number], _operands(nodes[number])
            if not free:
                free.append(self.slots)
                self.slots += 1
            slot[number] = free.pop()
            if node[0] == "where":
                head = [WHERE, 0, 0, 0, 0]
            else:
                ufunc, types = node[:2]
                code = OWN_LOOPS.get(ufunc, LOOP) if "?" not in types else LOOP
                sizes = np.dtype(types[0]).itemsize, np.dtype(types[-1]).itemsize
                head = [code, *extension.inner_loop(ufunc, ufunc.types.index(types)), *sizes]
            inputs = [slot[a] for a in operands]
            program.append([*head, len(inputs), slot[number], *(inputs * 3)[:3]])
            free += [slot[a] for a in set(operands) if last_use[a] == number and slot[a] >= fixed]
        self.kernels, self.dim = kernels, dim
        self.program = np.array(program, np.int64)
        self.constants = np.frombuffer(b"".join(nodes[number][1] for number in constants), recording.dtype)
        self.outputs = np.array([slot[number] for number in outputs], np.int64)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(outputs, rows) from (rows, D)."""
        rows, length = len(x), len(self.program)
        block = 64 if self.slots > 400 else 128
        out = np.empty((len(self.outputs), rows), x.dtype)
        self.kernels.run_tape(
            -(-rows // block),
            block * (length + self.dim) // 8,
            out=out,
            x=x,
            rows=rows,
            dim=self.dim,
            block=block,
            slots=self.slots,
            program=self.program,
            length=length,
            constants=self.constants,
            constant_count=len(self.constants),
            outputs=self.outputs,
            output_count=len(self.outputs),
        )
        return out


def record(
    extension: Any, kernels: Any, fn: Callable[[Any], Iterable[Any]], x: np.ndarray, expected: np.ndarray
) -> Tape | None:
    """`fn`, which yields arrays (rows,) or (rows, k), as a tape; None unless that gives `expected` at `x` exactly."""
    recording, dim = Recording(x.dtype), x.shape[1]
    try:
        parts: list[Symbols] = list(fn(recording.points(dim)))
        if any(part.dtype != x.dtype for part in parts):
            return None
        tape = Tape(
            extension, kernels, recording, [cell for part in parts for cell in part.cells.ravel().tolist()], dim
        )
    except Exception:  # the function has just run on real arrays, so the fault is the recording's
        return None
    return tape if np.array_equal(tape(x), expected, equal_nan=True) else None
