"""From a bound on the objective to a bound on the distance to every optimal matrix.

Let ``X*`` be optimal, and let ``D = (X* - X) / scale``. The duality gap bounds several nonnegative
terms, and each says something of ``D``.

1. The loss, the ridge and the active bounds keep a weighted norm of ``D`` small (``seminorm.py``).
   It is a seminorm, as it does not see what is not measured. ``measured.py`` has an operator's
   part of it.
2. The nuclear norm keeps ``D`` near a subspace, which is spanned by the face of the nuclear ball
   that ``G`` exposes (``face.py``), and by any effects (``subspace.py``).
3. If the seminorm is a norm on that subspace, then all of ``D`` is small (``radius.py``).

``docs/mathematics.md`` derives each step.
"""
