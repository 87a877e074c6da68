"""Propose witnesses for ``check/``. Nothing here is trusted: a fault costs a proof, and no more.

``attempts.py`` has the one ordered list of what is tried. Its points come from ``points.py``,
``interior.py`` and ``coefficients.py``, and its dual points from ``duals/``, ``multipliers.py`` and
``corrections.py``.

``answers.py`` starts it on a matrix from elsewhere, and ``estimates.py`` tells a solver when to.
``factored.py``, ``exact/``, ``rays.py`` and ``existence.py`` serve the other kinds of proof.
"""
