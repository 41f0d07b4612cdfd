"""Runs a user's functions from their source."""
