"""The paper's error bounds and parameter choices.

Throughout, ``m`` is the expected number of observations, ``lower`` and ``upper`` are the paper's
beta and alpha, and ``d = min(d1, d2)``.
"""

import math
from dataclasses import dataclass

from pmc_cvx.base.arrays import Shape
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import number, refuse, shape_pair, whole_number

__all__ = [
    "ErrorBound",
    "best_truncation_rank",
    "completion_kl_bound",
    "completion_lower_bound",
    "completion_upper_bound",
    "paper_lam",
    "paper_radius",
    "recovery_rate",
    "xi_p",
]

# The theorems leave these constants unnamed. The values are those that their proofs give.
_C_PRIME = 128 * (1 + math.sqrt(6)) * math.e
_C0 = 32
_C1 = 1 / 32
_C2 = 1 / 1024


@dataclass(frozen=True)
class ErrorBound:
    """A bound on the error for each entry.

    Attributes
    ----------
    value : float
    vacuous : bool
        Whether it says nothing: a hypothesis fails, or the box alone gives a better upper bound.
    failed : tuple of str
        The hypotheses that do not hold. It is empty unless ``strict=False`` was passed.

    Examples
    --------
    >>> bound = pmc.theory.completion_lower_bound((64, 36), 1000, 10, 1, 200, strict=False)
    >>> bound.vacuous, len(bound.failed) > 0
    (True, True)
    """

    value: float
    vacuous: bool
    failed: tuple[str, ...] = ()


def paper_radius(shape: Shape, rank: int, upper: float) -> float:
    """Return ``upper sqrt(rank d1 d2)``, above the nuclear norm of any such matrix of that rank.

    Parameters
    ----------
    shape : (d1, d2)
    rank : int
    upper : float
        The paper's alpha: the largest rate.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.theory.paper_radius((2, 2), rank=1, upper=5)
    10.0
    """
    d1, d2 = shape_pair(shape)
    refuse(whole_number(rank, "rank") > min(d1, d2), rank, "rank", "it cannot exceed min(shape)")
    return number(upper, "upper", positive=True) * math.sqrt(rank * d1 * d2)


def paper_lam(shape: Shape, rank: int, upper: float) -> float:
    """Return the suggested ``1 / radius``. The true link is a solution's ``equivalent_lam``.

    Parameters
    ----------
    shape : (d1, d2)
    rank : int
    upper : float
        The paper's alpha: the largest rate.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.theory.paper_lam((2, 2), rank=1, upper=5)
    0.1
    """
    return 1 / paper_radius(shape, rank, upper)


def completion_upper_bound(
    shape: Shape, m: float, rank: int, lower: float, upper: float, *, simplified: bool = False
) -> ErrorBound:
    """Bound the constrained estimator's mean squared error, with high probability.

    With ``T = (upper - lower)^2 / (8 lower)``, it is ``4 upper T / (1 - exp(-T))`` times
    `completion_kl_bound`. The ``simplified`` form has ``sqrt(2)`` for that bound's last factor,
    and needs ``m >= (d1 + d2) log(d1 d2)``.

    Parameters
    ----------
    shape : (d1, d2)
    m : int
        The number of measurements, or the expected number of observed entries.
    rank : int
    lower : float
        The paper's beta: the least rate.
    upper : float
        The paper's alpha: the largest rate.
    simplified : bool

    Returns
    -------
    ErrorBound

    Examples
    --------
    >>> pmc.theory.completion_upper_bound((64, 36), 1000, 10, 1, 200).value > 199**2
    True
    """
    value = completion_kl_bound(shape, m, rank, lower, upper).value
    crowding = _crowding(shape, m)
    if simplified:
        _require({"m >= (d1 + d2) log(d1 d2)": crowding <= 1}, strict=True)
        value *= math.sqrt(2 / (1 + crowding))
    T = (upper - lower) ** 2 / (8 * lower)
    value *= 4 * upper * T / -math.expm1(-T)
    return ErrorBound(value, vacuous=value >= (upper - lower) ** 2)


def completion_kl_bound(
    shape: Shape, m: float, rank: int, lower: float, upper: float
) -> ErrorBound:
    """Bound the constrained estimator's mean KL divergence, with high probability.

    ::

        2 C' (upper sqrt(rank) / lower) (upper (e^2 - 2) + 3 log(d1 d2))
             sqrt((d1 + d2) / m) sqrt(1 + (d1 + d2) log(d1 d2) / m),   C' = 128 (1 + sqrt 6) e

    Parameters
    ----------
    shape : (d1, d2)
    m : int
        The number of measurements, or the expected number of observed entries.
    rank : int
    lower : float
        The paper's beta: the least rate.
    upper : float
        The paper's alpha: the largest rate.

    Returns
    -------
    ErrorBound

    Examples
    --------
    >>> pmc.theory.completion_kl_bound((64, 36), 1000, 10, 1, 200).vacuous
    True
    """
    d1, d2 = _setting(shape, m, rank, lower, upper)
    tail = upper * (math.e**2 - 2) + 3 * math.log(d1 * d2)
    sampling = math.sqrt((d1 + d2) / m * (1 + _crowding(shape, m)))
    value = 2 * _C_PRIME * upper * math.sqrt(rank) / lower * tail * sampling
    return ErrorBound(value, vacuous=value >= upper * math.log(upper / lower) - upper + lower)


def completion_lower_bound(
    shape: Shape, m: float, rank: int, lower: float, upper: float, *, strict: bool = True
) -> ErrorBound:
    """Return a mean squared error that any estimator exceeds on some matrix, with probability 3/4.

    It is ``min(1 / 256, upper^1.5 sqrt(rank max(d1, d2) / m) / 1024)``. A hypothesis that fails
    raises an `InputError` or, with ``strict=False``, is listed in ``failed``.

    Parameters
    ----------
    shape : (d1, d2)
    m : int
        The number of measurements, or the expected number of observed entries.
    rank : int
    lower : float
        The paper's beta: the least rate.
    upper : float
        The paper's alpha: the largest rate.
    strict : bool

    Returns
    -------
    ErrorBound

    Examples
    --------
    >>> bound = pmc.theory.completion_lower_bound((64, 36), 1000, 10, 1, 200, strict=False)
    >>> bound.value == 1 / 256
    True
    """
    d1, d2 = _setting(shape, m, rank, lower, upper)
    value = min(1 / 256, _C2 * upper**1.5 * math.sqrt(rank * max(d1, d2) / m))
    hypotheses = {
        "lower >= 1": lower >= 1,
        "upper >= 2 lower": upper >= 2 * lower,
        "rank >= 4": rank >= 4,
        "upper^2 rank max(d1, d2) > 32": upper**2 * rank * max(d1, d2) > _C0,
        "bound > rank upper^2 / (32 min(d1, d2))": value > _C1 * rank * upper**2 / min(d1, d2),
    }
    failed = _require(hypotheses, strict)
    return ErrorBound(value, bool(failed), failed)


def xi_p(p: float) -> float:
    """Return the sub-Gaussian constant of masks whose entries are zero with probability ``p``.

    It is ``sqrt(3 / (2 p (1 - p)))``, except that it is 1 at ``p = 1 / 2``.

    Parameters
    ----------
    p : float
        The probability that an entry of a mask is zero.

    Returns
    -------
    float

    Examples
    --------
    >>> pmc.theory.xi_p(0.5)
    1.0
    """
    _require({"0 < p < 1": 0 < number(p, "p") < 1}, strict=True)
    if p == 0.5:
        return 1.0
    return math.sqrt(3 / (2 * p * (1 - p)))


def best_truncation_rank(
    shape: Shape,
    m: int,
    intensity: float,
    lam: float,
    *,
    q: float,
    rho: float,
    c0: float,
    c4: float,
    p: float = 0.5,
) -> float:
    """Return the real ``l`` from 1 to ``l*`` that minimises the recovery bound.

    The singular values are at most ``rho intensity j^(-1 / q)``. With ``a = 1 / q - 1 / 2`` and
    ``n = (d1 + d2 + 4) log2(d)``, it is ``(4 c0 rho^2 a intensity / (lam n))^(1 / (2 a + 1))``,
    capped by ``l* = 2 m / (c4 xi_p^4 n)``. The paper leaves ``c0`` and ``c4`` unspecified.

    Parameters
    ----------
    shape : (d1, d2)
    m : int
        The number of measurements, or the expected number of observed entries.
    intensity : float
        The sum of the rates.
    lam : float
        The weight of the penalty.
    q : float
        The exponent in the decay of the singular values.
    rho : float
        The constant in that decay.
    c0 : float
        A constant of the paper's proof.
    c4 : float
        Another.
    p : float
        The probability that an entry of a mask is zero.

    Returns
    -------
    float

    Examples
    --------
    >>> constants = {"q": 1, "rho": 1, "c0": 1, "c4": 1}
    >>> pmc.theory.best_truncation_rank((64, 36), 2000, 1e7, 0.002, **constants) >= 1
    True
    """
    given = {"m": m, "intensity": intensity, "lam": lam, "q": q, "rho": rho, "c0": c0, "c4": c4}
    for name, value in given.items():
        number(value, name, positive=True)
    _require({"q < 2": q < 2, "min(d1, d2) >= 2": min(shape_pair(shape)) >= 2}, strict=True)
    a = 1 / q - 1 / 2
    n = _description_length(shape)
    largest = 2 * m / (c4 * xi_p(p) ** 4 * n)
    _require({f"l* >= 1 (it is {largest:.3g}, so take more measurements)": largest >= 1}, True)
    return min(
        max((4 * c0 * rho**2 * a * intensity / (lam * n)) ** (1 / (2 * a + 1)), 1.0), largest
    )


def recovery_rate(
    shape: Shape,
    m: int,
    intensity: float,
    lam: float,
    *,
    q: float,
    rho: float,
    c0: float,
    c4: float,
    p: float = 0.5,
    order_constants: tuple[float, float] = (1.0, 1.0),
) -> float:
    """Return the bound on ``E[R] / intensity^2``, with ``order_constants`` for its two big Os.

    With the terms of `best_truncation_rank`, and ``(K1, K2) = order_constants``, it is ::

        K1 m (2 + 164 / d + c0 rho^2 l^(-2 a) + lam l n / (2 intensity)) + K2 log(d1 d2 / m) / m

    The true value is at most 2, so it is vacuous unless ``K1 < 1 / m``.

    Parameters
    ----------
    shape : (d1, d2)
    m : int
        The number of measurements, or the expected number of observed entries.
    intensity : float
        The sum of the rates.
    lam : float
        The weight of the penalty.
    q : float
        The exponent in the decay of the singular values.
    rho : float
        The constant in that decay.
    c0 : float
        A constant of the paper's proof.
    c4 : float
        Another.
    p : float
        The probability that an entry of a mask is zero.
    order_constants : (K1, K2)

    Returns
    -------
    float

    Examples
    --------
    >>> constants = {"q": 1, "rho": 1, "c0": 1, "c4": 1}
    >>> pmc.theory.recovery_rate((64, 36), 2000, 1e7, 0.002, **constants) > 2
    True
    """
    rank = best_truncation_rank(shape, m, intensity, lam, q=q, rho=rho, c0=c0, c4=c4, p=p)
    K1, K2 = (number(each, "order_constants") for each in order_constants)
    _require({"m <= d1 d2": m <= shape[0] * shape[1]}, strict=True)
    truncation = c0 * rho**2 * rank ** (1 - 2 / q)
    penalty = lam * rank * _description_length(shape) / (2 * intensity)
    main = m * (2 + 164 / min(shape) + truncation + penalty)
    return K1 * main + K2 * math.log(shape[0] * shape[1] / m) / m


def _description_length(shape: Shape) -> float:
    return (sum(shape) + 4) * math.log2(min(shape))


def _crowding(shape: Shape, m: float) -> float:
    return sum(shape) * math.log(shape[0] * shape[1]) / m


def _setting(shape: Shape, m: float, rank: int, lower: float, upper: float) -> Shape:
    """Check what all the completion bounds assume."""
    d1, d2 = shape_pair(shape)
    hypotheses = {
        "0 < m <= d1 d2": 0 < number(m, "m") <= d1 * d2,
        "rank <= min(d1, d2)": whole_number(rank, "rank") <= min(d1, d2),
        "0 < lower < upper": 0 < number(lower, "lower") < number(upper, "upper"),
    }
    _require(hypotheses, strict=True)
    return d1, d2


def _require(hypotheses: dict[str, bool], strict: bool) -> tuple[str, ...]:
    failed = tuple(name for name, holds in hypotheses.items() if not holds)
    if failed and strict:
        raise InputError(f"The result does not apply, as it needs {' and '.join(failed)}.")
    return failed
