"""Finds a user's `try` around the code that is being recorded.

Its `except` may be how the function deals with some points, as with ``math.log`` of a negative number. A recording
raises nothing there, so it would give another value.
"""

from __future__ import annotations

import dis
import sys
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType

from .rebinding import is_users


@lru_cache(maxsize=1024)
def _protected(code: CodeType) -> list[range]:
    """The offsets that have a handler, if there is an `except` among these; `with` and `finally` have them too."""
    bytecode = dis.Bytecode(code)
    names = [instruction.opname for instruction in bytecode]
    catches = "CHECK_EXC_MATCH" in names or ("PUSH_EXC_INFO", "POP_TOP") in pairwise(names)
    return [range(entry.start, entry.end) for entry in bytecode.exception_entries if catches]  # type: ignore[attr-defined]


def catching_frame(outermost: CodeType) -> FrameType | None:
    """The innermost frame of a user's that is within a `try`, among those that `outermost` has called."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code is not outermost:
        if is_users(frame.f_globals.get("__name__", "")) and any(
            frame.f_lasti in at for at in _protected(frame.f_code)
        ):
            return frame
        frame = frame.f_back
    return None
