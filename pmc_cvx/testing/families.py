"""Seeded problems, from easy to nasty. ``size`` multiplies both sides of each matrix.

``lam`` follows the spectral norm of the noise in the gradient, which for entries grows as the root
of the side.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from pmc_cvx import datasets, operators
from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.builders import completion, recovery
from pmc_cvx.check.norms import nuclear_norm
from pmc_cvx.problem import Problem


def completions(random: np.random.Generator, size: int) -> dict[str, Problem]:
    """Return completions under the identity link."""

    def draw(d1: int, d2: int, mean: float = 20.0) -> Problem:
        rates = datasets.low_rank_rates((d1 * size, d2 * size), 2, mean, seed=random)
        counts = datasets.sample_counts(rates, 0.7, seed=random)
        return completion(counts, lam=0.5 * float(np.sqrt(max(rates.shape) / mean)))

    shape = (12 * size, 10 * size)
    growth = size**0.5
    rates = datasets.low_rank_rates(shape, 2, seed=random)
    counts = datasets.sample_counts(rates, 0.7, seed=random)
    lam = 0.4 * growth
    easy = completion(counts, lam=lam)
    ball = completion(counts, radius=0.8 * nuclear_norm(rates))
    low, high = np.quantile(rates, [0.2, 0.7])
    exposure, background = random.uniform(0.2, 3, (2, *shape))
    exposed = datasets.sample_counts(rates, 0.7, exposure=exposure, seed=random)
    noisy = datasets.sample_counts(rates, 0.7, background=3 * background, seed=random)
    return {
        "easy": easy,
        "easy_constrained": ball,
        "fully_observed": completion(datasets.sample_counts(rates, seed=random), lam=lam),
        "paper_box": easy.replace(lower=1, upper=200),
        "box_active": easy.replace(lower=low, upper=high),
        "box_active_constrained": ball.replace(lower=low, upper=high),
        "entry_bounds": easy.replace(lower=rates * background / 3, upper=1.05 * rates),
        "known_total": easy.replace(total=rates.sum()),
        "exposure": completion(exposed, lam=lam, exposure=exposure),
        "background": completion(noisy, lam=lam, background=3 * background),
        "baseline": easy.replace(baseline="margins", lam=2.0 * growth),
        "heavy_penalty": easy.replace(lam=50.0 * size),
        "wide": draw(4, 40),
        "tall": draw(40, 4),
        "mostly_zeros": draw(20, 16, 0.15).replace(lam=2.0 * growth),
        "huge_counts": draw(12, 10, 1e8),
        "empty_row": easy.replace(mask=np.indices(shape)[0] != 3),
    }


def recoveries(random: np.random.Generator, size: int) -> dict[str, Problem]:
    """Return recoveries under the identity link, with five measurements to six unknowns."""
    shape = (8 * size, 6 * size)
    m = 40 * size**2
    rates = datasets.low_rank_rates(shape, 2, 2000.0, seed=random)
    masks = datasets.sensing_operator(m, shape, seed=random)

    def draw(
        rates: Array, operator: Any, order: Any = "C", growth: float = size**-0.5, **detector: Any
    ) -> Problem:
        counts = datasets.sample_measurements(rates, operator, order=order, seed=random, **detector)
        lam = 0.2 / float(np.sqrt(rates.mean())) * growth  # The masks' entries are 1 / m.
        return recovery(counts, operator, shape=shape, order=order, lam=lam, **detector)

    easy = draw(rates, masks)
    low, high = np.quantile(rates, [0.2, 0.8])
    extra = random.random((m, rates.size)) < 0.1 / size**2
    thin = sparse.csr_array(np.eye(m, rates.size) + extra)
    return {
        "recovery": easy,
        "recovery_constrained": easy.replace(radius=0.9 * nuclear_norm(rates)),
        "recovery_column_order": draw(rates, masks.reshape(m, -1), "F"),
        "recovery_known_total": easy.replace(total=rates.sum()),
        "recovery_box_active": easy.replace(lower=low, upper=high),
        "recovery_detector": draw(rates, masks, exposure=random.uniform(0.5, 2, m), background=50),
        "recovery_sparse": draw(rates, thin, growth=size**0.5),
        "recovery_low_counts": draw(rates / 1500, masks),
    }


def log_links(random: np.random.Generator, size: int) -> dict[str, Problem]:
    """Return completions under the log link."""
    rates = datasets.low_rank_rates((12 * size, 10 * size), 3, seed=random)
    exposure, distance = random.uniform(0.2, 3, (2, *rates.shape))

    def draw(rates: Array, exposure: Any = 1.0, **options: Any) -> Problem:
        counts = datasets.sample_counts(rates, 0.7, exposure=exposure, seed=random)
        lam = 1.5 * float(np.sqrt(size * rates.mean()))
        return completion(counts, link="log", lam=lam, exposure=exposure, **options)

    easy = draw(rates)
    low, high = np.quantile(rates, [0.2, 0.7])
    return {
        "log": easy,
        "log_constrained": easy.replace(radius=1.5 * size),
        "log_box_active": easy.replace(lower=low, upper=high),
        "log_row_effects": easy.replace(effects="rows"),
        "log_no_effects": easy.replace(effects="none"),
        "log_no_ridge": easy.replace(ridge=0),
        "log_exposure": draw(rates, exposure),
        "log_covariate": draw(rates / distance, covariates={"log_distance": np.log(distance)}),
        "log_mostly_zeros": draw(rates / 50),
    }


def instruments(random: np.random.Generator, size: int) -> dict[str, Problem]:
    """Return structured operators, and the transmission link. A scan has ``size`` slices."""
    frames = 5 * size
    shape = (9 * size, 7 * size)
    growth = size**0.5
    activity = np.tile(5 * datasets.dynamic_phantom(6, frames), (size, 1))
    image = datasets.low_rank_rates(shape, 2, seed=random)

    def beams(angles: Any) -> Array:
        return linalg.block_diag(*[datasets.parallel_beam(6, angles).toarray()] * size)

    projector = beams(5)
    kernel = random.uniform(0.2, 1, (3, 2))
    turning = [beams(random.uniform(0, np.pi, 2)) for _ in range(frames)]

    def draw(rates: Array, operator: Any, lam: float) -> Problem:
        counts = datasets.sample_measurements(rates, operator, seed=random)
        return recovery(counts, operator, lam=lam * growth)

    def transmit(operator: Any, integrals: Array, **options: Any) -> Problem:
        counts = random.poisson(200 * np.exp(-integrals))
        lam = 20 * growth
        return recovery(counts, operator, link="transmission", exposure=200, lam=lam, **options)

    def mixing(rows: int, columns: int) -> Array:
        return random.random((rows * size, columns * size))

    scan = operators.separable(projector, None)
    attenuation = activity / 40
    rays = random.random((40 * size**2, image.size)) < 0.15 / size**2
    flat = transmit(rays * 1.0, rays @ image.ravel() / 150, shape=shape)
    return {
        "separable": draw(activity, scan, 0.8),
        "separable_two_factors": draw(image, operators.separable(mixing(6, 9), mixing(8, 7)), 0.3),
        "by_column": draw(activity, operators.by_column(turning), 0.5),
        "convolution": draw(image, operators.convolution(kernel, shape), 0.4),
        "convolution_reflect": draw(image, operators.convolution(kernel, shape, "reflect"), 0.4),
        "transmission": flat,
        "transmission_constrained": flat.replace(radius=0.8 * nuclear_norm(image / 150)),
        "transmission_separable": transmit(scan, scan(attenuation)),
    }


def high_ranks(random: np.random.Generator, size: int) -> dict[str, Problem]:
    """Return problems whose optimum has a rank above 30, which a truncated SVD cannot reach."""
    shape: Shape = (44 * size, 36 * size)
    rates = random.uniform(10, 90, shape)
    counts = datasets.sample_counts(rates, 0.9, seed=random)
    lam = 0.3 * size**0.5
    # Each measurement is an entry, plus half of the next one.
    blur = sparse.csr_array(sparse.eye_array(rates.size) + sparse.eye_array(rates.size, k=1) / 2)
    blurred = datasets.sample_measurements(rates, blur, seed=random)
    return {
        "high_rank": completion(counts, lam=lam),
        "high_rank_constrained": completion(counts, radius=0.85 * nuclear_norm(rates)),
        "recovery_high_rank": recovery(blurred, blur, shape=shape, lam=lam / 2),
        "log_high_rank": completion(counts, link="log", lam=40 * lam),
    }
