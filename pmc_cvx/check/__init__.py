"""All that a claim rests on. It takes a statement and a witness, and never searches.

The problem is to minimise ``F + P + H``, the data term, the penalty and the added terms, over a
box. A poor witness gives a weak bound, or none. Nothing of ours is imported but ``base/`` and
``errors``. What ``model/`` adds to these classes is for the solvers, and overrides nothing.

To audit "optimal", read these in order:

1. ``statement.py``, with its parts ``losses.py``, ``fit.py``, ``design.py``, ``penalty.py``,
   ``cones.py`` and ``form.py``. Then ``witness.py`` and ``norms.py``.
2. ``upper.py``: the objective at a point that meets all the constraints together.
3. ``minorant.py`` and ``lower.py``: the dual bound.
4. ``certificate.py``: `check`, and the gap.

``infeasibility.py`` proves refusals. ``factored/`` gives both bounds for a point on factors,
``exact/`` gives them in exact arithmetic, and ``distance/`` bounds the optimal matrices.

Tolerances
----------
With ``eps = 2^-52``, the point is allowed these, and each is charged in `gain_from_rounding`:

- An added row may be broken by ``8 eps`` of its terms, unless that is over 1e-7 of those in ``X``.
  The charge is that allowance times the row's multiplier.
- The total may be missed by ``32 eps`` of itself, and the radius by ``8 eps`` of the norm and of
  the entries. The charge is the miss times its multiplier. The bounds hold exactly.

The dual point is allowed nothing. What rounding leaves is charged to the bound:

- A slope on a variable with no bound is cancelled by a move that is proved to exist, and the most
  that the move can cost is subtracted: in `minorant_of` for the added terms, in `relaxation` for
  the intercept, the effects and the covariates, and in `check_factors` on factors.
- Norms are rounded up, sums down by ``32 eps`` of their terms, and the added terms' products are
  taken in `Long` with their worst error. On factors, the sums of ``G`` have ``4 eps`` of theirs.
- An FFT's noise, and an operator in single precision, are charged in ``fit.py``.

These are not charged:

- A matrix from elsewhere is scored as a repaired copy, if no entry moves by 1e-5 of its size and it
  breaks no bound or total by 1e-7. Both bounds are then about the copy.
- The loss, the singular values and a product with the operator are taken as computed. Each is exact
  for data that differ by a few ``eps``, term by term. ``exact/`` does not assume that.
- `strict_gap` ignores ``16 eps`` of the total count, in its second test alone.
- Collinearity, a missing minimum and a forced rate of zero are shown up to ``16 eps``, ``16 eps``
  and 1e-13 of their terms. Any other refusal is exact.

A bound that is 1e-9 above a feasible objective raises an error. That forgives nothing, as the bound
is lowered to the objective in any case.

The statement itself is trusted: ``inputs/`` builds it, ``model/operators/`` multiplies by its
operator, ``terms/`` compiles its added terms and finds their quadratic form convex, and
``model/added/totals.py`` makes rounded totals agree.
"""
