"""The bundled solar image, and the patches that make a low-rank matrix of it."""

from importlib.resources import files

import numpy as np

from pmc_cvx.base.arrays import Array, Shape
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.checks import matrix_shape, number, whole_number
from pmc_cvx.inputs.kinds import Table
from pmc_cvx.inputs.tables import to_array

_FULL_SIZE = 384


def solar_image(size: int = 48) -> Array:
    """Return a solar active region, in detector counts, averaged down to shape (size, size).

    It is a 384 x 384 crop from SDO/AIA at 171 Å, taken on 2013-03-10 at 12:00:11 UTC. It is not
    the paper's flare. Credit: NASA/SDO and the AIA science team.

    Parameters
    ----------
    size : int
        A divisor of 384.

    Returns
    -------
    ndarray, shape (size, size)

    Examples
    --------
    >>> pmc.datasets.solar_image(32).shape
    (32, 32)
    """
    size = whole_number(size, "size")
    if _FULL_SIZE % size:
        raise InputError(f"size is {size}, but it must divide {_FULL_SIZE}.")
    with (files(__package__) / "sdo_aia_171.npz").open("rb") as file:
        image = np.load(file)["image"].astype(float)
    block = _FULL_SIZE // size
    return image.reshape(size, block, size, block).mean(axis=(1, 3))


def solar_matrix(*, rank: int | None = None, total: float | None = None) -> Array:
    """Return the 8 x 8 patches of the 48 x 48 image; shape (64, 36).

    ``rank`` truncates the SVD and clips at zero. The entries sum to ``total`` if it is given,
    and otherwise the brightest is 200, the paper's bound for completion.

    Parameters
    ----------
    rank : int, optional
    total : float, optional

    Returns
    -------
    ndarray, shape (64, 36)

    Examples
    --------
    >>> round(float(pmc.datasets.solar_matrix().max()))
    200
    """
    matrix = to_patches(solar_image())
    if rank is not None:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        values[whole_number(rank, "rank") :] = 0
        matrix = np.maximum((left * values) @ right, 0.0)
    if total is None:
        return matrix * (200 / matrix.max())
    return matrix * (number(total, "total") / matrix.sum())


def to_patches(image: Table, patch: int = 8) -> Array:
    """Make each ``patch`` x ``patch`` tile a column; shape (patch^2, number of tiles).

    Tiles, and the pixels in each, are taken row by row.

    Parameters
    ----------
    image : array_like
        Its sides are multiples of ``patch``.
    patch : int
        The side of a tile.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> pmc.datasets.to_patches([[1, 2, 5, 6], [3, 4, 7, 8]], patch=2).T
    array([[1., 2., 3., 4.],
           [5., 6., 7., 8.]])
    """
    pixels = to_array(image, "image", signed=True)
    down, across = _tiles(pixels.shape, patch)
    return pixels.reshape(down, patch, across, patch).transpose(1, 3, 0, 2).reshape(patch**2, -1)


def from_patches(matrix: Table, shape: Shape = (48, 48), patch: int = 8) -> Array:
    """Undo `to_patches` for an image of the given ``shape``.

    Parameters
    ----------
    matrix : array_like
        One tile in each column.
    shape : (height, width)
    patch : int
        The side of a tile.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> pmc.datasets.from_patches([[1], [2], [3], [4]], (2, 2), patch=2)
    array([[1., 2.],
           [3., 4.]])
    """
    columns = to_array(matrix, "matrix", signed=True)
    down, across = _tiles(shape, patch)
    if columns.shape != (patch**2, down * across):
        raise InputError(
            f"matrix has shape {columns.shape}, but an image of shape {shape} "
            f"makes {(patch**2, down * across)}."
        )
    return columns.reshape(patch, patch, down, across).transpose(2, 0, 3, 1).reshape(shape)


def _tiles(shape: tuple[int, ...], patch: int) -> Shape:
    height, width = matrix_shape(shape)
    if height % whole_number(patch, "patch") or width % patch:
        raise InputError(f"patch is {patch}, but it must divide both sides of the image, {shape}.")
    return height // patch, width // patch
