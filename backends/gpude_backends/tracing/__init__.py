"""From a user's function to a program that runs without Python."""
