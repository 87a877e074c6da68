"""A smoothing Newton method, which finishes what a first-order method has begun.

It moves a rough point strictly inside every cone, on both sides, and then cancels the residuals of
the optimality conditions without leaving them. It only proposes: the monitor scores its points as
it does any others.

``form.py`` writes the whole problem as blocks, and ``blocks.py`` smooths each kind of block.
``conditions.py`` states the equations, ``iteration.py`` follows their solution, and ``system.py``
solves for a step. ``turns.py`` says when all this runs.
"""
