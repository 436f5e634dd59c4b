"""The public solvers: they check the input and assemble the parts."""
