"""H-Bayes: `exact`, under the name that the literature gives it when the prior is hierarchical."""

import numpy as np

from kumabayes._likelihood.status import Status
from kumabayes._methods.exact import Exact
from kumabayes._numerics.arrays import Array


class HierarchicalBayes(Exact):
    """The exact posterior. It declines a model that has no hierarchical prior."""

    def _status(self) -> Array:
        if not self.model.hyperpriors:
            return np.full(self.problem.size, Status.NOT_HIERARCHICAL, np.int8)
        return super()._status()
