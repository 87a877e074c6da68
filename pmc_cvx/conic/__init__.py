"""The exact conic formulation in CVXPY, and the SCS and Clarabel back ends."""
