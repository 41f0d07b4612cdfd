"""From `minimize` and `Solver` to a `Result`: options, the step, the loop, evaluation and checkpoints."""
