"""Hand the check a witness that is written out by hand."""

import numpy as np

from pmc_cvx.check.certificate import check
from pmc_cvx.check.witness import Candidate, Correction, Dual, Witness

NOTHING_HELD = Correction(np.empty(0, int), np.empty(0))


def checked(problem, X, own=None, G=0.0, y=None, correction=NOTHING_HELD, cutoff=1e6, **hints):
    """Return the proof at the unknown ``X``, with the multipliers ``y`` of any added terms."""
    X = np.array(X, float)
    added = None
    if y is not None:
        added = np.array(y, float), np.zeros(problem.model.form.c.size)
    point = Candidate(X, None if own is None else np.array(own, float), hints.pop("beta", None))
    dual = Dual(np.array(G, float) + np.zeros(X.shape), hints.pop("w", None), added)
    witness = Witness(point, dual, cutoff, correction=correction, **hints)
    return check(problem.model.statement, witness)
