"""Lowest-energy structures of Morse and Lennard-Jones clusters."""

from dcover.atoms.potentials import lennard_jones, morse
from dcover.atoms.solver import optimize
from dcover.atoms.xyz import read_xyz, write_xyz

__all__ = ["lennard_jones", "morse", "optimize", "read_xyz", "write_xyz"]
