"""Refuses a solve that cannot fit, before it starts."""

from __future__ import annotations

from gpude_backends.base import Backend
from gpude_backends.records import Calls, Load

from ..algorithms._parts.step import Shape
from .options import Options


def peak_bytes(ops: Backend, options: Options, shape: Shape, calls: Calls) -> int:
    """An estimate of the memory that a solve needs."""
    method, runs = options.method, len(options.run_numbers)
    rows = max(method.oversample, method.views(shape)) * shape.size
    outputs = 1 + shape.n_ineq + shape.n_eq
    load = Load(runs * shape.size, method.footprint(shape), runs * rows, shape.dim, outputs, calls)
    return ops.peak_bytes(load)


class MemoryCheck:
    """Holds estimates against the memory that was free when it was made."""

    def __init__(self, ops: Backend, options: Options, calls: Calls) -> None:
        self.ops, self.options, self.calls = ops, options, calls
        self.free = ops.capacity()

    def refuse_if_too_large(self, shape: Shape) -> None:
        ops, options, free = self.ops, self.options, self.free
        if free is None:
            return
        needed = peak_bytes(ops, options, shape, self.calls)
        if needed > free:
            size = self.calls.data_bytes
            data = f" and {size / 1e9:,.2f} GB of data" if size else ""
            kind = "island" if shape.is_island else "run"
            remedy = f"lower pop_size or {kind}s" + ", or use dtype='float32'" * (options.dtype == "float64")
            remedy = "solve fewer instances of data at a time" if 2 * size > needed else remedy
            raise MemoryError(
                f"{len(options.run_numbers):,} {kind}(s) of {options.size:,} members with {shape.dim:,} variables"
                f"{data} need about {needed / 1e9:,.2f} GB, and the {ops.name} backend has {free / 1e9:,.2f} GB free; "
                + remedy
            )
        ops.expect(needed / free)
