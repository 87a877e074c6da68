"""A parallel-beam projector and a dynamic phantom, for small studies of emission tomography."""

import numpy as np
from scipy import sparse

from pmc_cvx.base.arrays import Array, Sparse
from pmc_cvx.base.limits import check_cells
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import refuse, whole_number
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.tables import to_array

_SUBPIXELS = 4  # Along each side of a pixel, so that edges are shaded.

# Each tissue: its ellipses (x, y, half-width, half-height), and its rates of uptake and washout.
# A later tissue covers an earlier one. The last is blood, which has the input curve itself.
_TISSUES = (
    ([(0.0, 0.0, 0.78, 0.9)], (6.0, 5.0)),
    ([(0.0, 0.0, 0.6, 0.72)], (1.5, 2.5)),
    ([(0.24, -0.3, 0.16, 0.14), (-0.3, -0.1, 0.1, 0.1)], (4.0, 0.2)),
    ([(0.0, 0.42, 0.15, 0.15)], None),
)
_BOLUS_DECAY = 14.0


def parallel_beam(size: int, angles: int | Table) -> Sparse:
    """Return the line integrals through a square image, as a sparse matrix.

    Each pixel is shared between the two nearest bins of the detector, in proportion to their
    nearness. A bin is as wide as a pixel, so each view sums to the sum of the image.

    Parameters
    ----------
    size : int
        The image has ``size`` x ``size`` pixels, taken row by row.
    angles : int or array_like
        The angles of the views in radians, or how many to space evenly over half a turn.

    Returns
    -------
    scipy.sparse.csr_array, shape (views * bins, size * size)
        Its rows go view by view, and the bins span the image's diagonal.

    Examples
    --------
    >>> projector = pmc.datasets.parallel_beam(8, 4)
    >>> projector.shape, float(projector.sum(axis=0).mean())
    ((56, 64), 4.0)
    """
    size = whole_number(size, "size")
    views = to_array(angles, "angles", signed=True)
    if views.ndim == 0:
        views = np.linspace(0, np.pi, whole_number(angles, "angles"), endpoint=False)
    if views.ndim != 1 or views.size == 0:
        raise InputError(f"angles has shape {views.shape}, but must be a number or a list.")
    refuse(~np.isfinite(views), views, "angles", "it must be finite")
    check_cells((views.size, size, size), "The projector")
    bins = 2 * int(np.ceil(size / np.sqrt(2))) + 2
    y, x = np.indices((size, size)).reshape(2, -1) - (size - 1) / 2
    position = np.outer(np.cos(views), x) + np.outer(np.sin(views), y) + (bins - 1) / 2
    below, weight = np.divmod(position, 1.0)
    rows = (below.astype(int) + bins * np.arange(views.size)[:, None]).ravel()
    pixels = np.tile(np.arange(size * size), views.size)
    weight = weight.ravel()
    entries = (np.append(1 - weight, weight), (np.append(rows, rows + 1), np.tile(pixels, 2)))
    return sparse.csr_array(entries, shape=(views.size * bins, size * size))


def dynamic_phantom(size: int = 32, frames: int = 24) -> Array:
    """Return a simulated tracer's activity in a slice of a head, over time.

    There are four tissues, so the rank is at most four. The blood has the curve
    ``c(t) = t exp(-14 t)`` for ``t`` from 0 to 1, and each other tissue the one-compartment
    response ``uptake * int_0^t c(s) exp(-washout (t - s)) ds``.

    Parameters
    ----------
    size : int
        Each frame has ``size`` x ``size`` pixels, taken row by row.
    frames : int

    Returns
    -------
    ndarray, shape (size * size, frames)
        Each column is a frame. The mean of all the entries is one.

    Examples
    --------
    >>> activity = pmc.datasets.dynamic_phantom(16, 10)
    >>> activity.shape, int(np.linalg.matrix_rank(activity))
    ((256, 10), 4)
    """
    size = whole_number(size, "size")
    frames = whole_number(frames, "frames")
    check_cells((size, size, frames), "The phantom")
    y, x = (np.indices((size * _SUBPIXELS,) * 2) + 0.5) * 2 / (size * _SUBPIXELS) - 1
    tissue = np.full(x.shape, -1)
    times = (np.arange(frames) + 0.5) / frames
    for k, (ellipses, _) in enumerate(_TISSUES):
        for x0, y0, a, b in ellipses:
            tissue[((x - x0) / a) ** 2 + ((y - y0) / b) ** 2 <= 1] = k
    activity = np.zeros((size * size, frames))
    for k, (_, rates) in enumerate(_TISSUES):
        fraction = (tissue == k).reshape(size, _SUBPIXELS, size, _SUBPIXELS).mean(axis=(1, 3))
        activity += np.outer(fraction, _curve(times, rates))
    return activity / activity.mean()


def _curve(t: Array, rates: tuple[float, float] | None) -> Array:
    if rates is None:
        return t * np.exp(-_BOLUS_DECAY * t)
    uptake, washout = rates
    k = _BOLUS_DECAY - washout
    return uptake * np.exp(-washout * t) * (1 - (1 + k * t) * np.exp(-k * t)) / k**2
