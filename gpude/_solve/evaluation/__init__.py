"""From a step's points to their values. `choice.py` picks the route; each route is a class."""
