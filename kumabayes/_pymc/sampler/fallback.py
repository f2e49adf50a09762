"""The sampler's density as PyTensor compiles it, for a graph that `native` cannot translate."""

import threading
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from kumabayes._numerics.arrays import Array, quiet


class PyTensorDensity:
    """A slower stand-in for `NativeDensity`, with the same attributes and methods."""

    def __init__(self, model: Any) -> None:
        (sampled,), (expanded,) = model.free_RVs, model.deterministics
        self.size = int(sampled.type.shape[0])
        point = pt.tensor(shape=(self.size,), dtype="float64")
        total, expanded = clone_replace([pt.add(*model.potentials), expanded], {sampled: point})
        self._density = pytensor.function([point], [total, pytensor.grad(total, point)])
        self._expand = pytensor.function([point], expanded)
        # These are the arrays that the functions read, so a change in place reaches them.
        self.data = {item.name: item.get_value(borrow=True) for item in model.data_vars}
        # The chains run in threads, and a PyTensor function serves one caller at a time.
        self._lock = threading.Lock()
        self.count = len(self.expanded(np.zeros(self.size)))

    @quiet
    def __call__(self, point: Array) -> tuple[float, Array]:
        with self._lock:
            value, gradient = self._density(np.array(point, float))
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return float(value) if finite else -np.inf, np.array(gradient)

    @quiet
    def expanded(self, point: Array) -> Array:
        with self._lock:
            return np.array(self._expand(np.array(point, float)))
