"""The mathematics of the problem and of its certificate, in NumPy and SciPy alone."""
