"""A batch of curvature matrices, factorised so that each axis is conditional on those before it."""

from typing import NamedTuple

import numpy as np

from kumabayes._numerics.arrays import Array


class Curvature(NamedTuple):
    """Arrays end with the replications' axis. An axis with no positive curvature leans on no
    other.
    """

    #: On the crest, axis i moves by -Σ lean[i, j]·step[j], over the axes j before it.
    lean: Array
    #: The curvature along each axis, with those before it fixed and those after it on their crest.
    pivots: Array

    @classmethod
    def of(cls, bend: Array) -> "Curvature":
        """From the negated second derivatives, dims × dims × replications."""
        if len(bend) == 1:
            return cls(bend, bend[0])
        work = bend.copy()
        for index in range(len(work) - 1, 0, -1):
            row, pivot = work[index, :index], work[index, index]
            lean = np.where(pivot > 0, row / pivot, 0.0)
            work[:index, :index] -= lean[:, None] * row
            row[:] = lean
        return cls(work, work.diagonal().T)

    def reduced(self, slope: Array) -> Array:
        """A gradient as the slope along each axis, with the later ones following their crest."""
        if len(slope) > 1:
            slope = slope.copy()
            for index in range(len(slope) - 1, 0, -1):
                slope[:index] -= self.lean[index, :index] * slope[index]
        return slope

    def expanded(self, steps: Array) -> Array:
        """The move that comes of a step along each axis, with the later ones following."""
        if len(steps) > 1:
            steps = steps.copy()
            for index in range(1, len(steps)):
                steps[index] -= np.einsum("jm,j...m->...m", self.lean[index, :index], steps[:index])
        return steps

    def solved(self, slope: Array) -> Array:
        """The inverse curvature times a vector."""
        return self.expanded(self.reduced(slope) / self.pivots)

    def variance(self, slope: Array) -> Array:
        """That of a function with this gradient, under the normal of this curvature."""
        return np.asarray((self.reduced(slope) ** 2 / self.pivots).sum(axis=0))

    @property
    def root(self) -> Array:
        """Dims × dims × replications: how far each of some independent normals moves each axis."""
        if len(self.pivots) == 1:
            return np.asarray(self.pivots[None] ** -0.5)
        return self.expanded(np.eye(len(self.pivots))[..., None] * self.pivots**-0.5)

    @property
    def covariance(self) -> Array:
        root = self.root
        return np.asarray(np.einsum("ikm,jkm->ijm", root, root))

    @property
    def log_determinant(self) -> Array:
        return np.asarray(np.log(self.pivots).sum(axis=0))

    def take(self, replications: Array) -> "Curvature":
        return Curvature(self.lean[..., replications], self.pivots[:, replications])
