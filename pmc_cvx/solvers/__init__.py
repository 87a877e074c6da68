"""The solvers by name, and the choice among them."""
