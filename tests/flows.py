"""Functions of one point in [-2, 2]^4, a kind of Python each, that a recording must follow."""

import bisect
import heapq
import itertools
import math
from collections import Counter, defaultdict, deque, namedtuple
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, lru_cache, partial, reduce, wraps

import numpy as np

RAIN = np.random.default_rng(0).gamma(0.6, 2, 200)
SIZES = [0.5, 1.0, 1.5, 2.5]
FLOWS = {}


def flow(function):
    FLOWS[function.__name__] = function
    return function


# Branches


@flow
def early_returns(x):
    if x[0] < -1 or not -1.5 < x[1] <= 1.5:
        return 1e30
    if x[2] > 1:
        return math.inf
    return x[3] if x[0] > x[1] else -x[3]


@flow
def an_arm_that_would_fail(x):
    n, at = int(x[0]), int(3 * x[1])
    share = 1 / n if n else 0.0
    return share + (SIZES[at] if 0 <= at < len(SIZES) else -1) + (math.log(x[2]) if x[2] > 0 else 0)


@flow
def values_of_and_and_or(x):
    return (int(x[0]) and x[1]) + (int(x[2]) or x[3])


@flow
def none_until_set(x):
    first = None
    for at, value in enumerate(x):
        if first is None and value > 1:
            first = at
    return -1 if first is None else x[first] * first


@flow
def words_for_states(x):
    mode, heat = "off", 0.0
    for rain in RAIN:
        if mode == "off" and heat < x[0]:
            mode = "on"
        elif heat > x[0] + abs(x[1]):
            mode = "off"
        heat += {"on": 0.3, "off": -0.1}[mode] * rain
    return heat


class Regime(Enum):
    SMOOTH = 1
    ROUGH = 2


@flow
def a_match(x):
    match Regime.SMOOTH if x[0] < 0 else Regime.ROUGH:
        case Regime.SMOOTH if x[1] > 0:
            return x[2]
        case Regime.ROUGH:
            return x[3]
    return 7


@flow
def lists_that_both_arms_fill(x):
    limits = []
    for value in x:
        if value > 0:
            limits.append(value - 1)
        else:
            limits.append(value**2)
    return np.array(limits) @ np.arange(4)


@flow
def exact_ties(x):
    return sum(round(10 * value) * 2.1 / 2.1 == round(10 * value) for value in x.tolist())


# Errors


@flow
def caught_arithmetic(x):
    try:
        return math.sqrt(x[0]) + 1 / int(x[1]) + math.exp(400 * x[2])
    except ValueError:
        return -1
    except (ZeroDivisionError, OverflowError) as error:
        return -2 if isinstance(error, OverflowError) else -3


@flow
def numpy_does_not_raise(x):
    try:
        return min(x[0] / np.floor(x[1]), 5)
    except ZeroDivisionError:
        return -1


class Buckled(Exception):
    def __init__(self, load):
        super().__init__(f"buckled at {load:.1f}")
        self.load = load


def strut(load):
    if load > 1:
        raise Buckled(load)
    return load**2


@flow
def an_error_of_its_own(x):
    done = 0
    try:
        total = sum(map(strut, x))
    except Buckled as error:
        total = 100 * error.load
    else:
        done += 1
    finally:
        done += 2
    return total + done


@flow
def a_caught_assert(x):
    try:
        assert x[0] < x[1], "out of order"
        return SIZES[int(4 * x[2])]
    except (AssertionError, IndexError):
        return 9


@contextmanager
def forgiving():
    try:
        yield
    except ValueError:
        return


@flow
def managers_that_swallow(x):
    with suppress(ValueError):
        return math.sqrt(x[0])
    with forgiving():
        return math.log(x[1])
    return -1.0


# Loops


@flow
def a_store_that_spills(x):
    level, spilt = 1.0, 0.0
    for rain in RAIN:
        level += rain - abs(x[0]) * level / 4
        if level > 5 + x[1]:
            spilt, level = spilt + level - 5 - x[1], 5 + x[1]
    return spilt + level


@flow
def a_count_from_x(x):
    total = 0.0
    for k in range(int(40 * (x[0] + 2))):
        if k % 3 == 1:
            continue
        total += RAIN[k] * x[1]
        if total > 60:
            break
    else:
        total -= 1000
    return total


@flow
def bisection(x):
    low, high, turns = 0.0, 3.0, 0
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if middle**3 < abs(x[0]) + 1 else (low, middle)
        turns += 1
    return low + turns


@flow
def nested_whiles(x):
    n, steps = int(20 * (x[0] + 2)) + 1, 0
    while n != 1:
        while n % 2 == 0:
            n, steps = n // 2, steps + 1
        if n > 1:
            n = 3 * n + 1
    return steps


@flow
def a_return_from_two_loops(x):
    for i in range(30):
        for j in range(i):
            if RAIN[i] * x[0] - RAIN[j] * x[1] > 8:
                return 100 * i + j
    return -1


@flow
def rows_of_an_array(x):
    u = np.zeros((80, 12))
    u[0] = x[0] * np.arange(12)
    for k in range(79):
        u[k + 1, 1:-1] = u[k, 1:-1] + 0.1 * x[1] * (u[k, 2:] - 2 * u[k, 1:-1] + u[k, :-2])
    return u[::7, 5].sum()


@flow
def a_list_that_grows(x):
    path = [x[0]]
    for rain in RAIN[1:]:
        path.append(0.9 * path[-1] + x[1] * rain)
    return np.mean((np.array(path) - RAIN) ** 2) + max(path)


@flow
def a_list_that_grows_for_some(x):
    peaks = [rain for rain in RAIN if rain > 3 + x[0]]
    return sum(peaks) / len(peaks) + peaks[-1] if peaks else 0


@flow
def runge_kutta(x):
    def slope(y):
        return np.array([y[1], -abs(x[0]) * y[0] - 0.1 * y[1]])

    y, track = np.array([x[1], 0.0]), []
    for _ in range(100):
        k1 = slope(y)
        k2 = slope(y + 0.05 * k1)
        y = y + 0.1 * k2
        track.append(y)
    return np.array(track)[:, 0] @ RAIN[:100]


@flow
def a_delay_line(x):
    pipe, total = deque([0.0] * 3, maxlen=3), 0.0
    for rain in RAIN[:50]:
        pipe.append(rain * x[0])
        total += max(pipe[0], x[1])
    return total


@flow
def a_histogram(x):
    counts = np.zeros(5)
    for rain in RAIN:
        counts[min(int(rain * abs(x[0])), 4)] += 1
    return counts @ np.arange(5)


def cooling(heat):
    while heat > 0.01:
        yield heat
        heat *= 0.7


@flow
def generators(x):
    sums = list(itertools.accumulate(x))
    return sum(cooling(x[0])) + reduce(lambda a, b: 2 * a - b, sums) + next((v for v in x if v > 1), 0.5)


# Containers


@flow
def sorted_by_a_key(x):
    jobs = [{"name": name, "due": due, "length": size} for name, due, size in zip("abcd", x, SIZES, strict=True)]
    clock = late = 0
    for job in sorted(jobs, key=lambda job: job["due"]):
        clock += job["length"]
        late += max(0, clock - job["due"]) * (2 if job["name"] == "b" else 1)
    return late + min(jobs, key=lambda job: abs(job["due"]))["length"]


@flow
def small_sets(x):
    used = {round(value) for value in x}
    return len(used) + (0 in used) + 10 * len(used & {1, 2}) + round(float(x[0]), 1)


@flow
def dictionaries(x):
    load, votes = defaultdict(float), Counter()
    for at, value in enumerate(x):
        load["left" if value < 0 else "right"] += value * SIZES[at]
        votes[value > 1] += 1
    named = {f"x{at}": value for at, value in enumerate(x)}
    return load["right"] - 2 * load.get("left", -9) + votes[True] + sum(v for k, v in named.items() if k != "x2")


@flow
def a_list_sorted_by_hand(x):
    values = list(x)
    for i in range(1, len(values)):
        while i > 0 and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1
    return values[1] - 2 * values[2] + heapq.nsmallest(2, SIZES)[1]


# Objects


Section = namedtuple("Section", "width depth")


@dataclass(frozen=True)
class Beam:
    section: Section
    span: float = 2.0
    loads: list = field(default_factory=list)

    @property
    def stiffness(self):
        return self.section.width * self.section.depth**3 / self.span


@flow
def dataclasses(x):
    beam = Beam(Section(*x[:2]))
    if beam.stiffness < 0:
        beam = replace(beam, span=3 + x[2])
    beam.loads.append(x[3])
    return beam.stiffness + sum(beam.loads)


class Battery:
    __slots__ = ("charge", "cycles")

    def __init__(self):
        self.charge, self.cycles = 0.0, 0

    def take(self, power):
        self.charge += power
        if self.charge < 0:
            lacking, self.charge = -self.charge, 0.0
            self.cycles += 1
            return lacking
        return 0


class Plant:
    def __init__(self):
        self.battery, self.last = Battery(), None

    @cached_property
    def demand(self):
        return float(RAIN.mean())

    def __call__(self, x):
        self.battery.charge, self.battery.cycles, self.last = abs(x[1]), 0, x
        return sum(self.battery.take(rain * x[0] - self.demand) for rain in RAIN) + self.battery.cycles


class TaxedPlant(Plant):
    def __call__(self, x):
        return 1.2 * super().__call__(x)


class Vector:
    def __init__(self, a, b):
        self.a, self.b = a, b

    def __add__(self, other):
        return Vector(self.a + other.a, self.b + other.b)

    def __lt__(self, other):
        return self.a < other.a


@flow
def operators_of_its_own(x):
    return min(Vector(x[0], x[1]), Vector(x[2], x[3]) + Vector(0.5, 1)).b


# Ways to give a function


def penalised(function):
    @wraps(function)
    def wrapper(x, **options):
        value = function(x, **options)
        return value + 100 if value < 0 else value

    return wrapper


@flow
@penalised
def decorated(x):
    return x[0] if x[1] > 0 else x[2]


@lru_cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


def closure(limit):
    def count(x):
        above = 0

        def look(value):
            nonlocal above
            above += 1 if value > limit else 0

        for value in x:
            look(value)
        return above * factorial(4)

    return count


def scaled(scale, x, floor):
    return scale * (x[0] if x[0] > floor else floor)


FLOWS |= {
    "an_object": TaxedPlant(),
    "a_closure": closure(0.5),
    "a_partial": partial(scaled, 3, floor=-1),
    "lambdas_on_one_line": [lambda x: x[0] if x[1] > 0 else 1, lambda x: x[1] if x[0] > 0 else 2][1],
}


# What Python does lazily, in order, or without a limit


@flow
def keys_in_each_points_order(x):
    found = {"a": 1, "b": 2}
    if x[0] > 0:
        found["a"] = found.pop("a")
    if x[1] > 0:
        found["c"] = 3
    found["d"], found["c"] = 4, 5
    return sum(place**2 * value for place, value in enumerate(found.values())) + next(iter(found.items()))[1]


@flow
def keys_that_a_long_loop_adds(x):
    days = Counter()
    for rain in RAIN:
        days["wet" if rain > x[0] + 1 else "dry"] += 1
    return sum(place * count for place, count in enumerate(days.values()))


@flow
def totals_by_a_computed_key(x):
    loads = defaultdict(float)
    for size, value in zip(SIZES, x, strict=True):
        loads[int(value)] += size
        loads[0 if value > 0 else 1] += 1
    return max(loads.values()) + sum(load**2 for load in loads.values()) + len(loads.keys() & {0, -1})


@flow
def views_see_later_writes(x):
    levels = {"a": x[0], "b": x[1]}
    values, total = levels.values(), 0
    for name, level in levels.items():
        total += level
        if level > 0 and name == "a":
            levels["b"] = 9
    first = iter(values)
    return total + sum(values) * len(values) + next(first) - next(first) + ("a" in levels.keys())  # noqa: SIM118


@flow
def generators_run_no_further_than_needed(x):
    try:
        total = sum(a * b for a, b in zip(SIZES[:2], (math.sqrt(value + 1) for value in x), strict=False))
        return total + sum(itertools.islice((math.log(value + 1.5) for value in x), 1, 3))
    except ValueError:
        return 1e10


@flow
def a_zipped_generator_sees_the_loops_writes(x):
    total = 0
    for value, _ in zip((total + value for value in x), range(3), strict=False):
        total += abs(value)
    return total


@flow
def whole_numbers_that_outgrow_a_rolled_loop(x):
    total, factorial = 0, 1
    for k in range(1, 160):
        factorial *= k
        total += float(x[0]) ** k / factorial
    return total


@flow
def a_table_by_bisection(x):
    return bisect.bisect(SIZES, x[0]) + 10 * bisect.bisect_left(SIZES, round(x[1]))


@flow
def vectorised_on_the_spot(x):
    return np.vectorize(lambda value: 0.0 if value < 0 else value)(x).sum()


# For a batch


def batch_of_stores(x):
    level = np.ones(len(x))
    for rain in RAIN:
        level = np.minimum(level + rain - np.abs(x[:, 0]) * level / 4, 5 + x[:, 1])
    return level


def batch_of_tracks(x):
    track = np.zeros((len(x), len(RAIN)))
    for k in range(1, len(RAIN)):
        track[:, k] = 0.9 * track[:, k - 1] + x[:, 0] * RAIN[k]
    return ((track - RAIN) ** 2).mean(axis=1)


def batch_in_a_list(x):
    state, track = x[:, :2].T, []
    for rain in RAIN:
        state = np.stack([0.9 * state[0] + 0.1 * state[1], 0.8 * state[1] + rain * x[:, 2]])
        track.append(state[0])
    return np.array(track).max(axis=0)


BATCH_FLOWS = {function.__name__: function for function in (batch_of_stores, batch_of_tracks, batch_in_a_list)}
