"""Checkpoint files: a zip of plain arrays with a JSON header. The format is described in docs/scaling.md."""

from __future__ import annotations

import json
import math
import os
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from gpude_backends.records import Array
from gpude_backends.tree import named_leaves

from ..._system.files import replaced, writable_path
from ..history import History
from ..options import Options
from ..races import Course, Progress, Tally
from ..state import Confirmed, SolveState
from .identity import Identity
from .migration import load_arrays, rebuilt
from .saved import Saved

FORMAT, VERSION = "gpude checkpoint", 6
TALLIES = "contenders", "winner", "answer"
INTERVAL = 1.0  # seconds between saves, at least
COST_SHARE = 0.05  # of the run's time that saving may take, at most
Peek = Callable[[Array], np.ndarray]


def _refusal(path: Path, reason: str) -> ValueError:
    return ValueError(f"{path} {reason}. It was left as it is; choose another path, or delete it to start afresh")


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """NumPy would allocate whatever shape the member claims, so the claim is checked first."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} does not hold its shape, {shape}")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def read(path: Path) -> Saved:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (damaged := archive.testzip()) is not None:
                    raise ValueError(f"{damaged} fails its checksum")
                header = json.loads(archive.read("header.json"))
                if header["format"] != FORMAT:
                    raise ValueError("another format")
                readable = header["version"] <= VERSION
                arrays = {name: _array(archive, f"{name}.npy") for name in (header["arrays"] if readable else ())}
        except MemoryError:
            raise
        except Exception as error:  # a damaged zip can fail in a dozen ways
            raise _refusal(path, f"is damaged, or is not a gpude checkpoint ({error})") from None
    if not readable:
        raise _refusal(path, f"has checkpoint format version {header['version']}, which needs a newer gpude")
    return Saved(header, arrays)


def refuse_other_settings(path: Path, saved: Saved, identity: Identity) -> None:
    if difference := identity.difference(saved.identity):
        raise _refusal(path, f"is a checkpoint made with other {difference}")


def refuse_parts(path: Path, saved: Saved, user: str) -> None:
    if len(saved.parts) > 1:
        raise ValueError(
            f"{path} is from a cluster whose shards had gone different ways, as under noise, and {user} needs them as "
            "one batch. It was left as it is; a plain minimize(..., checkpoint=...) goes on from it"
        )


def adopt(options: Options, saved: Saved) -> None:
    """What the call left open is as it was in the saved run."""
    if not options.seed_given:
        options.seed = saved.header["identity"]["seed"]
    options.size, options.grid = saved.header["size"], saved.header.get("grid", 0)
    options.history = options.history and "history" in saved.parts[0].arrays


def restore(solve: SolveState, saved: Saved, resumes_ask: bool = False) -> None:
    """With `resumes_ask`, the next `ask` gives the very points that were out when the file was saved."""
    header = saved.header
    if not header["clock"]:
        if resumes_ask:
            solve.stepper.repeats_a_point = header.get("repeats_a_point", False)
        return
    solve.clock, solve.nfev, solve.nfev_at_start = header["clock"], header["nfev"], header["nfev"]
    solve.dropped, solve.meeting = header.get("dropped"), header.get("meeting") or solve.meeting
    solve.nfail += saved.arrays.get("nfail", header.get("nfail", 0))  # in the header up to version 3
    solve.learn_counts(header["constraints"])
    solve.noisy, solve.second_look = header.get("noisy", False), header.get("second_look")
    if header.get("races"):
        solve.noise.open_races()
    load_arrays(solve, header, saved.arrays, resumes_ask)
    if races := solve.races:
        races.course, races.progress = Course(**header["races"]), rebuilt(Progress, "races.progress", saved.arrays)
        races.contenders, races.winner, races.answer = (
            rebuilt(Tally, f"races.{name}", saved.arrays) for name in TALLIES
        )
    if solve.noise.is_active and (header["guests"] or not resumes_ask):
        solve.noise.invite()
    solve.confirmed = rebuilt(Confirmed, "confirmed", saved.arrays)
    if solve.history:
        solve.history = History(saved.arrays["history"], header["history_stride"], solve.clock)
    solve.poll()


def snapshot(solve: SolveState, asked: bool = False, told: Array = None) -> Saved:
    """Its arrays are the solve's own, which may be on the device. `told` are values of the points that were `asked`."""
    solve.read_history()
    carry, shape = solve.carry, solve.stepper.shape
    arrays = dict(named_leaves(carry._replace(ledger=carry.ledger._replace(trace=None), alarm=None)))
    arrays |= dict(named_leaves(solve.confirmed, "confirmed")) | {"nfail": solve.nfail}
    for name in (*TALLIES, "progress") if solve.races else ():
        arrays |= dict(named_leaves(getattr(solve.races, name), f"races.{name}"))
    if solve.history:
        arrays["history"] = solve.history.records
    if asked and solve.asked:  # a later release may not be able to make these points again
        arrays["asked"] = solve.asked.points
    if told is not None:
        arrays["told"] = told
    header: dict[str, Any] = {
        "format": FORMAT, "version": VERSION, "size": shape.size,
        "constraints": [shape.n_ineq, shape.n_eq], "clock": solve.clock, "nfev": solve.nfev,
        "max_evals": solve.options.max_evals, "asked": asked,
        "repeats_a_point": solve.stepper.repeats_a_point, "noisy": solve.noisy, "grid": shape.grid,
        "schedule_shift": solve.schedule_shift, "guests": solve.guests is not None, "second_look": solve.second_look,
        "dropped": solve.dropped, "history_stride": solve.history.stride if solve.history else None,
        "races": solve.races and solve.races.course._asdict(), "meeting": solve.meeting if shape.is_island else None,
    }  # fmt: skip
    return Saved(header, arrays)


def write(path: Path, saved: Saved, identity: Identity, peek: Peek = np.asarray) -> None:
    """A device's arrays come to the host one at a time, by `peek`."""
    arrays = saved.arrays | identity.arrays
    with replaced(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(saved.header | {"identity": identity.facts, "arrays": [*arrays]}))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                on_host = array if isinstance(array, np.ndarray) else peek(array)
                np.lib.format.write_array(member, np.ascontiguousarray(on_host), allow_pickle=False)


class Checkpointer:
    """The checkpoint of one call of `minimize`. Opening it settles the options that it fixes."""

    def __init__(self, path: str | os.PathLike[str], options: Options, data: str | None) -> None:
        self.path = writable_path(path, "checkpoint")
        self.saved = read(self.path) if self.path.exists() else None
        if self.saved:
            adopt(options, self.saved)
        self.identity = Identity.of(options, data)
        if self.saved:
            refuse_other_settings(self.path, self.saved, self.identity)
        self._written = self.saved.header["clock"] if self.saved else 0, 0  # a clock, and a count of other changes
        self._due = 0.0

    def take(self) -> Saved | None:
        """What the file held. It is not kept here, since it may be large."""
        saved, self.saved = self.saved, None
        return saved

    def if_due(self, save: Callable[[], None]) -> None:
        if (began := monotonic()) >= self._due:
            save()
            self._due = monotonic() + max(INTERVAL, (monotonic() - began) / COST_SHARE)

    def save(self, moment: tuple[int, int], take: Callable[[], Saved], peek: Peek = np.asarray) -> None:
        """One `moment` is written once. A failed write only warns: the run itself is worth more than its checkpoint."""
        if moment == self._written:
            return
        saved = take()
        try:
            write(self.path, saved, self.identity, peek)
            self._written = moment
        except OSError as error:
            message = (
                f"could not save the checkpoint {self.path} ({error}); an earlier one is intact, and the run goes on"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
