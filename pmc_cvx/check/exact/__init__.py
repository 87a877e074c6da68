"""The proof again, in exact arithmetic. It shares no code with the floating-point certificate.

Every float is a rational number, and sums and products of them are kept exactly. Logarithms, roots
and norms are enclosed in balls (python-flint), and the two bounds are rounded outward.

To audit it, read ``exact.py``, ``measurement.py``, ``blocks.py``, ``statement.py``, ``upper.py``
and ``lower.py``. The last two take a point from ``primal_witness.py`` and ``dual_witness.py``,
and trust nothing about it.

References
----------
Jansson, Chaykin and Keil (2007), SIAM J. Numer. Anal. 46(1): bounds for conic programs, from
points that are strictly inside the cones and meet the equations exactly.
"""
