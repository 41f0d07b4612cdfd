"""Records one stage of a step: a method's own array code, with the hot operations as calls of kernels."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpude_jit import NAMESPACE, Symbol, Unrecordable, view_of
from gpude_jit.graph import Call, Graph, Node, Op, Reach, View, current, needed, primitives, views

from .base import Backend, Build
from .kernels import Parameter
from .records import Array, Tree
from .tree import leaves, tree_map

T = TypeVar("T")


class _Kernels:
    def __init__(self, parameters: Callable[[str], tuple[Parameter, ...]], dtype: np.dtype) -> None:
        self._parameters = parameters
        self._types = {"real": dtype, "double": np.dtype(float), "i64": np.dtype(np.int64), "bool": np.dtype(bool)}

    def __getattr__(self, kernel: str) -> Callable[..., None]:
        return partial(self._launch, kernel)

    def _launch(self, kernel: str, items: int, work: int, /, **given: Any) -> None:
        arguments, written = {}, set()
        for parameter, (name, value) in zip(self._parameters(kernel), given.items(), strict=True):
            if parameter.is_array:
                value = primitives.dense(view_of(value))
                written |= {value.node} if parameter.is_written else set()
            if name != parameter.name or (parameter.is_array and value.dtype != self._types[parameter.type]):
                raise TypeError(f"kernel {kernel} cannot take {name} for {parameter}")
            arguments[name] = value
        arrays = tuple(value for value in arguments.values() if isinstance(value, View) and value.size)
        current.get().add(
            Op.KERNEL, (), primitives.BOOL, arrays, Call(kernel, items, work, arguments, frozenset(written))
        )


class _Namespace:
    """The Array API, with arrays that kernels can write."""

    __name__ = "symbols"

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(NAMESPACE, name))
        return found

    @staticmethod
    def empty(shape: Any, dtype: Any) -> Symbol:
        return Symbol(current.get().add(Op.EMPTY, shape if isinstance(shape, tuple) else (shape,), np.dtype(dtype)))

    @staticmethod
    def asarray(array: Any, copy: bool | None = None) -> Symbol:
        return Symbol(primitives.copied(view_of(array)) if copy else view_of(array))

    @staticmethod
    def take(array: Any, index: Any, axis: int = 0) -> Symbol:
        """A method's indices are in range."""
        source, index = view_of(array), view_of(index)
        if index.node.op is Op.CONSTANT:
            return Symbol(source)[(*[slice(None)] * (axis % len(source.shape)), Symbol(index))]
        axis %= len(source.shape)
        first = views.indexed(source, (*[slice(None)] * axis, slice(1)))
        spread = views.indexed(index, (..., *[None] * (len(source.shape) - axis - 1)))
        return Symbol(primitives.gather(first, spread, Reach(source.strides[axis], source.shape[axis])))


class Tracer(Backend):
    """A backend whose arrays are symbols."""

    on_host = False

    def __init__(self, dtype: str, parameters: Callable[[str], tuple[Parameter, ...]]) -> None:
        super().__init__(_Namespace(), dtype)
        self.kernels = _Kernels(parameters, self.host_dtype)

    def graph(self) -> Graph:
        return Graph(shares=False)  # two equal arrays must stay two if a kernel writes in place

    def to_device(self, array: np.ndarray) -> Array:
        return Symbol(views.constant(np.asarray(array)))

    def keep(self, name: Hashable, make: Callable[[], Array]) -> Array:
        return make()  # one made within `when` could not be used outside

    def gathered(self, array: Array, index: Array) -> Array:
        """`take`, as one node."""
        source, extra = array.view, index.ndim - 1
        first = views.indexed(source, (slice(None), 0, *[None] * extra))
        spread = views.indexed(index.view, (..., *[None] * (array.ndim - 2)))
        return Symbol(primitives.gather(first, spread, Reach(source.strides[1], source.shape[1])))

    def when(self, needed: Array, compute: Callable[[], T], otherwise: T) -> T:
        graph, flag = current.get(), view_of(np.any(needed))
        if not flag.is_whole or flag.node.op in (Op.INPUT, Op.CONSTANT):
            flag = primitives.copied(flag)
        with graph.guarded((*graph.guards, flag.node)):
            computed = compute()

        def chosen(new: Symbol, old: Symbol) -> Symbol:
            return old if new.view == old.view else Symbol(primitives.where(flag, new.view, old.view))

        return tree_map(chosen, computed, otherwise)


class Spec(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


def specs(tree: Tree) -> tuple[Spec, ...]:
    return tuple(Spec(leaf.shape, leaf.dtype) for leaf in leaves(tree))


class Trace(NamedTuple):
    """A stage that writes its new state over the old."""

    inputs: list[Node]  # the arrays of the state, the constants and any further inputs, in order
    outputs: list[Node]  # arrays that the stage's outputs are written to
    layout: Tree  # of the outputs, with the position of each in `outputs`
    nodes: list[Node]  # which end with the stores


def trace(ops: Tracer, build: Build, state: Tree, *rest: Tree) -> Trace:
    graph = ops.graph()
    given = tree_map(lambda array: Symbol(Node(Op.INPUT, array.shape, array.dtype).whole()), (state, *rest))
    inputs = [symbol.view.node for symbol in leaves(given)]
    with graph.open():
        new_state, results = build(ops)(*given)
        if specs(new_state) != specs(state):
            raise Unrecordable("the state changes its shape")
        outputs = [Node(Op.INPUT, *spec) for spec in specs(results)]
        targets = [*inputs[: len(leaves(state))], *outputs]
        moves = {
            target: symbol.view
            for target, symbol in zip(targets, leaves((new_state, results)), strict=True)
            if target.size and symbol.view != target.whole()
        }
        # All stores happen as if at once.
        moves = {target: primitives.copied(view) if view.node in moves else view for target, view in moves.items()}
    stores = [Node(Op.STORE, target.shape, target.dtype, (view,), target) for target, view in moves.items()]
    places = iter(range(len(outputs)))
    layout = tree_map(lambda _: next(places), results)
    return Trace(inputs, outputs, layout, needed(graph.nodes + stores, stores + inputs))
