"""The proof in exact arithmetic. It shares no code with the floating-point certificate.

``checker.py`` is all of it, and is the ``check.py`` that goes with a saved proof. It says what
problem it has read, so a referee trusts nothing else. `verify` also trusts ``statement.py`` and
``operators.py`` to write that problem down, and ``on_flint.py`` to do its arithmetic sooner.

References
----------
Cheung, Gleixner and Steffy (2017), IPCO: VIPR, a checker that is apart from the solver.

Jansson, Chaykin and Keil (2007), SIAM J. Numer. Anal. 46(1): bounds for conic programs, from
points that are strictly inside the cones and meet the equations exactly.
"""
