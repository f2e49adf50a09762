"""A batch of curvature matrices, factorised so that each axis is conditional on those before it."""

from typing import NamedTuple

import numpy as np

from kumabayes._numerics.arrays import Array


class Curvature(NamedTuple):
    """Minus a Hessian, as an LDL' factorisation. Arrays end with the replications' axis.

    For a normal with this precision, each axis is a regression on those before it. An axis with no
    positive curvature is regressed on none.
    """

    #: At its conditional mode, axis i moves by -Σ regression[i, j]·step[j] with the axes j before
    #: it.
    regression: Array
    #: The curvature along each axis, with those before it fixed and those after it maximised.
    pivots: Array

    @classmethod
    def of(cls, information: Array) -> "Curvature":
        """Factorise minus a Hessian, which is dims × dims × replications."""
        if len(information) == 1:
            return cls(information, information[0])
        work = information.copy()
        for index in range(len(work) - 1, 0, -1):
            row, pivot = work[index, :index], work[index, index]
            regression = np.where(pivot > 0, row / pivot, 0.0)
            work[:index, :index] -= regression[:, None] * row
            row[:] = regression
        return cls(work, work.diagonal().T)

    def reduced(self, gradient: Array) -> Array:
        """The derivative along each axis, while the later axes stay at their conditional modes."""
        if len(gradient) > 1:
            gradient = gradient.copy()
            for index in range(len(gradient) - 1, 0, -1):
                gradient[:index] -= self.regression[index, :index] * gradient[index]
        return gradient

    def expanded(self, steps: Array) -> Array:
        """The move that comes of a step along each axis, with the later ones following."""
        if len(steps) > 1:
            steps = steps.copy()
            for index in range(1, len(steps)):
                steps[index] -= np.einsum(
                    "jm,j...m->...m", self.regression[index, :index], steps[:index]
                )
        return steps

    def solved(self, gradient: Array) -> Array:
        """The inverse curvature times a vector."""
        return self.expanded(self.reduced(gradient) / self.pivots)

    def variance(self, gradient: Array) -> Array:
        """The variance of a function with this gradient, under the normal of this precision."""
        return np.asarray((self.reduced(gradient) ** 2 / self.pivots).sum(axis=0))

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
        return Curvature(self.regression[..., replications], self.pivots[:, replications])
