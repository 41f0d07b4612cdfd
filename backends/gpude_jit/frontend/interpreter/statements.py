"""Executes Python's statements."""

from __future__ import annotations

import ast
import contextlib
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from ...graph import Unrecordable
from ..symbols import Symbol
from .calls import BODIES, Managed, call
from .conditions import ALWAYS, NEVER, Condition
from .containers import delete_item, item, set_item
from .expressions import OPERATORS, assign, closure, evaluate, test
from .frames import Frame
from .iteration import for_each, while_loop
from .objects import attribute, set_attribute
from .operations import binary, is_same, truth
from .run import Target, Thunk, running
from .tables import entering
from .things import users_method
from .values import ABSENT, Dead, Either, union

HARMLESS = contextlib.nullcontext, contextlib.closing, contextlib.redirect_stdout, contextlib.redirect_stderr
_EXECUTORS: dict[type, Callable[[Frame, Any], Any]] = {}
_executes = partial(entering, _EXECUTORS)


def _unsupported(frame: Frame, node: ast.stmt) -> None:
    raise Unrecordable(f"it has a statement that is not recorded ({type(node).__name__})")


def execute(frame: Frame, block: list[ast.stmt]) -> None:
    run = running()
    for node in block:
        if frame.file:
            run.site = frame.file, node.lineno
        run.leniently(partial(_EXECUTORS.get(type(node), _unsupported), frame, node))


def _function_body(frame: Frame, node: ast.FunctionDef) -> Any:
    def body(target: Target) -> None:
        frame.returned = target
        execute(frame, node.body)

    return running().until(body)


def _lambda_body(frame: Frame, node: ast.Lambda) -> Any:
    if frame.file:
        running().site = frame.file, node.lineno
    return evaluate(frame, node.body)


BODIES.update({ast.FunctionDef: _function_body, ast.Lambda: _lambda_body})
_executes(ast.Pass, ast.Global, ast.Nonlocal)(lambda frame, node: None)
_executes(ast.Expr)(lambda frame, node: evaluate(frame, node.value))
_executes(ast.Return)(lambda frame, node: running().leave(frame.returned, node.value and evaluate(frame, node.value)))
_executes(ast.Break)(lambda frame, node: running().leave(frame.loops[-1][0]))
_executes(ast.Continue)(lambda frame, node: running().leave(frame.loops[-1][1]))


@_executes(ast.Assign)
def _assign(frame: Frame, node: ast.Assign) -> None:
    value = evaluate(frame, node.value)
    for target in node.targets:
        assign(frame, target, value)


@_executes(ast.AnnAssign)
def _assign_annotated(frame: Frame, node: ast.AnnAssign) -> None:
    if node.value:
        assign(frame, node.target, evaluate(frame, node.value))


@_executes(ast.AugAssign)
def _augment(frame: Frame, node: ast.AugAssign) -> None:
    run, target = running(), node.target
    owner = None if isinstance(target, ast.Name) else evaluate(frame, target.value)
    if isinstance(target, ast.Name):
        old, put = frame.load(target.id), partial(frame.store, target.id)
    elif isinstance(target, ast.Attribute):
        old, put = attribute(owner, target.attr), partial(set_attribute, owner, target.attr)
    else:
        key = evaluate(frame, target.slice)
        old, put = item(owner, key), partial(set_item, owner, key)
    change = evaluate(frame, node.value)
    new = binary(getattr(operator, f"__i{OPERATORS[type(node.op)]}__"), run.settled(old), change)
    is_done = type(new) is type(owner) is Symbol and new is old and new.root is owner.root  # a view, written in place
    if not is_done:
        put(new)


@_executes(ast.Delete)
def _delete(frame: Frame, node: ast.Delete) -> None:
    for target in node.targets:
        if isinstance(target, ast.Subscript):
            owner, key = evaluate(frame, target.value), evaluate(frame, target.slice)
            running().each(owner, partial(delete_item, key=key))
        elif isinstance(target, ast.Name | ast.Attribute):
            assign(frame, target, ABSENT)
        else:
            _unsupported(frame, node)


@_executes(ast.FunctionDef)
def _define(frame: Frame, node: ast.FunctionDef) -> None:
    decorators, function = [evaluate(frame, own) for own in node.decorator_list], closure(frame, node)
    for decorator in reversed(decorators):
        function = call(decorator, [function], {})
    frame.store(node.name, function)


@_executes(ast.Import, ast.ImportFrom)
def _import(frame: Frame, node: Any) -> None:
    for alias in node.names:
        name, within = (alias.name, None) if isinstance(node, ast.Import) else (node.module or "", [alias.name])
        try:
            module = __import__(name, frame.function.__globals__, None, within, getattr(node, "level", 0))
        except ImportError as error:
            running().throw(error)
        for part in within or (name.split(".")[1:] if alias.asname else []):
            module = attribute(module, part)
        frame.store(alias.asname or alias.name.partition(".")[0], module)


# Branches and loops


@_executes(ast.If)
def _if(frame: Frame, node: ast.If) -> None:
    running().branch(test(frame, node.test), partial(execute, frame, node.body), partial(execute, frame, node.orelse))


@_executes(ast.Match)
def _match(frame: Frame, node: ast.Match) -> None:
    run, subject = running(), evaluate(frame, node.subject)

    def from_case(at: int) -> None:
        if at < len(node.cases):
            case, found = node.cases[at], list[Condition]()
            fits = _fits(frame, case.pattern, run.settled(subject))
            run.branch(fits, lambda: found.append(test(frame, case.guard) if case.guard else ALWAYS))
            run.branch(
                fits & found[0] if found else NEVER, partial(execute, frame, case.body), lambda: from_case(at + 1)
            )

    from_case(0)


def _fits(frame: Frame, pattern: ast.pattern, subject: Any) -> Condition:
    if isinstance(pattern, ast.MatchValue):
        return truth(binary(operator.eq, subject, evaluate(frame, pattern.value)))
    if isinstance(pattern, ast.MatchSingleton):
        return is_same(subject, pattern.value)
    if isinstance(pattern, ast.MatchOr):
        return union(_fits(frame, own, subject) for own in pattern.patterns)
    if not isinstance(pattern, ast.MatchAs) or pattern.pattern:
        raise Unrecordable("it matches a pattern other than values and a name")
    if pattern.name:
        frame.store(pattern.name, subject)
    return ALWAYS


@_executes(ast.For, ast.While)
def _loop(frame: Frame, node: Any) -> None:
    run = running()

    def turn(broken: Target, value: Any = None) -> None:
        def body(continued: Target) -> None:
            frame.loops.append((broken, continued))
            try:
                execute(frame, node.body)
            finally:
                frame.loops.pop()

        if isinstance(node, ast.For):
            assign(frame, node.target, value)
        run.until(body)
        run.site = (frame.file, node.lineno) if frame.file else run.site

    def whole(broken: Target) -> None:
        if isinstance(node, ast.For):
            for_each(evaluate(frame, node.iter), partial(turn, broken), node)
        else:
            while_loop(partial(test, frame, node.test), partial(turn, broken), node)
        execute(frame, node.orelse)

    run.until(whole)


# Errors


@_executes(ast.Raise)
def _raise(frame: Frame, node: ast.Raise) -> None:
    run = running()

    def throw(error: Any) -> None:
        error = call(error, [], {}) if isinstance(error, type) else error
        run.throw(error if isinstance(error, BaseException) else TypeError("exceptions must derive from BaseException"))

    run.each(evaluate(frame, node.exc) if node.exc else run.handled[-1] if run.handled else RuntimeError, throw)


@_executes(ast.Assert)
def _assert(frame: Frame, node: ast.Assert) -> None:
    def fail() -> None:
        running().throw(call(AssertionError, [evaluate(frame, node.msg)] if node.msg else [], {}))

    if __debug__:
        running().branch(~test(frame, node.test), fail)


def _finally(body: Thunk, last: Thunk) -> None:
    """`last` runs for all points that began `body`, wherever they now wait."""
    run, entered = running(), running().live
    try:
        body()
        through = run.live
    except Dead:
        through = NEVER
    run.live = entered
    with contextlib.suppress(Dead):
        last()
    if run.live is not entered:
        raise Unrecordable("it may return or raise within a `finally`")
    run.go_on(through)


@_executes(ast.Try)
def _try(frame: Frame, node: ast.Try) -> None:
    run = running()
    clauses = [(_errors(frame, clause), clause) for clause in node.handlers]

    def handle(error: BaseException) -> bool:
        clause = next(clause for errors, clause in clauses if isinstance(error, errors))
        if clause.name:
            frame.store(clause.name, error)
        before, run.handled = run.handled, (*run.handled, error)
        try:
            execute(frame, clause.body)
        finally:
            run.handled = before
        return False

    def guarded() -> None:
        errors = tuple(kind for own, _ in clauses for kind in own)
        has_worked = run.catching(errors, lambda: execute(frame, node.body) or True, handle)  # type: ignore[func-returns-value]
        if node.orelse:
            run.branch(truth(has_worked), partial(execute, frame, node.orelse))

    _finally(guarded, partial(execute, frame, node.finalbody)) if node.finalbody else guarded()


def _errors(frame: Frame, clause: ast.ExceptHandler) -> tuple[type, ...]:
    named = evaluate(frame, clause.type) if clause.type else BaseException
    errors = named if isinstance(named, tuple) else (named,)
    if any(issubclass(RuntimeWarning, kind) and issubclass(kind, Warning) for kind in errors):
        raise Unrecordable("it catches warnings as errors, and a recording gives none")
    return errors


@_executes(ast.With)
def _with(frame: Frame, node: ast.With, at: int = 0) -> None:
    if at == len(node.items):
        return execute(frame, node.body)
    run, target = running(), node.items[at].optional_vars

    def body(value: Any) -> None:
        if target:
            assign(frame, target, value)
        _with(frame, node, at + 1)

    manager = evaluate(frame, node.items[at].context_expr)
    if type(manager) is Managed:
        return _within_generator(manager, body)
    if type(manager) is contextlib.suppress:
        return run.catching(manager._exceptions, partial(body, None), lambda error: None)  # type: ignore[attr-defined]
    if users_method(manager, "__exit__"):
        return _within_object(manager, body)
    if type(manager) is Either or (type(manager).__module__ == "contextlib" and type(manager) not in HARMLESS):
        raise Unrecordable("it computes within a `with` that may catch errors")
    if getattr(manager, "_action", None) == "error":
        raise Unrecordable("it turns warnings into errors, and a recording gives none")
    with manager as value:
        return body(run.settled(value))


def _leaving_late(body: Thunk, last: Thunk) -> None:
    """As `_finally`, but that `last` is not for the points which have raised."""
    run, entered = running(), running().live
    raised = run.handlers[-1].target
    _finally(body, lambda: run.branch(entered & ~raised.reached, last))


def _within_object(manager: Any, body: Callable[[Any], None]) -> None:
    run, leave = running(), attribute(manager, "__exit__")
    value = call(attribute(manager, "__enter__"), [], {})

    def handle(error: BaseException) -> None:
        run.branch(~truth(call(leave, [type(error), error, None], {})), partial(run.throw, error))

    run.catching(
        (BaseException,), lambda: _leaving_late(partial(body, value), partial(call, leave, [None] * 3, {})), handle
    )


def _within_generator(manager: Managed, body: Callable[[Any], None]) -> None:
    """Errors go through the generator's own handlers. The points that return or break run its rest first."""
    run, waiting = running(), list[Condition]()

    def emit(value: Any) -> None:
        entered, outside = run.live, run.targets[:depth]
        with contextlib.suppress(Dead):
            body(value)
        waiting.append(entered & union(target.reached for target in outside if target not in catchers))
        run.go_on(run.live | waiting[0])

    depth, catchers = len(run.targets), [run.targets[0], *(handler.target for handler in run.handlers)]
    manager.drain(emit)
    run.go_on(run.live & ~union(waiting))
