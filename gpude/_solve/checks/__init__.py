"""A recording proposes, and the functions decide: the checks of whatever stands in for them in a compiled step."""
