"""From a user's Python to a graph: the symbols that it runs on, and what keeps its own objects unchanged."""
