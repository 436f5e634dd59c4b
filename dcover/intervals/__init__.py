"""Outward-rounded interval arithmetic on vectors of boxes."""
