"""Why an answer is right. Nothing here trusts a solver.

The problem is to minimise ``F + P + H``, the data term, the penalty and the added cost, over a box
and subject to the added constraints. An answer is optimal when two bounds on the minimum are close.

1. A feasible matrix gives the primal bound (``primal.py``).
2. ``H`` lies above an affine function (``minorant.py``), made from any multipliers in the dual cone
   that cancel the added terms' own variables.
3. So does ``P``, for any ``G`` that is scaled into the dual ball. With both replaced, the minimum
   has a closed form, which is the dual bound (``bound.py``).
4. The two bounds are compared (``certificate.py``): relative to the objective, and with a charge
   for whatever a violation within the tolerance has gained.

``duals/`` improves dual points. That affects how tight the bound is, never whether it holds, so an
audit can skip it. ``infeasibility.py`` proves that constraints contradict each other,
``distance/`` and ``entries.py`` bound the optimal matrices, and ``uniqueness.py`` says which
entries the data leave open.
``factored.py`` gives the same bound in blocks of rows, for a point on factors, from the passes in
``residuals.py``. ``rigorous/`` does it all again in exact arithmetic.
"""
