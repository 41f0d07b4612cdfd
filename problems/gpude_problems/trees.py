"""Recognises a model's parameters where `bounds` or `x0` should be flat, and says how to flatten them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from array_api_compat import is_torch_array

FLATTEN_TORCH = (
    "{what} holds a PyTorch module or its parameters, but gpude searches one flat vector. Flatten them: take "
    "x0 = torch.nn.utils.parameters_to_vector(model.parameters()).detach() and bounds = [(low, high)] * len(x0), "
    "and put a point back with torch.nn.utils.vector_to_parameters"
)
FLATTEN_ARRAYS = (
    "for a tree of arrays, flatten it into one vector with a pair for each number, as "
    "jax.flatten_util.ravel_pytree does, and rebuild the tree in your function"
)


def refuse_torch_parameters(given: Any, what: str) -> None:
    """Raises for a module, its `state_dict()`, or a list or mapping of its parameters."""
    entries = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else ()
    first = next(iter(entries), None)
    if isinstance(first, tuple) and first and isinstance(first[0], str):  # of named_parameters()
        first = first[-1]
    is_state_dict = hasattr(given, "_metadata") and isinstance(given, Mapping)
    if hasattr(given, "named_parameters") or (
        is_torch_array(first) and (is_state_dict or type(first).__name__ == "Parameter")
    ):
        raise TypeError(FLATTEN_TORCH.format(what=what))


def refuse_nested(given: Mapping[Any, Any], what: str, leaf: str) -> None:
    """Raises if a mapping holds another. `leaf` is how an entry of the flat one is written."""
    for key, value in given.items():
        if branch := next(_branches(str(key), value), None):
            raise TypeError(
                f"{what} is nested under {key!r}, but names have one level. Flatten it, as in "
                f"{{{branch!r}: {leaf}, ...}}, and read p[{branch!r}] in your function"
            )


def _branches(path: str, value: Any) -> Iterator[str]:
    """The dotted paths from `value` to its leaves, if it holds a mapping."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield next(_branches(f"{path}.{key}", inner), f"{path}.{key}")
    elif isinstance(value, list | tuple) and value:
        yield from _branches(f"{path}.0", value[0])
