"""How to cut a long matrix into groups of columns, each with a semidefinite block of its own."""

from dataclasses import dataclass

import numpy as np

from pmc_cvx.base.arrays import Shape


@dataclass(frozen=True)
class Grouping:
    """Groups about ``ratio`` times as wide as the short side, and at least ``least`` wide.

    A matrix that would have fewer than ``fewest`` groups keeps one block.
    """

    ratio: float
    least: int
    fewest: float

    def widths(self, shape: Shape) -> list[int]:
        """Return the width of each group along the long side."""
        short, long = sorted(shape)
        count = long / max(self.ratio * short, self.least)
        count = round(count) if count >= self.fewest else 1
        return [len(group) for group in np.array_split(np.arange(long), count)]

    def block_sizes(self, shape: Shape) -> np.ndarray:
        """Return how many distinct entries each semidefinite block has."""
        sides = min(shape) + np.array(self.widths(shape), dtype=float)
        return sides * (sides + 1) / 2


FOR_SCS = Grouping(ratio=1.5, least=16, fewest=2.8)
"""An iteration costs the cube of each block's side, but more groups take more iterations."""

FOR_CLARABEL = Grouping(ratio=0.55, least=7, fewest=1.7)
"""An iteration costs the sixth power of each block's side, but all the blocks share ``W``."""
