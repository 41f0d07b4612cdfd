"""Runs a user's functions from their source, for all points at once, so that it sees their branches and loops.

Both arms of a branch run, one after the other, each under the *condition* of the points that take it. A write under a
condition keeps the old value for the others, so a name may hold an `Either`, and reading it picks among the cases.
Nothing of the user's is written: every container, object and array has a shadow. What has no source runs *natively*.
"""

from . import builtin, statements  # noqa: F401  (they fill the tables of calls.py)
