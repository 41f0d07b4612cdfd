"""Finds a user's `try` around the code that is being recorded, or a `with` that may swallow an error.

That may be how the function deals with some points, as with ``math.log`` of a negative number. A recording raises
nothing there, so it would give another value.
"""

from __future__ import annotations

import dis
import inspect
import sys
from collections.abc import Iterator
from contextlib import closing, nullcontext
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType
from typing import Any, NamedTuple

import numpy as np

from .rebinding import is_users

LOADS = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_FAST_BORROW"


class _Block(NamedTuple):
    offsets: range
    manager: tuple[str, ...] | None  # of a `with`, the dotted name that its expression starts with; None for a `try`


def _catches(code: CodeType) -> bool:
    names = [instruction.opname for instruction in dis.get_instructions(code)]
    return "CHECK_EXC_MATCH" in names or "CHECK_EG_MATCH" in names or ("PUSH_EXC_INFO", "POP_TOP") in pairwise(names)


def _manager(before: list[dis.Instruction]) -> tuple[str, ...]:
    """The dotted name at the start of the expression that these instructions end with. Empty if there is none."""
    depth, start = 0, len(before)
    while depth < 1 and start:
        start -= 1
        depth += dis.stack_effect(before[start].opcode, before[start].arg)
    names: list[str] = []
    for each in before[start:]:
        if each.opname in (("LOAD_ATTR", "LOAD_METHOD") if names else LOADS):
            names.append(each.argval)
        elif names or each.opname != "PUSH_NULL":
            break
    return tuple(names)


@lru_cache(maxsize=1024)
def _blocks(code: CodeType) -> list[_Block]:
    """Where there is an `except`, all offsets that have a handler count, though `with` and `finally` have them too."""
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    if _catches(code):
        return [_Block(range(entry.start, entry.end), None) for entry in entries]

    def handlers(offset: int) -> Iterator[int]:
        """From the innermost outwards: a handler's own code lies within the blocks around its statement."""
        while entry := next((entry for entry in entries if entry.start <= offset < entry.end), None):
            yield (offset := entry.target)

    blocks, instructions = [], list(dis.get_instructions(code))
    for at, instruction in enumerate(instructions):
        is_spelt_out = instruction.opname == "LOAD_SPECIAL" and instruction.argrepr == "__exit__"  # from Python 3.14
        if instruction.opname == "BEFORE_WITH" or is_spelt_out:
            start, body = (at - 1, at + 5) if is_spelt_out else (at, at + 1)
            own, manager = next(handlers(instructions[body].offset)), _manager(instructions[:start])
            blocks += [_Block(range(e.start, e.end), manager) for e in entries if own in handlers(e.start)]
    return blocks


def _may_swallow(frame: FrameType, manager: tuple[str, ...]) -> bool:
    """Unless that name is a context manager, or makes one, that is sure to let errors pass."""
    if not manager:
        return True
    # Reading `f_locals` adds a reference to every local, so it is done only if the name is one of them.
    is_local = manager[0] in (*frame.f_code.co_varnames, *frame.f_code.co_cellvars, *frame.f_code.co_freevars)
    found: Any = (frame.f_locals if is_local else frame.f_builtins | frame.f_globals).get(manager[0])
    for name in manager[1:]:
        found = getattr(found, name, None)
    if any(found is harmless for harmless in (np.errstate, np.printoptions, open, closing, nullcontext)):
        return False
    if inspect.isgeneratorfunction(generator := getattr(found, "__wrapped__", None)):  # by contextlib.contextmanager
        return _catches(generator.__code__)
    leave = getattr(found, "__exit__", None)
    if not hasattr(leave, "__code__"):
        return leave is None  # those in C, such as locks and files, swallow nothing
    return any(
        (now.opname == "RETURN_CONST" and now.argval)
        or (now.opname == "RETURN_VALUE" and (before.opname != "LOAD_CONST" or before.argval))
        for before, now in pairwise(dis.get_instructions(leave.__code__))  # type: ignore[union-attr]
    )


def catching_frame(outermost: CodeType, passed: set[Any]) -> FrameType | None:
    """The innermost frame of a user's that may swallow an error, among those that `outermost` has called.

    `passed` keeps the `with` blocks that were found harmless.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code is not outermost:
        for block in _blocks(frame.f_code) if is_users(frame.f_globals.get("__name__", "")) else ():
            if frame.f_lasti in block.offsets and (frame.f_code, block) not in passed:
                if block.manager is None or _may_swallow(frame, block.manager):
                    return frame
                passed.add((frame.f_code, block))
        frame = frame.f_back
    return None
