"""From the user's CVXPY expressions to a `ConeForm`.

``kinds`` recognises each node, ``frozen`` copies a term, ``atoms`` makes it exact or refuses it,
and ``size`` refuses one that is too large. ``direct`` compiles affine constraints and norms through
``affine``, and ``reduced`` leaves the rest to CVXPY. ``compiled`` joins the two, ``evaluation``
scores the user's own formulas, ``travel`` carries them in a pickle, and ``terms`` holds them all.
"""
