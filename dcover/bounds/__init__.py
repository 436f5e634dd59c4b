"""Lower bounds of a function on a box."""
