"""`Solver`: the same search, for evaluation outside Python's control."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any, Self

from gpude_backends import open_backend
from gpude_backends.records import Array
from gpude_problems.bounds import Bounds
from gpude_problems.calling.outputs import constraint_blocks, objective_block
from gpude_problems.namespaces import namespace
from gpude_problems.problem import EQ_TOL
from gpude_problems.space import Space

from .._result import Result
from .._system.files import as_path, writable_path
from .._system.interrupts import shielding
from ..algorithms._parts.method import AnyMethod
from .evaluation.blocks import blocks_within
from .evaluation.first_sample import noise_in
from .options import Options, refuse_unknown, resolve
from .state import SolveState
from .storage import checkpoint
from .storage.identity import Identity


class Solver:
    """Call `ask` for points and `tell` with their values, until `done`.

    The arguments mean what they do in `minimize`, and one seed gives the same result in both.
    """

    def __init__(
        self,
        bounds: Bounds,
        method: str | AnyMethod = "auto",
        *,
        eq_tol: float = EQ_TOL,
        pop_size: int | None = None,
        x0: Any = None,
        max_evals: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        tol: float | None = None,
        runs: int | range | None = None,
        seed: int | None = None,
        backend: Any = "numpy",
        device: int | str | None = None,
        dtype: Any = "float64",
        history: bool | None = None,
        maximize: bool = False,
        islands: int | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, Solver.__init__)
        options = resolve(
            Space(bounds), eq_tol=eq_tol, method=method, pop_size=pop_size, x0=x0, max_evals=max_evals,
            max_time=max_time, target=target, tol=tol, runs=runs, seed=seed, dtype=dtype, history=history,
            maximize=maximize, islands=islands,
        )  # fmt: skip
        self._start(options, backend, device, None)

    def _start(self, options: Options, backend: Any, device: int | str | None, data: str | None) -> None:
        ops = open_backend(backend, options.dtype, device)
        with ops.scope():
            self._solve = SolveState(ops, options)
        self._solve.hands_out_points = True
        self._identity = Identity.of(options, data)
        self._paths: set[Path] = set()  # files known to be this solve's
        self._is_out = False  # points have been asked for, and not yet told
        self._may_ask_again = False
        self._told: Array | None = None  # (outputs, runs, rows) so far, of a step that has several batches

    @property
    def done(self) -> bool:
        """Whether every run has stopped."""
        return self._solve.done

    def ask(self) -> Array:
        """The next points to evaluate, of shape (n, D). n may change from call to call.

        With `runs` or `islands`, the rows are those of the first, then as many of the second, and so on.
        They are an array of the backend; on "jax", of NumPy. With named bounds they are a mapping from name to
        column, which is of NumPy if there are categories.
        """
        solve = self._solve
        if self._is_out and not self._may_ask_again:
            raise RuntimeError("ask() was called twice; call tell() with the values of the last points first")
        if self.done:
            raise RuntimeError("the solver is done; call result(), or go on with Solver.load(path, max_evals=...)")
        self._may_ask_again = False
        with solve.ops.scope(), shielding() as shield, shield:
            if solve.asked is None:
                solve.ask()
            x, self._is_out = self._batch(), True
            points, names = solve.ops.xp.reshape(x, (-1, x.shape[2])), solve.options.space.names
            points = solve.ops.to_host(points) if names and names.has_categories else solve.ops.hand_out(points)
            return names.columns(points) if names else points

    def _batch(self) -> Array:
        """(runs, rows, D): the step's next points. With a `batch_size`, a step may have several batches."""
        solve, start = self._solve, 0 if self._told is None else self._told.shape[2]
        assert solve.asked is not None
        x, width = solve.asked.x, solve.options.method.width
        if not width:
            return x
        return x[:, blocks_within(start, x.shape[1], width)[0], :]

    def tell(self, f: Any, ineq: Any = None, eq: Any = None) -> None:
        """The values at the points of the last `ask`: f (n,); ineq and eq (n,), (n, m) or a list of (n,).

        Give NaN for a point whose evaluation failed.
        """
        solve, ops = self._solve, self._solve.ops
        if not self._is_out:
            raise RuntimeError("tell() has no points to match; call ask() first")
        with ops.scope(), shielding() as shield:
            runs, rows, dim = (x := self._batch()).shape
            x = namespace(x).reshape(x, (runs * rows, dim))
            try:
                objective = objective_block(f, x, "f")
                groups = [
                    [] if value is None else constraint_blocks(value, x, name, lambda value=value: _by_point(value))  # type: ignore[misc]
                    for name, value in (("ineq", ineq), ("eq", eq))
                ]
            except (TypeError, ValueError) as error:
                text = str(error).replace(" returned ", " has ").partition(" If it takes")[0]
                raise type(error)(f"tell(): {text}") from None
            n_ineq, n_eq = (sum(block.shape[0] for block in group) for group in groups)
            shape = solve.stepper.shape
            if (solve.clock or self._told is not None) and (n_ineq, n_eq) != (shape.n_ineq, shape.n_eq):
                raise ValueError(
                    f"tell() got {n_ineq} inequalities and {n_eq} equalities, but {shape.n_ineq} and {shape.n_eq} "
                    "before; give the same constraints each time"
                )
            values = ops.gather_blocks([objective, *groups[0], *groups[1]])
            with shield:
                solve.learn_counts((n_ineq, n_eq))
                self._take(ops.xp.reshape(values, (-1, runs, rows)))

    def _take(self, values: Array) -> None:
        solve, ops = self._solve, self._solve.ops
        assert solve.asked is not None
        self._told = values if self._told is None else ops.xp.concat([self._told, values], axis=2)
        self._is_out = self._may_ask_again = False
        if self._told.shape[2] < solve.asked.x.shape[1]:
            return
        values, self._told = self._told, None
        if not solve.clock and solve.stepper.repeats_a_point:
            found = noise_in(ops.to_host(values[:, -1, :]), solve.options.method.width)
            solve.noise.heard_of(found.noisy, found.is_doubtful)
            solve.noise.watch_if_needed(values)
        solve.tell(values)
        solve.poll()
        solve.meet_if_due()

    def result(self) -> Result:
        """The best point so far."""
        if not self._solve.clock:
            raise RuntimeError("there is no result yet; call ask() and tell() first, until the first sample is whole")
        with self._solve.ops.scope():
            return self._solve.result()

    def save(self, path: str | PathLike[str]) -> None:
        """Writes a checkpoint, at any time. A file that is not from this same solve is never overwritten."""
        file = writable_path(path, "checkpoint")
        if file not in self._paths and file.exists():
            checkpoint.refuse_other_settings(file, checkpoint.read(file), self._identity)
        with self._solve.ops.scope():
            saved = checkpoint.snapshot(self._solve, self._solve.asked is not None, self._told)
            checkpoint.write(file, saved, self._identity, self._solve.ops.peek)
        self._paths.add(file)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        max_evals: int | None = None,
        max_time: float | None = None,
        backend: Any = "numpy",
        device: int | str | None = None,
    ) -> Self:
        """Opens a checkpoint of `save` or `minimize`, on any backend. `max_evals` replaces the saved budget.

        If it was saved between `ask` and `tell`, either may come next; `ask` gives the same points again.
        """
        file = as_path(path, "checkpoint")
        saved = checkpoint.read(file)
        checkpoint.refuse_parts(file, saved, "a Solver")
        identity, budget = saved.identity, saved.header["max_evals"] if max_evals is None else max_evals
        options = identity.options(max_evals=budget, max_time=max_time, history=True)
        checkpoint.adopt(options, saved)
        solver = cls.__new__(cls)
        solver._start(options, backend, device, identity.facts["data"])
        with solver._solve.ops.scope():
            checkpoint.restore(solver._solve, saved, resumes_ask=saved.header["asked"])
            solver._solve.meet_if_due()
            if saved.header["asked"] and not solver.done:
                solver._solve.ask()
                solver._is_out = solver._may_ask_again = True
                if "told" in saved.arrays:
                    solver._told = solver._solve.ops.to_device(saved.arrays["told"])
                    solver._solve.learn_counts(saved.header["constraints"])
        solver._solve.began = monotonic()
        return solver


def _by_point(value: Any) -> bool:
    """A square array is (n, m), and a square list of arrays holds one constraint each, as documented."""
    return not isinstance(value, list | tuple) or not hasattr(value[0], "shape")
