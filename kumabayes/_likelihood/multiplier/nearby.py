"""Slices near each replication's peak, from polynomials in the one core parameter.

They spare the sums over the units, where a large batch comes back to its peaks many times.
"""

from collections.abc import Callable

import numpy as np

from kumabayes._likelihood.slices import Slice
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.jets import Jet, joined, picked, value_of
from kumabayes._numerics.series import Series, derivatives

#: The most error in log L that a polynomial may have.
_ERROR = 1e-10
_SERIES = Series(12)


class Nearby:
    """`direct` gives conjugate slices. The polynomials hold within `reach` of `centre`."""

    def __init__(
        self, direct: Callable[[Array, Values], Slice], name: str, centre: Array, reach: Array
    ) -> None:
        self._direct, self._name, self._centre, self._reach = direct, name, centre, reach
        size, count = len(centre), len(_SERIES.nodes)
        nodes = centre + _SERIES.nodes[:, None] * reach
        part = direct(np.tile(np.arange(size), count), {name: nodes.ravel()})
        values = [value_of(each).reshape(count, size) for each in (part.base, part.log_exposure)]
        coefficients, errors = _SERIES.fitted(np.hstack(values))
        self._coefficients = coefficients.reshape(count, 2, size)
        self._rest = part.take(np.arange(size))
        self._good = errors[:size] + errors[size:] * (1 + self._rest.failures) < _ERROR

    def __call__(self, replications: Array, values: Values) -> Slice:
        t = (values[self._name] - self._centre[replications]) / self._reach[replications]
        found = derivatives(self._coefficients[..., replications], value_of(t))
        pair: list[Number] = [
            t.chain([order[row] for order in found]) if type(t) is Jet else found[0][row]
            for row in range(2)
        ]
        far = np.flatnonzero(~(self._good[replications] & (np.abs(value_of(t)) <= 1)))
        if len(far):
            part = self._direct(replications[far], {self._name: picked(values[self._name], far)})
            order = np.arange(len(replications))
            order[far] = len(replications) + np.arange(len(far))
            own = part.base, part.log_exposure
            pair = [picked(joined(both), order) for both in zip(pair, own, strict=True)]
        return self._rest.take(replications)._replace(base=pair[0], log_exposure=pair[1])
