"""Find the gaps that chance does not explain, and cut gaps like them from the observed counts."""

import numpy as np

from pmc_cvx.base.arrays import Indices, Mask

_ABOVE_NOISE = 1.1  # A random mask's spectral norm seldom passes its limit by more.
_BY_CHANCE = 0.01  # The expected number of runs, in a random mask, that are called long.
_LEAST_BANDS = 2  # So that some rows stay whole.


def long_gaps(missing: Mask) -> Mask:
    """Return the missing entries that lie in a block, in any order of the lines, or in a long run.

    If each entry is missing with the chance ``p``, then the centred mask has a spectral norm near
    ``sqrt(p (1 - p)) (sqrt(d1) + sqrt(d2))``, and about ``d1 d2 p^n`` runs of length ``n``. The
    singular vectors above that norm estimate each entry's own chance.
    """
    p = missing.mean()
    if p == 0:
        return missing
    left, values, right = np.linalg.svd(missing - p, full_matrices=False)
    noise = np.sqrt(p * (1 - p)) * np.sqrt(missing.shape).sum()
    chance = p + (left * values * (values > _ABOVE_NOISE * noise)) @ right
    runs = np.maximum(_run_lengths(missing), _run_lengths(missing.T).T)
    return missing & ((chance > (1 + p) / 2) | (missing.size * p**runs < _BY_CHANCE))


def folds_like(gaps: Mask, observed: Mask, folds: int, random: np.random.Generator) -> list[Mask]:
    """Hold out of each row the ``gaps`` of some other row, in at most so many ``folds``.

    A fold is a band of about as many rows as have gaps. Neighbours are often alike, so scattered
    rows would be too easy to predict. A row is emptied only to imitate one that is empty.
    """
    gapped = np.flatnonzero(gaps.any(axis=1))
    models = random.choice(gapped, len(gaps))
    held_out = gaps[models] & observed
    emptied = ~np.any(observed & ~held_out, axis=1) & observed[models].any(axis=1)
    rows = np.flatnonzero(held_out.any(axis=1) & ~emptied)
    bands = np.array_split(rows, np.clip(rows.size // gapped.size, _LEAST_BANDS, folds))
    return [held_out & np.isin(np.arange(len(gaps)), x)[:, None] for x in bands if x.size]


def _run_lengths(missing: Mask) -> Indices:
    """Give each missing entry the length of its run along its row."""
    padded = np.pad(missing, ((0, 0), (1, 0)))
    run = np.cumsum(~padded).reshape(padded.shape)[:, 1:]
    return np.bincount(run[missing], minlength=run.max() + 1)[run]
