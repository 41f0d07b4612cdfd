"""The order of a mapping's keys.

Mostly that of its contents serves all points. Once some points add a key before another and some after, the mapping
gets an `order`: a list of its keys, to which each is appended for the points that add it.
"""

from __future__ import annotations

from typing import Any

from ...graph import Unrecordable
from ..origins import Origin
from . import lists
from .conditions import NEVER, Condition
from .heap import Box
from .run import running
from .values import ABSENT, joined

UNKNOWN = "the order of a mapping's keys depends on x in a way that is not recorded; make all its keys first"


def _entries(contents: dict[Any, Any], care: Condition) -> list[Any]:
    flags = {key: running().presence(value, care) for key, value in contents.items()}
    return [joined([(flag, key), (care & ~flag, ABSENT)]) for key, flag in flags.items() if flag is not NEVER]


def present_keys(box: Box) -> Box:
    """Those of the running points, in the order of the contents."""
    run = running()
    found = run.box(lists.new_list(_entries(box.contents, run.live)))
    found.is_ragged = any(run.presence(key) is not run.live for key in found.contents)
    return found


def ordered_keys(box: Box) -> Box:
    if box.order and box.order.origin.is_stale:
        raise Unrecordable(UNKNOWN)
    return box.order or present_keys(box)


def _kept_order(box: Box) -> Box:
    """It begins as the mapping was before any loop that is on trial, whose turn is then tried again."""
    if box.order is None:
        contents = next((trial.boxes[box][0] for trial in running().trials if box in trial.boxes), box.contents)
        box.order = Box([], _entries(contents, box.origin.born), Origin(box.origin.born, box.origin.trial), True)
        box.order.is_ragged = True
    return box.order


def before_setting(box: Box, key: Any) -> None:
    run = running()
    if box.order is None and key not in box.contents:
        return
    adding = run.live & ~run.presence(box.contents.get(key, ABSENT))
    if adding is NEVER:
        return
    if box.order is None:
        later = list(box.contents.values())[list(box.contents).index(key) + 1 :]
        if all(run.presence(value, adding) is NEVER for value in later):
            return
    if not (order := _kept_order(box)).origin.is_stale:
        with run.only(adding):
            lists.append(order, key, apart=True)  # so that it stays a constant, which is sure to be found


def before_removing(box: Box) -> None:
    """In a rolled loop, a key that is added again would come back to its old place."""
    run = running()
    if box.order or (run.trials and box.origin.trial < run.trials[-1].serial):
        forget_order(box)


def forget_order(box: Box) -> None:
    running().spoil(_kept_order(box).origin)
