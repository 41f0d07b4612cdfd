"""NumPy's products and tables for symbols, as sums and gathers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..frontend.dispatch import offered
from ..frontend.symbols import Symbol, fresh, is_known, revealed
from ..graph import Unrecordable
from .picking import clip, stack, where
from .reductions import diff, total
from .shapes import as_it_is, astype, ravel, symbol, transpose


def _summed(products: Any, axis: Any) -> Symbol:
    """In their own type, so that truth values are not counted."""
    return total(products, axis, products.dtype)


@offered("matmul", "linalg.matmul")
def matmul(a: Any, b: Any) -> Symbol:
    a, b = symbol(a), symbol(b)
    if a.shape[-1] != b.shape[max(0, b.ndim - 2)]:
        raise ValueError(f"shapes {a.shape} and {b.shape} have no product")
    if b.ndim == 1:
        return _summed(a * b, -1)
    return _summed(a[..., None] * (b if a.ndim == 1 else b[..., None, :, :]), -2)


@offered("dot")
def dot(a: Any, b: Any) -> Any:
    if np.ndim(b) > 2:
        raise Unrecordable("it calls dot on more than two axes; use @ or einsum")
    return matmul(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b)


offered("inner")(lambda a, b: dot(a, symbol(b).T))
offered("vecdot", "linalg.vecdot")(lambda a, b, axis=-1: _summed(np.multiply(a, b), axis))
offered("outer", "linalg.outer")(lambda a, b: ravel(a)[:, None] * ravel(b))


@offered("cross", "linalg.cross")
def cross(a: Any, b: Any) -> Symbol:
    a, b = symbol(a), symbol(b)
    return stack([a[..., j] * b[..., k] - a[..., k] * b[..., j] for j, k in ((1, 2), (2, 0), (0, 1))], -1)


@as_it_is("einsum")
def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Symbol:
    given, arrow, kept = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    if "." in subscripts or any(len(set(term)) < len(term) for term in terms):
        raise Unrecordable("it calls einsum with an ellipsis or a diagonal")
    letters = sorted(set(given) - {","})
    kept = kept if arrow else "".join(letter for letter in letters if given.count(letter) == 1)
    order = [*kept, *(letter for letter in letters if letter not in kept)]

    def spread(term: str, operand: Any) -> Any:
        arranged = transpose(symbol(operand), [term.index(letter) for letter in order if letter in term])
        return arranged[tuple(slice(None) if letter in term else None for letter in order)]

    if len(operands) == 1 and 0 < len(kept) == len(order):  # a view, as in NumPy
        return spread(terms[0], operands[0])
    return fresh(_summed(reduce(np.multiply, map(spread, terms, operands)), tuple(range(len(kept), len(order)))).view)


@offered("polyval")
def polyval(p: Sequence[Any], x: Any) -> Any:
    return reduce(lambda value, coefficient: value * x + coefficient, p, np.zeros_like(x))


@offered("searchsorted")
def searchsorted(a: Any, v: Any, side: str = "left") -> Symbol:
    v = symbol(v)[..., None]
    return total(~(v <= a if side == "left" else v < a), -1)  # so that NaN goes last


@offered("interp")
def interp(x: Any, xp: Any, fp: Any) -> Symbol:
    knots, heights = astype(xp, float), astype(fp, float)
    left = (
        np.searchsorted(revealed(knots), revealed(x), "right") if is_known((x, xp)) else searchsorted(knots, x, "right")
    )
    left = clip(left - 1, 0, len(knots) - 2)  # type: ignore[operator]
    inside = (diff(heights) / diff(knots))[left] * (x - knots[left]) + heights[left]
    return where(x <= knots[0], heights[0], where(x >= knots[-1], heights[-1], inside))
