"""The base of the quantities that take an integral or a search at each value of the parameters."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from kumabayes._model.model import Model
from kumabayes._model.quantities.base import Placed
from kumabayes._model.quantities.differences import differenced
from kumabayes._model.quantities.integral import LifeBatch
from kumabayes._numerics.arrays import Array, Number, Values, blocks, quiet
from kumabayes._numerics.jets import Jet, linear, value_of
from kumabayes._numerics.namespace import xp


class Computed(Placed):
    """A property of life. A subclass writes `compute`, and perhaps `closed`.

    Both give the quantity's log if it is `positive`, and otherwise the quantity itself.
    """

    of_life = True
    monotone = False
    #: Whether `compute` takes jets. If not, derivatives come from differences.
    takes_jets: ClassVar[bool] = True

    def closed(self, model: Model, values: Values) -> Number | None:
        """The closed form, where the family has one."""
        return None

    def compute(self, model: Model, lives: LifeBatch) -> Number:
        """A value for each of the lives."""
        raise TypeError("Computed is only a base class")

    def inputs(self, model: Model, values: Values) -> Values:
        """The values at which life is evaluated."""
        return {name: values[name] for name in self.needs(model)}

    @quiet
    def _found(self, model: Model, values: Values) -> Number:
        values = self.inputs(model, values)
        if (closed := self.closed(model, values)) is not None:
            return closed

        def of_rows(flat: Values, size: int) -> Number:
            return self.compute(model, LifeBatch(partial(self.place.life, model), flat, size))

        found = partial(at_each, of_rows)
        if self.takes_jets:
            return found(values)
        return differenced(lambda plain: value_of(found(plain)), model, values, values)

    @quiet
    def log(self, model: Model, values: Values) -> Number:
        found = self._found(model, values)
        return found if self.positive(model) else xp.log(found)

    @quiet
    def value(self, model: Model, values: Values) -> Number:
        found = self._found(model, values)
        return xp.exp(found) if self.positive(model) else found


@quiet
def at_each(function: Callable[[Values, int], Number], values: Values) -> Number:
    """Apply a costly function of flat values, and their number, to values of any shapes.

    Where there are very many, they go in blocks, which bounds the memory.
    """
    shape = np.broadcast_shapes(*(np.shape(value_of(number)) for number in values.values()))
    size, names = int(np.prod(shape)), sorted(values)
    if not size:
        return np.empty(shape)
    flat = [linear(lambda part: np.broadcast_to(part, shape).ravel(), values[n]) for n in names]

    def of_points(points: Array) -> Array:
        runs = (points[:, run] for run in blocks(points.shape[1], 1, 2**13))
        return np.hstack(
            [value_of(function(dict(zip(names, run, strict=True)), run.shape[1])) for run in runs]
        )

    found: Number
    if any(isinstance(number, Jet) for number in flat):
        found = function(dict(zip(names, flat, strict=True)), size)
    else:
        found = of_points(np.array(flat))
    return linear(lambda part: np.broadcast_to(part, size).reshape(shape).copy(), found)
