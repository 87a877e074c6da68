"""Why an answer is right. Nothing here trusts a solver.

The problem is to minimise ``fit + penalty + added cost`` over a box, subject to the added
constraints. An answer is optimal when two numbers that enclose the minimum are close.

1. *A feasible matrix gives the upper end* (``score.py``). Each constraint is judged row by row,
   and the objective is evaluated as it is written.
2. *The added terms lie above an affine function* (``minorant.py``), made from any multipliers in
   the dual cone that cancel the terms' own variables.
3. *So does the penalty*, for any ``G`` that is scaled into the dual ball. With both replaced,
   the minimum has a closed form, which is the lower end (``bound.py``).
4. *The two ends are compared* (``certificate.py``): relative to the objective, and with a charge
   for whatever a violation within the tolerance has gained.

``guesses.py`` and ``log_guesses.py`` improve dual points. They affect how tight the bound is, never
whether it holds, so an audit can skip them. ``referee.py`` applies the four steps to each solver's
candidates. ``refutation.py`` proves infeasibility, ``entries.py`` bounds the optimal entries, and
``uniqueness.py`` says which the data leave open. ``rigorous/`` does it all in exact arithmetic.
"""
