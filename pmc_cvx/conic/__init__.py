"""The problem as a conic program in CVXPY. Start with ``program.py``, which states all of it."""
