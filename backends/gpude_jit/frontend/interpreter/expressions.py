"""Evaluates Python's expressions."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from ...graph import Unrecordable
from . import lists
from .calls import call
from .conditions import Condition
from .containers import contains, in_any_order, item, set_item
from .frames import Closure, Frame
from .iteration import extend, for_each, items, listed
from .natives import native
from .objects import attribute, set_attribute
from .operations import as_value, binary, is_same, truth, unary
from .run import running
from .tables import entering
from .values import MAPPINGS, Either, Lazy

OPERATORS = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv", ast.Mod: "mod",
    ast.Pow: "pow", ast.MatMult: "matmul", ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor", ast.LShift: "lshift",
    ast.RShift: "rshift", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
    ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert",
}  # fmt: skip
FUNCTIONS = {kind: getattr(operator, f"__{name}__") for kind, name in OPERATORS.items()}
_EVALUATORS: dict[type, Callable[[Frame, Any], Any]] = {}
_evaluates = partial(entering, _EVALUATORS)


def evaluate(frame: Frame, node: ast.AST) -> Any:
    run = running()
    run.step()
    if type(node) not in _EVALUATORS:
        raise Unrecordable(f"it has an expression that is not recorded ({type(node).__name__})")
    return run.settled(_EVALUATORS[type(node)](frame, node))


def test(frame: Frame, node: ast.expr) -> Condition:
    """Its truth, with what `and`, `or` and `not` say of that of its parts."""
    if type(node) is ast.UnaryOp and type(node.op) is ast.Not:
        return ~test(frame, node.operand)
    if type(node) is not ast.BoolOp:
        return truth(evaluate(frame, node))
    holds, is_and = test(frame, node.values[0]), type(node.op) is ast.And
    for part in node.values[1:]:
        found: list[Condition] = []
        running().branch(holds if is_and else ~holds, lambda: found.append(test(frame, part)))  # noqa: B023
        for own in found:
            holds = holds & own if is_and else holds | own
    return holds


def assign(frame: Frame, target: Any, value: Any) -> None:
    if type(target) is ast.Name:
        frame.store(target.id, value)
    elif type(target) is ast.Attribute:
        set_attribute(evaluate(frame, target.value), target.attr, value)
    elif type(target) is ast.Subscript:
        set_item(evaluate(frame, target.value), evaluate(frame, target.slice), value)
    else:
        running().each(value, partial(_unpack, frame, target.elts))


def _unpack(frame: Frame, targets: list[Any], value: Any) -> None:
    values, stars = items(value), [at for at, target in enumerate(targets) if type(target) is ast.Starred]
    if stars and len(values) >= len(targets) - 1:
        stretch = slice(stars[0], stars[0] + len(values) - len(targets) + 1)
        values[stretch] = [lists.new_list(values[stretch])]
    if len(values) != len(targets):
        running().throw(ValueError(f"{len(values)} values cannot be unpacked into {len(targets)}"))
    for target, own in zip(targets, values, strict=True):
        assign(frame, target.value if type(target) is ast.Starred else target, own)


_evaluates(ast.Constant)(lambda frame, node: node.value)
_evaluates(ast.Name)(lambda frame, node: frame.load(node.id))
_evaluates(ast.Attribute)(lambda frame, node: attribute(evaluate(frame, node.value), node.attr))
_evaluates(ast.Subscript)(lambda frame, node: item(evaluate(frame, node.value), evaluate(frame, node.slice)))
_evaluates(ast.Slice)(
    lambda frame, node: slice(*(e and evaluate(frame, e) for e in (node.lower, node.upper, node.step)))
)
_evaluates(ast.Tuple)(lambda frame, node: tuple(_spread(frame, node.elts)))
_evaluates(ast.YieldFrom)(lambda frame, node: for_each(evaluate(frame, node.value), frame.emit, node))


@_evaluates(ast.Yield)
def _yield(frame: Frame, node: ast.Yield) -> None:
    frame.emit(node.value and evaluate(frame, node.value))


@_evaluates(ast.NamedExpr)
def _named(frame: Frame, node: ast.NamedExpr) -> Any:
    frame.store(node.target.id, value := evaluate(frame, node.value))
    return value


@_evaluates(ast.BinOp)
def _binary(frame: Frame, node: ast.BinOp) -> Any:
    """A long sum leans to the left, where recursion would soon be too deep."""
    spine = [node]
    while type(spine[-1].left) is ast.BinOp:
        spine.append(spine[-1].left)
    value = evaluate(frame, spine[-1].left)
    for step in reversed(spine):
        second = evaluate(frame, step.right)
        value = binary(FUNCTIONS[type(step.op)], running().settled(value), second)
    return value


@_evaluates(ast.UnaryOp)
def _unary(frame: Frame, node: ast.UnaryOp) -> Any:
    if type(node.op) is ast.Not:
        return as_value(test(frame, node))
    return unary(FUNCTIONS[type(node.op)], evaluate(frame, node.operand))


@_evaluates(ast.BoolOp)
def _first_deciding(frame: Frame, node: ast.BoolOp, at: int = 0) -> Any:
    value = evaluate(frame, node.values[at])
    if at + 1 == len(node.values):
        return value
    goes_on = truth(value) if type(node.op) is ast.And else ~truth(value)
    return running().branch(goes_on, lambda: _first_deciding(frame, node, at + 1), lambda: value)


@_evaluates(ast.IfExp)
def _conditional(frame: Frame, node: ast.IfExp) -> Any:
    arms = (partial(evaluate, frame, arm) for arm in (node.body, node.orelse))
    return running().branch(test(frame, node.test), *arms)


@_evaluates(ast.Compare)
def _compare(frame: Frame, node: ast.Compare) -> Any:
    def from_link(at: int, left: Any) -> Any:
        right = evaluate(frame, node.comparators[at])
        value = _compared(type(node.ops[at]), running().settled(left), right)
        if at + 1 == len(node.ops):
            return value
        return running().branch(truth(value), lambda: from_link(at + 1, right), lambda: value)

    return from_link(0, evaluate(frame, node.left))


def _compared(kind: Any, left: Any, right: Any) -> Any:
    if kind in FUNCTIONS:
        return binary(FUNCTIONS[kind], left, right)
    holds = is_same(left, right) if kind in (ast.Is, ast.IsNot) else contains(right, left)
    return as_value(holds if kind in (ast.Is, ast.In) else ~holds)


# Calls and displays


def _spread(frame: Frame, nodes: list[Any]) -> list[Any]:
    values: list[Any] = []
    for node in nodes:
        if type(node) is not ast.Starred:
            values.append(evaluate(frame, node))
        elif type(value := running().each(evaluate(frame, node.value), lambda own: tuple(items(own)))) is Either:
            raise Unrecordable(lists.VARYING_LENGTH)
        else:
            values += value
    return values


def _pairs(mapping: Any) -> dict[Any, Any]:
    run = running()
    if type(mapping) not in MAPPINGS:
        mapping = call(dict, [mapping], {})
    keys = items(mapping)
    return {key: run.load(run.box(mapping), key) for key in keys}


@_evaluates(ast.Call)
def _call(frame: Frame, node: ast.Call) -> Any:
    function, args, options = evaluate(frame, node.func), _spread(frame, node.args), dict[str, Any]()
    for keyword in node.keywords:
        value = evaluate(frame, keyword.value)
        options |= {keyword.arg: value} if keyword.arg else _pairs(value)
    if function is super and not args:
        outermost = frame
        while outermost.parent:
            outermost = outermost.parent
        return super(frame.load("__class__"), outermost.first)
    if any(function is own for own in (locals, eval, exec)) or (function is vars and not args):
        raise Unrecordable(f"it calls {function.__name__}")
    return frame.function.__globals__ if function is globals else call(function, args, options)


@_evaluates(ast.List)
def _list(frame: Frame, node: ast.List | ast.Set) -> Any:
    run, found = running(), lists.new_list()
    for entry in node.elts:
        if type(entry) is ast.Starred:
            run.each(evaluate(frame, entry.value), partial(extend, run.box(found)))
        else:
            lists.append(run.box(found), evaluate(frame, entry))
    return found


_evaluates(ast.Set)(lambda frame, node: call(set, [_list(frame, node)], {}))


@_evaluates(ast.Dict)
def _dict(frame: Frame, node: ast.Dict) -> Any:
    found = running().new({}, {})
    for key, value in zip(node.keys, node.values, strict=True):
        pairs = [(evaluate(frame, key), evaluate(frame, value))] if key else _pairs(evaluate(frame, value)).items()
        for pair in pairs:
            set_item(found, *pair)
    return found


@_evaluates(ast.Lambda)
def closure(frame: Frame, node: ast.Lambda | ast.FunctionDef) -> Closure:
    given = node.args
    named = {
        a.arg: evaluate(frame, value) for a, value in zip(given.kwonlyargs, given.kw_defaults, strict=True) if value
    }
    return Closure(node, frame, tuple(evaluate(frame, value) for value in given.defaults), named)


@_evaluates(ast.JoinedStr)
def _text(frame: Frame, node: ast.JoinedStr) -> Any:
    return native("".join, [tuple(evaluate(frame, part) for part in node.values)])


@_evaluates(ast.FormattedValue)
def _formatted(frame: Frame, node: ast.FormattedValue) -> Any:
    value = evaluate(frame, node.value)
    if node.conversion > 0:
        value = native({"s": str, "r": repr, "a": ascii}[chr(node.conversion)], [value])
    return native(format, [value, evaluate(frame, node.format_spec) if node.format_spec else ""])


# Comprehensions


@_evaluates(ast.GeneratorExp)
def _generator(frame: Frame, node: Any) -> Lazy:
    run, first = running(), evaluate(frame, node.generators[0].iter)

    def drain(emit: Callable[[Any], Any]) -> None:
        inner = frame.inner(node, {})

        def clause(at: int) -> None:
            if at == len(node.generators):
                parts = (node.key, node.value) if type(node) is ast.DictComp else None
                return emit(tuple(evaluate(inner, part) for part in parts) if parts else evaluate(inner, node.elt))
            own = node.generators[at]
            for_each(evaluate(inner, own.iter) if at else first, partial(turn, at), own)

        def turn(at: int, value: Any) -> None:
            run.site = (frame.file, node.lineno) if frame.file else run.site
            assign(inner, node.generators[at].target, value)
            filtered(at, node.generators[at].ifs)

        def filtered(at: int, tests: list[ast.expr]) -> None:
            run.branch(test(inner, tests[0]), partial(filtered, at, tests[1:])) if tests else clause(at + 1)

        clause(0)

    def reordered() -> Lazy:
        nonlocal first
        first = in_any_order(first)
        return generator

    (generator := Lazy(drain)).in_any_order = reordered
    return generator


_evaluates(ast.ListComp)(lambda frame, node: listed(_generator(frame, node)))
_evaluates(ast.SetComp)(lambda frame, node: call(set, [_generator(frame, node)], {}))


@_evaluates(ast.DictComp)
def _dict_comprehension(frame: Frame, node: ast.DictComp) -> Any:
    found = running().new({}, {})
    for_each(_generator(frame, node), lambda pair: set_item(found, *map(running().settled, pair)))
    return found
