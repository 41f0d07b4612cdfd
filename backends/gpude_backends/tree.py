"""Nested named tuples of arrays."""

from collections.abc import Callable, Iterator
from typing import Any

from .records import Array, Tree


def tree_map(fn: Callable[..., Any], tree: Tree, *others: Tree) -> Any:
    """The same nesting with `fn` applied to every array. None stays None."""
    if tree is None:
        return None
    if not isinstance(tree, tuple):
        return fn(tree, *others)
    parts = [tree_map(fn, *children) for children in zip(tree, *others, strict=True)]
    return tuple.__new__(type(tree), parts)


def named_leaves(tree: Tree, path: str = "") -> Iterator[tuple[str, Array]]:
    """Every array, with its dotted path."""
    if isinstance(tree, tuple):
        for name, child in zip(getattr(tree, "_fields", range(len(tree))), tree, strict=True):
            yield from named_leaves(child, f"{path}.{name}" if path else str(name))
    elif tree is not None:
        yield path, tree


def leaves(tree: Tree) -> list[Array]:
    if isinstance(tree, tuple):
        return [leaf for child in tree for leaf in leaves(child)]
    return [] if tree is None else [tree]
