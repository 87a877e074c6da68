"""A loss that the library does not have, written by the steps in docs/contributing.md."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from pmc_cvx.check.losses import linear_argmin
from pmc_cvx.conic.losses import LOSS_CANONS
from pmc_cvx.inputs.losses import LIKELIHOODS, Likelihood
from pmc_cvx.model.links import LogLink
from pmc_cvx.model.losses import LogPoisson

SIZE = 3.0  # The variance is mu + mu^2 / SIZE.


@dataclass(frozen=True, eq=False)
class NegativeBinomial:
    """``y log(y / mu) - (y + r) log((y + r) / (mu + r))``, with ``mu = e exp(t)``."""

    counts: np.ndarray
    exposure: np.ndarray
    size: float = SIZE

    fits_single_precision = False

    @property
    def recession_slope(self):
        return np.where(self.exposure > 0, self.size, 0.0)

    def laid_out(self, lay_out):
        return NegativeBinomial(lay_out(self.counts), lay_out(self.exposure), self.size)

    def mean(self, t):
        return LogPoisson(self.counts, self.exposure).mean(t)

    def predictor(self, means):
        return LogPoisson(self.counts, self.exposure).predictor(means)

    def value(self, t):
        y, r, mu = self.counts, self.size, self.mean(t)
        return float(np.sum(xlogy(y, y) - xlogy(y, mu) - (y + r) * np.log((y + r) / (mu + r))))

    def gradient(self, t):
        y, r, mu = self.counts, self.size, self.mean(t)
        return r * (mu - y) / (mu + r)

    def curvature(self, t):
        y, r, mu = self.counts, self.size, self.mean(t)
        return r * (y + r) * mu / (mu + r) ** 2

    def information(self, t):
        r, mu = self.size, self.mean(t)
        return r * mu / (mu + r)

    def conjugate(self, w):
        y, r, e = self.counts, self.size, self.exposure
        inside = xlogy(y + w, y + w) + xlogy(r - w, 1 - w / r) - xlogy(y, y) - xlogy(w, e)
        return np.where((-y <= w) & (w <= self.recession_slope), inside, np.inf)

    def minimiser(self, slope, c, shift):
        y, r, w = self.counts, self.size, -(c + shift) / slope
        with np.errstate(divide="ignore", invalid="ignore"):
            t = self.predictor(r * np.maximum(y + w, 1e-80) / (r - w))
        t = np.where(w < -y, -np.inf, np.where(w >= r, np.inf, t))
        return np.where(self.exposure > 0, t / slope, linear_argmin(c + shift))

    def proximal(self, slope, origin, lower, upper, dtype):
        def prox(v, step, out):
            # The gradient lies between -y and r, which brackets the answer for bisection.
            low = v - step * slope * self.size
            high = v + step * slope * self.counts
            for _ in range(60):
                z = (low + high) / 2
                above = z - v + step * slope * self.gradient(slope * (z - origin)) > 0
                low, high = np.where(above, low, z), np.where(above, z, high)
            return np.clip(z, lower, upper, out=out)

        return prox

    def sublevel(self, cutoff):
        return None

    def optimal_means(self, means, distance):
        return np.zeros_like(means), np.full_like(means, np.inf)

    def constant_fit(self, t_of_ones):
        return LogPoisson(self.counts, self.exposure).constant_fit(t_of_ones)


class NegativeBinomialCanon:
    linear_slope = 0.0

    def __init__(self, model, predictor, units):
        rows = np.flatnonzero(model.data.exposure)
        y, r = model.data.counts[rows], model.data.loss.size
        log_odds = predictor.at(rows) + np.log(model.data.exposure[rows] / r)
        constant = np.sum(xlogy(y, y / r) - (y + r) * np.log1p(y / r))
        self.cost = (y + r) @ cp.logistic(log_odds) - y @ log_odds + constant
        self.constraints = []

    def start(self, t):
        return {}


def register(monkeypatch, cone_form=True):
    likelihood = Likelihood(
        build=lambda y, e, _: (NegativeBinomial(y, e), None), link=LogLink(), kinds=("completion",)
    )
    monkeypatch.setitem(LIKELIHOODS, "negative_binomial", likelihood)
    if cone_form:
        monkeypatch.setitem(LOSS_CANONS, NegativeBinomial, NegativeBinomialCanon)
