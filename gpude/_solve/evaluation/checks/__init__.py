"""Whether two sets of values agree but for rounding, and the points at which to ask."""
