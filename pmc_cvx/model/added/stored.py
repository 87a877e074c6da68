"""Added terms as a file holds them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Indices
from pmc_cvx.model.added.form import ConeForm

Key = str | int
"""A constraint's name, or else its position."""


@dataclass(frozen=True, eq=False)
class Reading:
    """A constraint's multiplier is ``scale * y[rows]``, where ``y`` are the form's."""

    rows: Indices
    scale: Array

    def __call__(self, y: Array) -> Array:
        """Return the multiplier, in the constraint's shape."""
        return self.scale * y[self.rows]

    @classmethod
    def unknown(cls) -> "Reading":
        """Return the reading of a multiplier that is no selection of the form's: NaN."""
        return cls(np.zeros((), dtype=np.intp), np.full((), np.nan))


@dataclass(frozen=True, eq=False)
class Stored:
    """The form, and a reading for each added constraint.

    A cost that is ``nonnegative`` is the larger of the form's and zero. So the claim is true by
    definition, and a file cannot mislead the proof with it.

    Attributes
    ----------
    names : tuple of str or None
        One for each reading, unless none has a name.
    parts : tuple
        Likewise. For a cone, where the multiplier of each argument is within the whole one.
    variables : tuple
        The name of each of the user's variables that has one, and the readings of its real and any
        imaginary part from the form's variables.
    """

    form: ConeForm
    nonnegative: bool
    readings: tuple[Reading, ...]
    names: tuple[str | None, ...] = ()
    parts: tuple[list[Indices] | None, ...] = ()
    variables: tuple[tuple[str, list[Reading]], ...] = ()

    def keeping(self, kept: list[bool]) -> "Stored":
        """Make the rows of every other constraint say that zero is in their cone."""
        used = np.ones(self.form.b.size)
        for reading, is_kept in zip(self.readings, kept, strict=True):
            used[reading.rows[np.isfinite(reading.scale)]] *= is_kept
        A = sparse.csr_array(sparse.diags_array(used) @ self.form.A)
        return replace(self, form=replace(self.form, A=A, b=used * self.form.b))
