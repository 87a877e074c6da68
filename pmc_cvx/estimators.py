"""A scikit-learn imputer for tables of counts. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data
except ImportError as error:
    raise ImportError(
        "This needs scikit-learn 1.6 or later. Install it: pip install scikit-learn"
    ) from error

from pmc_cvx.base.arrays import Array
from pmc_cvx.builders import completion
from pmc_cvx.inputs.checks import number
from pmc_cvx.inputs.containers import unpacked
from pmc_cvx.inputs.tables import to_array
from pmc_cvx.selection.estimate import estimate_rates
from pmc_cvx.selection.new_rows import fit_rows

__all__ = ["PoissonImputer"]


class PoissonImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing counts with their expectations under the low-rank log-link model.

    `fit` solves ``log X = m + a[i] + b[j] + Z`` and keeps what belongs to the columns. `transform`
    fits each row alone against that, with the same penalties, so new rows need no refit.

    Parameters
    ----------
    lam : float, optional
        The weight of the nuclear norm. By default it is cross-validated.
    ridge : float
        The positive penalty on the row and column effects.
    folds : int
        For the cross-validation.
    tol : float
        The certified gap of the fit.
    random_state : int, RandomState or None
        It draws the folds. None stands for NumPy's global state.
    n_jobs : int, optional
        As in joblib, for the folds.

    Attributes
    ----------
    solution_ : Solution
        The certified fit to the training rows.
    lam_ : float
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from pmc_cvx.estimators import PoissonImputer
    >>> imputer = PoissonImputer(lam=5.0, ridge=1e-3).fit([[10, 20], [30, 60], [20, 40]])
    >>> imputer.transform([[50, np.nan]]).round()
    array([[ 50., 100.]])
    """

    def __init__(
        self,
        lam: float | None = None,
        *,
        ridge: float = 0.5,
        folds: int = 5,
        tol: float = 1e-6,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.lam = lam
        self.ridge = ridge
        self.folds = folds
        self.tol = tol
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, shape (rows, columns)
            Counts, in which NaN and masked entries are missing. Any container of `completion`.
        y : ignored

        Returns
        -------
        self

        Examples
        --------
        >>> from pmc_cvx.estimators import PoissonImputer
        >>> imputer = PoissonImputer(lam=5.0).fit([[10, 20], [30, np.nan], [20, 40]])
        >>> imputer.solution_.status
        'optimal'
        """
        X = _for_sklearn(X)
        counts = self._checked(X, reset=True)
        if isinstance(X, pd.DataFrame):
            table = pd.DataFrame(counts, *X.axes)
        else:
            table = counts
        ridge = number(self.ridge, "ridge", positive=True)
        seed = self.random_state
        if self.lam is not None:
            lam = number(self.lam, "lam", positive=True)
            self.solution_ = completion(table, link="log", lam=lam, ridge=ridge).solve(tol=self.tol)
        else:
            if seed is None or isinstance(seed, np.random.RandomState):
                seed = check_random_state(seed).randint(2**31)
            self.solution_ = estimate_rates(
                table,
                link="log",
                ridge=ridge,
                folds=self.folds,
                seed=seed,
                tol=self.tol,
                n_jobs=self.n_jobs,
            )
        self.lam_ = self.solution_.lam
        effects = self.solution_.effects
        _, values, right = self.solution_.factors
        self._offsets = effects.intercept + np.asarray(effects.columns)
        self._loadings = np.column_stack([np.asarray(right) * np.sqrt(values), np.ones(len(right))])
        self._penalties = np.append(np.full(values.size, self.lam_), ridge)
        return self

    def transform(self, X: Any) -> Array:
        """Return ``X`` with each NaN replaced by its expected count.

        Parameters
        ----------
        X : array_like, shape (rows, columns)
            Counts, with the columns that `fit` saw.

        Returns
        -------
        ndarray, shape (rows, columns)

        Examples
        --------
        >>> from pmc_cvx.estimators import PoissonImputer
        >>> imputer = PoissonImputer(lam=5.0).fit([[10, 20], [30, np.nan], [20, 40]])
        >>> imputer.transform([[7, np.nan]])[:, 0]  # An observed count is kept.
        array([7.])
        """
        check_is_fitted(self, "solution_")
        counts = self._checked(_for_sklearn(X), reset=False)
        missing = np.isnan(counts)
        rows = missing.any(axis=1)
        expected = fit_rows(counts[rows], self._offsets, self._loadings, self._penalties)
        counts[missing] = expected[missing[rows]]
        return counts

    def _checked(self, X: Any, reset: bool) -> Array:
        counts = validate_data(
            self, X, reset=reset, dtype=float, copy=True, ensure_all_finite="allow-nan"
        )
        check_non_negative(np.nan_to_num(counts), "PoissonImputer")
        return counts

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.positive_only = True
        return tags


def _for_sklearn(X: Any) -> Any:
    """Return any container as one whose missing entries and labels scikit-learn sees."""
    table = unpacked(X, "X")
    if isinstance(X, pd.DataFrame) and not sparse.issparse(table.values):
        return X
    if table.absent is None and not (table.labels or np.ma.is_masked(table.values)):
        return X  # Plain, so scikit-learn converts it, or refuses it in its own words.
    values = to_array(table, "X")
    if table.kept_labels and values.ndim == 2:
        return pd.DataFrame(values, *table.kept_labels)
    return values
