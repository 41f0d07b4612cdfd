"""From array code, a user's or a method's, to a graph that runs without Python."""
