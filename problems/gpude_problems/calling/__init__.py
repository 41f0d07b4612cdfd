"""Calling a problem's functions, and reading what they return."""
