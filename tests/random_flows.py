"""Seeded random functions with branches, loops, errors and containers, for the fuzzer of recordings.

They use only arithmetic that rounds alike everywhere, so a recording must give Python's very values.
"""

import math
import random
import warnings
from typing import NamedTuple

import numpy as np

from gpude_jit import Mark
from gpude_problems.calling.arithmetic import is_arithmetic
from random_programs import defined

POINTS, DIM, BOUND = 21, 4, 3
HEAD = """
import math
from dataclasses import dataclass

import numpy as np

SERIES = np.arange(60) * 7 % 11 / 4 - 1
LISTED, PAIRS = SERIES.tolist(), [(k / 4, k % 3) for k in range(60)]
PRICES = {0: 1.5, 1: -2.0, 2: 0.25}


@dataclass
class Tank:
    level: float
    fills: int = 0

    def fill(self, amount):
        if amount < 0:
            return False
        self.level, self.fills = self.level / 2 + amount, self.fills + 1
        return True

    @property
    def is_full(self):
        return self.level > 1


def checked(value):
    if value > 2.5:
        raise OverflowError(f"{value:.2f} is too much")
    return value if value > -1 else None


def halvings(value):
    while abs(value) > 0.5:
        yield (value := value / 2)


def f(x):
    a, b, c, d = x[0], float(x[1]), 0.5, 0
    i, j, flag, maybe, mode = int(x[2]), 1, bool(x[3] > 0), None, "low"
    row, work, grid = np.arange(4.0), np.zeros(60), np.zeros((3, 4))
    log, state, table, tank, pair = [1.0], [x[0], 2.0, b], {"u": x[1], "v": 0.0}, Tank(x[2]), (b, 1)
"""
RESULT = (
    "return [a, b, c, d, i, j, flag, -9 if maybe is None else maybe, mode == 'low', *row, sum(work), *grid.ravel(), "
    "len(log), sum(log), *state, table['u'], table['v'], table.get('w', -9), tank.level, tank.fills, *pair]"
)
WIDTH = 38
SIMPLE = 0.55  # the share of statements that hold no others
FORMS = {
    "number": [
        *["{real}", "{real}", "{constant}", "x[{small}]"] * 3, "({number} {operator} {number})",
        "({number} {operator} {number})", "({number} / {number})", "abs({number})", "min({number}, {number})",
        "max({number}, {constant})", "({number} if {test} else {number})", "({number} or {number})",
        "math.sqrt({number})", "float({whole})", "row[{whole}]", "row[{whole} % 4]", "state[{whole} % 3]",
        "state[{whole}]", "SERIES[{turn}]", "LISTED[{turn}]", "work[{turn} - 1]", "grid[{whole} % 3][{small}]",
        "log[-1]", "max(log)", "table['u']", "table.get('w', 1.0)", "PRICES.get({whole}, 0.0)", "PRICES[{whole}]",
        "tank.level", "pair[0]", "(maybe if maybe is not None else {number})", "sorted([{number}, a, b])[1]",
        "min(state, key=abs)", "sum(v * {constant} for v in x if v > {number})", "sum(halvings({clipped}))",
        "row.max()", "(checked({number}) or 0.0)", "next((v for v in state if v > {number}), 0.0)",
        "max(work[{turn} // 2 : {turn} // 2 + 3])", "sum(log[-2:])",
    ],
    "whole": [
        "i", "j", "{turn}", "{small}", "i", "({whole} + {whole})", "({whole} - 2)", "({whole} % 3)", "int({clipped})",
        "round({clipped})", "len(log) % 5", "({whole} if {test} else {whole})", "len({{i, j, 1}})", "(7 // {whole})",
    ],
    "test": [
        *["{number} {comparison} {number}", "{real} {comparison} {constant}"] * 3, "{whole} == {whole}", "flag",
        "not {test}", "({test} and {test})", "({test} or {test})", "-1 < {number} < {number}", "maybe is None",
        "mode == 'low'", "tank.is_full", "{whole} in (0, 2)", "'w' in table", "any(v > {number} for v in state)",
        "{turn} % 4 == 1", "np.all(row > {number})", "(i, j) < ({whole}, 2)",
    ],
    "clipped": ["max(-3.0, min(3.0, {number}))"],
    "real": ["a", "b", "c", "d"],
    "constant": ["0", "1", "0.5", "-1.25", "2.0", "0.0"],
    "small": ["0", "1", "2", "3"],
    "operator": ["+", "-", "*", "+", "-"],
    "comparison": ["<", "<=", ">", ">=", "==", "!="],
    "error": ["ZeroDivisionError", "ValueError", "(IndexError, KeyError)", "ArithmeticError", "Exception"],
}  # fmt: skip
STATEMENTS = [
    *["{real} = {number}", "{real} += {clipped}"] * 4, "a, b = b, {number}", "i = {whole} % 5 - 1", "j += 1",
    "flag = bool({test})", "maybe = {number}", "maybe = None", "mode = 'high' if {test} else 'low'",
    "row[{whole} % 4] = {number}", "row[{whole}] -= 1", "row = row / 2 + {clipped}", "row[1:] = row[:-1]",
    "row *= 0.5", "row = row[::-1].copy()", "work[{turn}] = {clipped}", "grid[{whole} % 3] = row",
    "grid[{whole} % 3][{whole} % 4] += 1", "grid[1:, {whole} % 4] = {number}", "log.append({clipped})",
    "log.append({clipped})", "state[{whole} % 3] = {number}", "state[0] = {number}",
    "state = [state[1], {number}, state[0]]", "table['v'] += {clipped}", "table['w'] = {number}",
    "table['u' if {test} else 'v'] = {number}", "flag = tank.fill({clipped})", "tank = Tank({number}, j)",
    "pair = ({number}, pair[0])",
]  # fmt: skip
EXITS = ["return [{number}] * WIDTH", "raise ValueError('no')", "assert {test}, f'{{a}}'"]
LOOPS = [
    "for {k} in range(3):", "for {k} in range({length}):", "for {k} in range({length}):",
    "for {k} in range(({whole}) % 4 * {stride}):", "for {k}, c in enumerate(SERIES[:{length}]):",
    "for {k}, (d, j) in enumerate(PAIRS[:{length}]):", "for {k}, c in zip(range(60), LISTED[5:]):",
    "for {k} in range({length}, 0, -2):",
]  # fmt: skip


class Flow(NamedTuple):
    text: str
    points: np.ndarray

    def function(self):
        return defined(self.text, {"__name__": __name__}, has_source=True)

    def expected(self):
        """(points, outputs and a mark)"""
        function, rows = self.function(), []
        for x in self.points:
            try:
                with warnings.catch_warnings(action="ignore"):
                    rows.append([*function(x.copy()), Mark.NONE])
            except Exception as error:
                rows.append([math.nan] * WIDTH + [Mark.NONE if is_arithmetic(error) else Mark.RAISES])
        return np.array(rows, float)


class Writer:
    def __init__(self, rng, levels):
        self.rng, self.levels, self.turns, self.depth, self.loops = rng, levels, [], 0, 0

    def __getitem__(self, field):
        if field == "turn":
            return self.rng.choice(self.turns or ["3"])
        forms = FORMS[field]
        self.depth += 1
        simple = [form for form in forms[:4] if field != "test"] or ["flag", "a > b"]
        text = self.rng.choice(simple if self.depth > 3 else forms).format_map(self)
        self.depth -= 1
        return text

    def block(self, level, length=None):
        lines = [line for _ in range(length or self.rng.randint(1, 3)) for line in self.statement(level)]
        return ["    " + line for line in lines]

    def line(self, forms):
        return self.rng.choice(forms).format_map(self).replace("WIDTH", str(WIDTH))

    def statement(self, level, is_compound=False):
        kind = self.rng.uniform(SIMPLE * is_compound, 1) if level < self.levels else 0
        if kind < SIMPLE:
            return [self.line(STATEMENTS)]
        if kind < 0.72:
            lines = [self.line(["if {test}:"]), *self.block(level + 1)]
            lines += [self.line(["elif {test}:"]), *self.block(level + 1)] if self.rng.random() < 0.3 else []
            return lines + (["else:", *self.block(level + 1)] if self.rng.random() < 0.5 else [])
        if kind < 0.8:
            return [
                self.line(["if {test} and {test}:"]),
                "    " + self.line(EXITS + ["break", "continue"] * 3 * bool(self.turns)),
            ]
        if kind < 0.87:
            lines = ["try:", *self.block(level + 1), self.line(["except {error}:"]), *self.block(level + 1)]
            lines += ["else:", *self.block(level + 1, 1)] if self.rng.random() < 0.2 else []
            return lines + (["finally:", "    j += 1"] if self.rng.random() < 0.2 else [])
        return self.loop(level) if len(self.turns) < 2 else [self.line(STATEMENTS)]

    def loop(self, level):
        self.loops += 1
        k = f"k{self.loops}"
        if self.rng.random() < 0.3:
            test = self.line(["{test}", "{test}", "True"])
            head = [f"{k} = 0", f"while {k} < {self.rng.choice([5, 40])} and {test}:", f"    {k} += 1"]
            self.turns.append(k)
        else:
            head = [self.rng.choice(LOOPS).replace("{k}", k).replace("{length}", str(self.rng.choice([12, 40, 59])))]
            head = [head[0].replace("{stride}", self.rng.choice(["1", "15"])).format_map(self)]
            self.turns.append(k)
        body = self.block(level + 1, self.rng.randint(1, 4))
        self.turns.pop()
        return head + body + (["else:", *self.block(level + 1, 1)] if self.rng.random() < 0.15 else [])


def flow(seed, is_long=False):
    """Each has a branch, a loop or a `try`, between plain statements. A long one has several, nested more deeply."""
    rng = np.random.default_rng(seed)
    points = rng.integers(-4 * BOUND, 4 * BOUND + 1, (POINTS, DIM)) / 4
    points[:7] = np.rint(points[:7])  # so that there are ties and zeros
    writer = Writer(random.Random(seed), levels=3 if is_long else 2)
    lines = [writer.line(STATEMENTS), *writer.statement(0, is_compound=True)]
    lines = ["    " + line for line in lines] + writer.block(0, 1 + seed % 4 * is_long)
    return Flow(HEAD + "\n".join([*lines, "    " + RESULT, ""]), points)
