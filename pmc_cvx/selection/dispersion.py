"""A negative binomial distribution around predicted means, fitted to held-out counts."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # It loads `scipy.special` on first use.

from pmc_cvx.base.arrays import Array, Indices, Shape
from pmc_cvx.check.losses import LEAST_LOG, MOST_LOG

_LINE_RIDGE = 4.0  # On the row and column terms: a prior standard deviation of 0.5 in log theta.
_CURVE_RIDGE = 0.5  # It keeps the two curves finite where the predictions are all alike.
_LOG_THETA = (-7.0, 14.0)  # Over the mean, the largest makes the distribution Poisson to rounding.
_TAIL = 1e-3  # Beyond these quantiles of the predictions, the curves go on as straight lines.
_TERMS = 3  # Of each curve.
_MAX_ITER = 200


@dataclass(frozen=True, eq=False)
class Dispersion:
    """A count of mean ``m`` and variance ``m + m^2 / theta``, given its prediction ``mu``.

    With ``z`` the standardised ``log mu``, and quadratics ``p`` and ``q``::

        log m = log mu + p(z),    log theta = q(z) + rows[i] + columns[j]

    ``p`` undoes the bias of shrinkage. ``parameters`` holds ``p``, ``q``, ``rows`` and ``columns``.
    """

    shape: Shape
    centre: float
    spread: float
    ends: Array
    parameters: Array

    def basis(self, logs: Array) -> Array:
        """Return ``1``, ``z`` and ``z^2 - 1`` along a last axis."""
        z = (logs - self.centre) / self.spread
        return np.stack([np.ones_like(z), z, z.clip(*self.ends) ** 2 - 1], axis=-1)

    def mean_and_theta(
        self, logs: Array, basis: Array, i: Indices, j: Indices
    ) -> tuple[Array, Array]:
        """Return ``m`` and ``theta`` at the entries ``(i, j)``, from ``log mu`` and `basis`."""
        p, q, rows, columns = np.split(
            self.parameters, [_TERMS, 2 * _TERMS, 2 * _TERMS + self.shape[0]]
        )
        log_means = logs + basis @ p
        log_theta = basis @ q + rows[i] + columns[j]
        log_theta = log_theta.clip(_LOG_THETA[0], _LOG_THETA[1] + np.maximum(logs, 0.0))
        return np.exp(log_means.clip(LEAST_LOG / 2, MOST_LOG / 2)), np.exp(log_theta)

    def interval(self, level: float, predictions: Array) -> tuple[Array, Array]:
        """Return each count's central interval, given the whole matrix of positive predictions."""
        from scipy.stats import nbinom  # Slow to import.

        logs = np.log(predictions)
        d1, d2 = self.shape
        means, theta = self.mean_and_theta(
            logs, self.basis(logs), np.arange(d1)[:, None], np.arange(d2)
        )
        low, high = nbinom.interval(level, theta, theta / (theta + means))
        return low, high


def fit_dispersion(
    counts: Array, predictions: Array, i: Indices, j: Indices, shape: Shape
) -> Dispersion:
    """Maximise the likelihood of the ``counts`` at the entries ``(i, j)``, less a ridge.

    The ``predictions`` must come from other data. Fitted means follow the noise, and would make
    every table look Poisson.
    """
    from scipy.optimize import minimize  # Slow to import.

    logs = np.log(predictions)
    start = np.zeros(2 * _TERMS + sum(shape))
    centre = float(logs.mean())
    spread = max(float(logs.std()), 0.1)
    start[_TERMS] = 1 + max(centre, 0.0) / 2
    model = Dispersion(
        shape, centre, spread, (np.quantile(logs, [_TAIL, 1 - _TAIL]) - centre) / spread, start
    )
    basis = model.basis(logs)
    ridge = np.repeat([_CURVE_RIDGE, _LINE_RIDGE], [2 * _TERMS, sum(shape)])
    ridge[_TERMS] = 0.0  # The level of log theta is free.

    def by_line(values: Array) -> list[Array]:
        sums = np.bincount(i, values, shape[0]), np.bincount(j, values, shape[1])
        return [np.asarray(line, dtype=float) for line in sums]

    def cost(scaled: Array) -> tuple[float, Array]:
        x = units * scaled
        means, theta = replace(model, parameters=x).mean_and_theta(logs, basis, i, j)
        values, by_theta = _log_likelihood(counts, means, theta)
        by_mean = (counts - means) * theta / (theta + means)
        gradient = np.concatenate([by_mean @ basis, by_theta @ basis, *by_line(by_theta)])
        return float(ridge @ x**2 / 2 - values.sum()), units * (ridge * x - gradient)

    # In these units each parameter has a curvature of order one.
    sizes = np.concatenate([np.full(2 * _TERMS, counts.size), *by_line(np.ones(counts.size))])
    units = (ridge + sizes / 10) ** -0.5
    best = minimize(
        cost, start / units, jac=True, method="L-BFGS-B", options={"maxiter": _MAX_ITER}
    )
    return replace(model, parameters=units * best.x)


def _log_likelihood(y: Array, mu: Array, theta: Array) -> tuple[Array, Array]:
    """Return each log-likelihood, up to a constant, and its derivative in ``log theta``."""
    # The beta function keeps its digits where theta is huge, and a difference of gammas does not.
    combinations = -scipy.special.betaln(theta, y + 1) - np.log(theta + y)
    values = combinations - theta * np.log1p(mu / theta) - y * np.log1p(theta / mu)
    digammas = scipy.special.digamma(y + theta) - scipy.special.digamma(theta)
    return values, theta * (digammas - np.log1p(mu / theta) + (mu - y) / (theta + mu))
