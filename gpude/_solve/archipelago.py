"""One result from those of all islands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._result import Result, Status
from ..algorithms._auto import islands
from ..algorithms._parts.step import Shape
from . import optima
from .assembly import MESSAGES, failures
from .host_side import HostSide
from .meetings import Offers


def one_result(each: Result, offers: Offers, host: HostSide, shape: Shape) -> Result:
    """The best island's, with the counts, the history and the optima of all. `each` has a run an island."""
    f = np.where(np.isfinite(each.fun), each._sign * each.fun, np.inf)
    at = int(np.lexsort((f, each.violation, each.status != Status.TARGET))[0])
    best, nfail = replace(each, history={}, optima=None)._one(at), int(each.nfail.sum())
    with np.errstate(all="ignore"):
        pool = islands.pooled(host.step(shape), offers.found)
    own, others = slice(at, at + 1), host.other_optima((pool.archive, pool.elite), shape)
    found = optima.listed(each.x[own], each._sign * each.fun[own], each.violation[own], others, each._sign)
    # Under noise islands stop one by one, and the solve has not converged until all have.
    last = at if best.status == Status.TARGET else min(np.flatnonzero(each.status != Status.CONVERGED), default=at)
    status = each.status[last] if best.status == Status.CONVERGED else best.status
    message = best.message.removesuffix(failures(best.nfail)) + failures(nfail)
    return replace(
        best,
        status=status,
        message=message if status == best.status else message.replace(MESSAGES[best.status], MESSAGES[status]),
        nfev=int(each.nfev.sum()),
        nit=int(each.nit.max()),
        nfail=nfail,
        run=0,
        history=each.history and _joint_history(each.history, each._sign),
        optima={name: column[0] for name, column in found.items()},
    )


def _joint_history(history: dict[str, np.ndarray], sign: int) -> dict[str, np.ndarray]:
    best = np.lexsort((sign * history["fun"], history["violation"]), axis=0)[:1]
    return {
        "nfev": history["nfev"].sum(axis=0),
        "fun": np.take_along_axis(history["fun"], best, axis=0)[0],
        "violation": np.take_along_axis(history["violation"], best, axis=0)[0],
        "feasible_share": np.ascontiguousarray(history["feasible_share"].T).mean(axis=1),
    }
