"""What the solvers need of each loss: above all, its proximal operator. Each implements `Loss`."""

from typing import Any

import numpy as np

from pmc_cvx.base.arrays import TINY, Array
from pmc_cvx.base.pieces import by_entry, slices
from pmc_cvx.check.losses import IdentityDivergence, LogDivergence, TransmissionDivergence
from pmc_cvx.model.protocols import Proximal

_MAX_HALLEY_STEPS = 100
_HALLEY_TOL = 2e-5  # A step after which the error, its cube, is below rounding.


class IdentityPoisson(IdentityDivergence):
    """The paper's loss, whose mean is affine in the predictor."""

    fits_single_precision = True

    def information(self, t: Array) -> Array:
        return 1 / np.maximum(self.mean(t), TINY)

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return `_clipped_prox`, where ``zero`` is the ``z`` at which the mean vanishes."""
        zero = origin
        if np.any(self.background):
            zero = origin - self.background / np.where(slope > 0, slope, np.inf)
        arrays = [_cast(each, dtype) for each in (self.counts, slope, zero)]
        # A bound that cannot bind is left out, which saves a pass.
        least = _cast(lower, dtype) if np.any(lower > zero) else None
        most = _cast(upper, dtype) if np.min(upper) < np.inf else None
        arrays += [least, most]
        return lambda v, step, out: by_entry(_clipped_prox, v, step, *arrays, out=out)

    def constant_fit(self, t_of_ones: Array) -> float:
        """Return the signal, or at least one standard deviation of it, over ``sum(t_of_ones)``."""
        total = float(self.counts.sum())
        background = float(np.broadcast_to(self.background, self.counts.shape).sum())
        signal = max(total - background, total**0.5) or 1.0
        return signal / (float(t_of_ones.sum()) or 1.0)


class LogPoisson(LogDivergence):
    """The loss whose mean is exponential in the predictor."""

    fits_single_precision = False

    def information(self, t: Array) -> Array:
        return self.mean(t)

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        """Return the operator that solves ``t + s e exp(t) = v + s y``, with ``s = step slope^2``.

        With ``u = t + log(s e)`` that is ``u + exp(u) = v + s y + log(s e)``. Each call starts from
        the last ``u``.
        """
        seen = (self.exposure > 0) & (slope > 0)
        where = None if seen.all() else np.flatnonzero(seen)

        def at(values: Any, piece: slice) -> Any:
            if np.ndim(values) == 0:
                return values
            if where is None:
                return values.reshape(-1)[piece]
            return values.take(where[piece])

        pieces = list(slices(int(np.count_nonzero(seen))))
        logs = [np.log(at(self.exposure, piece)) for piece in pieces]
        last: list[Array | None] = [None] * len(pieces)
        bounded = np.max(lower) > -np.inf or np.min(upper) < np.inf

        def prox(v: Array, step: Array | float, out: Array | None) -> Array:
            out = np.positive(v, out=out)
            for k, piece in enumerate(pieces):
                gain = at(slope, piece)
                zero = at(origin, piece)
                s = at(step, piece) * gain**2
                shift = logs[k] + np.log(s)
                target = gain * (at(v, piece) - zero) + s * at(self.counts, piece) + shift
                u = last[k] = log_omega(target, last[k])
                entries = piece if where is None else where[piece]
                out.reshape(-1)[entries] = (u - shift) / gain + zero
            if not bounded:
                return out
            return out.clip(lower, upper, out=out)

        return prox

    def constant_fit(self, t_of_ones: Array) -> float:
        total = float(self.counts.sum())
        rate = (max(total, total**0.5) or 1.0) / (float(self.exposure.sum()) or 1.0)
        return float(np.log(rate) / t_of_ones.mean())


class TransmissionPoisson(TransmissionDivergence):
    """The loss of transmission tomography. It is `LogPoisson` at ``-t``."""

    fits_single_precision = True

    def information(self, t: Array) -> Array:
        return self.mean(t)

    def proximal(self, slope: Any, origin: Any, lower: Any, upper: Any, dtype: type) -> Proximal:
        mirror = LogPoisson(self.counts, self.exposure)
        prox = mirror.proximal(slope, -origin, -upper, -lower, dtype)
        return lambda v, step, out: np.negative(prox(-v, step, out), out=out)

    def constant_fit(self, t_of_ones: Array) -> float:
        """Return the weighted mean of ``log(e / y)``, or at least its standard error."""
        weights = np.where(self.exposure > 0, np.maximum(self.counts, 0.5), 0.0)
        integrals = np.where(weights > 0, self.predictor(weights), 0.0)
        signal = max(float(weights @ integrals), float(weights.sum()) ** 0.5) or 1.0
        return signal / (float(weights @ t_of_ones) or 1.0)


def _clipped_prox(*arrays: Any) -> Array:
    """Minimise ``step * (slope u - y log u) + (z - point)^2 / 2``, with ``u = z - zero``, and clip.

    ``u`` is the positive root of ``u^2 - a u - step y``, with ``a = point - step slope - zero``.
    The usual formula cancels for ``a < 0``, but ``max(a, 0)`` plus the smaller root's magnitude
    never does.
    """
    point, step, counts, slope, zero, lower, upper = arrays
    moved = point - step * slope
    root = _smaller_root(moved - zero, step * counts)
    root += np.maximum(moved, zero, out=moved)
    if lower is not None:
        np.maximum(root, lower, out=root)
    if upper is None:
        return root
    return np.minimum(root, upper, out=root)


def _smaller_root(a: Array, product: Array) -> Array:
    """Return the smaller magnitude among the roots of ``u^2 - a u = product``."""
    twice_larger = a * a
    twice_larger += 4 * product
    np.sqrt(twice_larger, out=twice_larger)
    twice_larger += np.abs(a)
    twice_larger += np.finfo(a.dtype).tiny
    return 2 * np.divide(product, twice_larger, out=twice_larger)


def _cast(values: Any, dtype: type) -> Any:
    """Cast an array or a number. What is too large for ``dtype`` becomes infinite."""
    with np.errstate(over="ignore"):
        if not isinstance(values, np.ndarray):
            return dtype(values)
        return values.astype(dtype, copy=False)


def log_omega(x: Array, start: Array | None = None) -> Array:
    """Solve ``u + exp(u) = x`` by Halley's method: the logarithm of Wright's omega function.

    From a nearby ``start`` one step is usually enough, which is several times faster than
    `scipy.special.wrightomega`.
    """
    u = start
    if u is None:
        u = np.where(x < 1, x - np.exp(np.minimum(x, 1.0) - 1), np.log(np.maximum(x, 1.0)))
    for _ in range(_MAX_HALLEY_STEPS):
        grown = np.exp(u)
        derivative = 1 + grown
        newton = (u + grown - x) / derivative
        longest = max(newton.max(initial=0.0), -newton.min(initial=0.0))
        if start is not None and longest > 1:
            return log_omega(x)
        u = u - newton / (1 - newton * grown / (2 * derivative))
        if not longest > _HALLEY_TOL:
            break
    return u
