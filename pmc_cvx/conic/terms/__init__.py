"""From the user's CVXPY expressions to a `ConeForm`.

``frozen`` copies a term, ``atoms`` makes it exact or refuses it, and ``size`` refuses one that is
too large. ``direct`` compiles affine constraints and norms through ``affine``, and ``reduced``
leaves the rest to CVXPY. ``stored`` is a form from a file, and ``terms`` holds them all.
"""
