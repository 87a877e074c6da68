"""What the problem is: fits, penalties, the feasible set and added terms, in NumPy and SciPy."""
