"""*Rolls* a loop: records one turn, for all that are left.

The turn is tried again and again. Each trial shows more of what it changes, and of the forms that those *slots* take.
One that shows nothing new is the loop's body.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from ...graph import Unrecordable, View
from ...graph.counting import turns_until_false
from ...graph.primitives import BOOL, INDEX, apply, cast
from ...graph.recording import ENDLESS_TURNS
from ...graph.spans import gap
from ..errors import EVERYWHERE, both
from ..operators import is_number
from ..origins import Origin
from ..symbols import Scalar, Symbol, types_of, view_of
from .conditions import ALWAYS, NEVER, Condition
from .forms import ANYTHING, Form, Leaves, Path, Rows, built, leaves_of, widened
from .heap import Box, Trial
from .lists import as_table, concrete, length
from .run import running
from .values import ABSENT, Dead, identity, joined, union

MOST_TRIALS = 24
MOST_CHANGES = 6  # of a slot's form, after which it is taken to change for ever
MOST_APPENDED = 10_000  # to a list in a loop with no known limit, since every point needs room for them all
Turn = Callable[[Scalar], Any]
Test = Callable[[Scalar], Condition]


@dataclass(eq=False)
class _Slot:
    box: Box
    key: Any
    form: Form = field(default_factory=dict)
    changes: int = 0
    step: int | None = None  # that it goes up by in each turn, for the points that go on; 0 if it stays the same
    most: int = 0  # entries that rows may have at the end

    def get(self) -> Any:
        contents = self.box.contents
        return contents[self.key] if type(contents) is list else contents.get(self.key, ABSENT)


Place = tuple[_Slot, Path]


class Roll:
    """`turns` of `turn`, each after the `test` if there is one. `converge` changes nothing; `finish` does."""

    def __init__(self, turn: Turn, turns: float, test: Test | None = None) -> None:
        self._run, self._turn, self._test = running(), turn, test
        self._entered = self._run.live
        self._last_test: Callable[[], Any] | None = None
        self._plan(turns)

    def _plan(self, turns: float) -> None:
        self._is_endless = turns > ENDLESS_TURNS and (self._test is not None or turns == np.inf)
        self._turns = ENDLESS_TURNS + 1 if self._is_endless else int(turns)
        self._has_exits = self._is_endless or self._test is not None
        self._slots: dict[tuple[Box, Any], _Slot] = {}
        self._tables: dict[Box, None] = {}
        self._arrays: dict[int, Symbol] = {}
        self._staled: dict[Origin, None] = {}
        # Of the arrays and containers that slots hold: the older ones that each may be, and the pairs that may be one
        self._sources: dict[Place, dict[Origin, None]] = {}
        self._together: set[tuple[Place, Place]] = set()

    def converge(self) -> None:
        run, before = self._run, self._run.turn_start
        try:
            for _ in range(MOST_TRIALS):
                with run.trial() as trial, run.graph.loop(self._turns) as body:
                    if self._try(trial, Scalar(body.counter, (int,))):
                        return
        finally:
            run.turn_start = before
        raise Unrecordable("each turn of a loop changes something new")

    # One trial

    def _try(self, trial: Trial, counter: Scalar) -> bool:
        run = self._run
        self._begin(trial)
        alive = run.graph.carry(EVERYWHERE) if self._has_exits else EVERYWHERE
        self._enter(counter, run.condition(alive))
        known_before, tested = self._knowledge(), None
        try:
            if self._test:
                tested = self._test(counter).given(run.live)
                run.go_on(run.live & tested)
            if self._is_endless:
                run.count_turn(ENDLESS_TURNS)
            run.turn_start = run.live
            self._turn(counter)
            through = run.live
        except Dead:
            through = NEVER
        run.live = self._entered
        self._has_exits |= through is not self._entered
        if self._learn(trial, through) or self._knowledge() != known_before:
            return False
        if tested and (turns := self._counted(tested, counter, through)) is not None:
            self._ignore_test(turns)
            return False
        self._close(alive, through)
        return True

    def _knowledge(self) -> tuple[int, ...]:
        """It only grows."""
        sizes = len(self._slots), len(self._arrays), len(self._staled), len(self._together)
        return self._has_exits, sum(map(len, self._sources.values())), *sizes

    def _begin(self, trial: Trial) -> None:
        """Makes the carries, from the values at the start."""
        run = self._run
        for box in self._tables:
            as_table(box)
        self._starts = {box: dict(box.contents) for box in self._tables}
        self._firsts = {slot: slot.get() for slot in self._slots.values()}
        leaves = {}
        for slot, first in self._firsts.items():
            slot.form = widened(slot.form, [(self._entered, first)], trial)
            leaves[slot] = leaves_of(slot.form, first, self._entered)
        self._note_origins(leaves, trial)
        self._carries = {(slot, path): run.graph.carry(v) for slot in leaves for path, v in leaves[slot].views.items()}
        self._array_carries = [run.graph.carry(array._view) for array in self._arrays.values()]

    def _enter(self, counter: Scalar, alive: Condition) -> None:
        run, self._heads = self._run, self._built(self._carries)
        for slot, head in self._heads.items():
            if type(head) is Rows:
                head = replace(head, most=self._firsts[slot].most)
            elif slot.step is not None:
                head = joined([(alive, self._after(slot, counter)), (~alive, head)])
            self._heads[slot] = run.rearrangeable(slot.box)[slot.key] = head
        for array, carry in zip(self._arrays.values(), self._array_carries, strict=True):
            run.save(array)
            array._view = carry
        for origin in self._staled:
            run.spoil(origin)
        run.turn_start = run.live = self._entered & alive

    def _after(self, slot: _Slot, turns: Any) -> Any:
        """The value of a slot that has a step."""
        with self._run.only(self._entered):
            first = self._run.settled(self._firsts[slot])
        if not slot.step:
            return first
        gained = view_of(turns) if slot.step == 1 else apply(np.multiply, view_of(turns), slot.step)
        return concrete(Scalar(apply(np.add, view_of(first), gained), types_of(first), getattr(first, "_python", None)))

    def _built(self, views: dict[Place, View]) -> dict[_Slot, Any]:
        origins = {place: self._run.origin() for place in self._sources}
        for pair in self._together:
            common = self._run.origin()
            for place in pair:
                origins[place].may_come_from([common])
        for place, origin in origins.items():
            origin.may_come_from(self._sources[place])
            origin.apart = {
                own for other, own in origins.items() if not {(place, other), (other, place)} & self._together
            }

        def value(slot: _Slot) -> Any:
            return built(slot.form, lambda path: views[slot, path], lambda path: origins[slot, path])

        return {slot: value(slot) for slot in self._slots.values()}

    # What a trial shows

    def _learn(self, trial: Trial, through: Condition) -> bool:
        """Says whether a form or a step has changed."""
        has_changed = self._find_slots(trial)
        self._arrays |= {key: array for key, (array, _) in trial.arrays.items()}
        self._staled |= {origin: None for origin in trial.staled if origin.trial < trial.serial}
        for slot, head in self._heads.items():
            end, form, step = slot.get(), slot.form, slot.step
            if type(end) is not Rows and (step is not None or not slot.changes):
                found = self._step(head, end, through)
                slot.step = found if not slot.changes or found == step else None
            slot.form = widened(form, [(self._entered, end)], trial)
            if type(end) is Rows:
                self._make_room(slot, head, end)
            if slot.form is not form or slot.step != step:
                has_changed, slot.changes = True, slot.changes + 1
                slot.form = ANYTHING if slot.changes > MOST_CHANGES else slot.form
        if not has_changed:
            self._ends = {slot: leaves_of(slot.form, slot.get(), self._entered) for slot in self._heads}
            self._note_origins(self._ends, trial)
        return has_changed

    def _find_slots(self, trial: Trial) -> bool:
        count = len(self._tables)
        for box, (before, _) in trial.boxes.items():
            before, now = self._starts.get(box, before), box.contents
            if type(before) is not type(now) or (type(now) is list and len(now) != len(before)):
                if box in self._tables or type(before) is dict:
                    raise Unrecordable("it changes the length of a long list by other means than append and pop")
                self._tables[box] = None
                self._slots = {place: slot for place, slot in self._slots.items() if slot.box is not box}
                self._heads = {slot: head for slot, head in self._heads.items() if slot.box is not box}
                self._slots |= {(box, key): _Slot(box, key) for key in ("rows", "count")}
                continue
            before, now = (dict(enumerate(own)) if type(own) is list else own for own in (before, now))
            for key in before | now:
                first = before.get(key, ABSENT)
                if (box, key) not in self._slots and now.get(key, ABSENT) is not first:
                    slot = self._slots[box, key] = _Slot(box, key, widened({}, [(self._entered, first)], trial))
                    self._heads[slot] = self._firsts[slot] = first
        return len(self._tables) > count

    def _step(self, before: Any, after: Any, through: Condition) -> int | None:
        if through is NEVER:
            return None
        with self._run.only(through):
            before, after = self._run.settled(before), self._run.settled(after)
        if identity(before) == identity(after):
            return 0
        are_alike = is_number(before) and is_number(after) and types_of(before) == types_of(after)
        is_whole = are_alike and len(types_of(before)) == 1 and view_of(before).dtype == INDEX
        return gap(view_of(before), view_of(after)) if is_whole else None

    def _make_room(self, slot: _Slot, head: Rows, end: Rows) -> None:
        appended = (end.most - head.most) * self._turns
        slot.most = head.most + (min(appended, MOST_APPENDED) if self._is_endless else appended)
        for kind, table in slot.form.items():
            if getattr(table, "capacity", slot.most) < slot.most:
                slot.form = slot.form | {kind: replace(table, capacity=slot.most)}

    def _note_origins(self, leaves: dict[_Slot, Leaves], trial: Trial) -> None:
        held = {(slot, path): found for slot, own in leaves.items() for path, found in own.origins.items()}
        for place, found in held.items():
            older = (own for _, origin in found for own in origin.lineage() if own.trial < trial.serial)
            self._sources.setdefault(place, {}).update(dict.fromkeys(older))
        for (a, first), (b, second) in combinations(held.items(), 2):
            if any(c.meets(d) and one.may_be(other) for c, one in first for d, other in second):
                self._together.add((a, b))

    def _counted(self, tested: Condition, counter: Scalar, through: Condition) -> int | None:
        """The turns of the points that leave by no other way than the test, if those are the same for all."""
        nexts = {}
        for (slot, path), carry in self._carries.items() if through is not NEVER else ():
            if path == ("number", "value"):
                nexts[carry.node] = leaves_of(slot.form, slot.get(), through).views[path]
        return turns_until_false(tested.view, counter.view.node, nexts) or None

    def _ignore_test(self, turns: int) -> None:
        """It still runs, since it may set names."""
        test, turn, self._test = self._test, self._turn, None
        assert test is not None
        self._turn, self._last_test = lambda counter: (test(counter), turn(counter)), lambda: test(turns)  # type: ignore[arg-type]
        self._plan(turns)

    def _close(self, alive: View, through: Condition) -> None:
        run, entered = self._run, self._entered
        nexts = [(carry, self._ends[slot].views[path]) for (slot, path), carry in self._carries.items()]
        nexts += [(carry, array._view) for carry, array in zip(self._array_carries, self._arrays.values(), strict=True)]
        go_on = None if entered is ALWAYS else entered.view
        if self._has_exits:
            doomed, go_on = run.fate("doomed"), run.graph.carry(entered.view)
            is_hopeless = doomed if self._is_endless and not doomed.shape else cast(False, BOOL)
            nexts += [
                (alive, through.given(entered).view),
                (go_on, both(through.view, apply(np.logical_not, is_hopeless))),
            ]
        self._changed = [slot for slot, head in self._heads.items() if slot.get() is not head]
        self._results = run.graph.close(nexts, go_on)

    # After the last trial

    def finish(self) -> None:
        run, results = self._run, iter(self._results)
        for box in self._tables:
            as_table(box)
        self._firsts = {slot: slot.get() for slot in self._slots.values()}
        values = self._built(dict(zip(self._carries, results, strict=False)))
        for array, view in zip(self._arrays.values(), results, strict=False):
            if array._origin not in self._staled:
                run.before_write(array)
                array._view = view
        changed = [slot for slot in self._changed if slot.box.origin not in self._staled]
        for slot in changed:
            if type(value := values[slot]) is Rows:  # whose writes have kept the other points' entries
                run.writable(slot.box)[slot.key] = replace(value, most=slot.most)
            else:
                run.store(slot.box, slot.key, value)
        for box in self._tables if self._is_endless else ():
            if type(rows := box.contents["rows"]) is Rows:
                run.unless_recorded(view_of(length(box) > rows.capacity), f"it appends over {MOST_APPENDED:,} entries")
        is_counted = not (self._test or self._is_endless)
        stayed = self._entered & ~union(target.reached for target in run.targets)
        finals = {slot: self._after(slot, self._turns) for slot in changed if slot.step is not None and is_counted}
        for origin in self._staled:
            run.spoil(origin)
        run.has_rolled = True
        run.go_on(stayed)
        for slot, value in finals.items():
            run.store(slot.box, slot.key, value)
        if self._last_test:
            self._last_test()
