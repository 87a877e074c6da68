"""The predictor ``t = gain * A(X)`` in cone form, and the reading of its multipliers."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices
from pmc_cvx.conic.matrix import MatrixCanon
from pmc_cvx.conic.scaling import row_lengths
from pmc_cvx.model.data_term import SampledTerm
from pmc_cvx.model.model import Model

_MASK_ZEROS = 0.3  # The fraction of zeros from which a dense row is worth keeping sparse.


class PredictorCanon:
    """Gives a loss's cone form the predictor. ``constraints`` are what that takes."""

    def __init__(self, model: Model, matrix: MatrixCanon) -> None:
        self._model = model
        self._matrix = matrix
        self.constraints: list[cp.Constraint] = []
        self._tie: tuple[cp.Constraint, Indices, Array] | None = None

    def weighted_sum(self, weights: Array) -> cp.Expression:
        """Return ``weights @ t``, which needs no variable; ``weights`` has shape (m,)."""
        slope = self._matrix.units.X * self._model.data.adjoint(weights)
        return slope.ravel() @ self._matrix.flat

    def at(self, rows: Indices) -> cp.Expression:
        """Return ``t[rows]``. Call it at most once."""
        data = self._model.data
        gain = np.full(rows.size, self._matrix.units.X)
        if data.gain is not None:
            gain *= data.gain[rows]
        *earlier, last = data.operator.stages()
        flat = self._matrix.flat
        if isinstance(data, SampledTerm):
            return cp.multiply(gain, last[rows] @ flat)
        for stage in earlier:  # With no variable between them, CVXPY would multiply the stages out.
            lengths = row_lengths(stage)
            between = cp.Variable(stage.shape[0], name="pmc_stage")
            self.constraints.append((sparse.diags_array(1 / lengths) @ stage) @ flat == between)
            flat = cp.multiply(lengths, between)
        measured, tie, lengths = self._copy(last[rows], flat)
        self._tie = (tie, rows, lengths * gain)
        return cp.multiply(gain, measured)

    def multipliers(self, elsewhere: float) -> Array | None:
        """Read each measurement's multiplier from the solved program, in the user's units.

        It is ``elsewhere`` at the rows that `at` was not asked for.
        """
        if isinstance(self._model.data, SampledTerm):
            return None
        w = np.full(self._model.data.counts.size, elsewhere)
        if self._tie is not None:
            tie, rows, sizes = self._tie
            duals = self._matrix.units.cost * tie.dual_value
            w[rows] = np.divide(duals, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        return w

    def _copy(self, rows: Any, flat: cp.Expression) -> tuple[cp.Expression, cp.Constraint, Array]:
        """Return ``rows @ flat`` through a variable, so that the operator appears only once.

        The mean of a dense row is taken out, as it makes one singular value dwarf the others.
        With ``m`` the means, ``l`` the lengths of the centred rows, and ``x`` for ``flat``::

            copy = (rows @ x - m sum(x)) / l,    rows @ x = l copy + m sum(x)

        The tie and ``l`` are returned too.
        """
        means = written = np.zeros(rows.shape[0])
        whole: cp.Expression = cp.Constant(0.0)
        centred = rows
        if not sparse.issparse(rows):
            means = rows.mean(axis=1)
            whole = self._whole()
            centred = rows - means[:, None]
            # A mask keeps its zeros, which halves the work. The sum then takes its mean out.
            written = np.where(np.mean(rows == 0, axis=1) > _MASK_ZEROS, 0.0, means)
            rows = sparse.csr_array(rows - written[:, None])
        lengths = row_lengths(centred)
        copy = cp.Variable(lengths.size, name="pmc_copy")
        scaled = sparse.diags_array(1 / lengths) @ rows
        tie = scaled @ flat - (means - written) / lengths * whole == copy
        self.constraints.append(tie)
        return cp.multiply(lengths, copy) + means * whole, tie, lengths

    def _whole(self) -> cp.Expression:
        """Return the sum of the scaled matrix, as a constant or through one variable."""
        if self._model.box.total is not None:
            return cp.Constant(self._model.box.total / self._matrix.units.X)
        total = cp.Variable(name="pmc_total")
        root = np.sqrt(self._matrix.flat.size)
        self.constraints.append(cp.sum(self._matrix.flat) / root == total)
        return root * total
