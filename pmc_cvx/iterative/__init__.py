"""First-order solvers in NumPy and SciPy: our splitting method and the paper's three."""
