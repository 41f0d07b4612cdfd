"""The built-in problems, in the suites "cec2006", "engineering" and "classic"."""

from gpude_problems.suites.catalogue import get, names

__all__ = ["get", "names"]
