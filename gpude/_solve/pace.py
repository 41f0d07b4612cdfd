"""How many steps run between two polls. A poll reads which runs have stopped, so it waits for the device."""

from gpude_backends.base import Backend

POLL_SECONDS = 0.1  # soon enough for a person at Ctrl-C or the bar, and late enough to hide the wait
MOST_GROWTH, MOST_STEPS = 8, 1 << 14  # so that one quick stretch cannot put the next poll far away


class Pace:
    """Fixed where the host works on every step anyway, or the backend has a number of its own. Else by the clock."""

    def __init__(self, ops: Backend, stepwise: bool, timed: bool) -> None:
        self.steps = 1 if stepwise or timed else ops.least_steps
        self.is_fixed = stepwise or self.steps > 1
        self._fewest = 1 if timed else 2  # two let a cycle of two phases run as one

    def learn(self, steps: int, seconds: float) -> None:
        if not self.is_fixed:
            in_time = max(1, steps) * POLL_SECONDS / max(seconds, 1e-6)
            self.steps = max(self._fewest, int(min(in_time, MOST_GROWTH * self.steps, MOST_STEPS)))
