"""Life at one place of a model, for each replication of a batch, as a simulation draws on it."""

from typing import NamedTuple

import numpy as np

from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Values
from kumabayes._numerics.jets import value_of


class Lifetimes(NamedTuple):
    """Times are coordinates. The values are replications × 1, and meet arrays of replications ×
    columns.
    """

    model: Model
    place: Conditions
    values: dict[str, Array]
    size: int

    @classmethod
    def under(
        cls, model: Model, values: Values, group: str, stress: tuple[float, ...]
    ) -> "Lifetimes":
        """Those of one group at one stress. Under causes, those until the first failure."""
        levels = zip((law.column for law in model.stresses), stress, strict=True)
        place = Conditions(None if model.causes else group, tuple(levels))
        own = as_replications({name: values[name] for name in place.needs(model)})
        size = len(next(iter(own.values())))
        return cls(model, place, {name: value[:, None] for name, value in own.items()}, size)

    @property
    def support(self) -> Support:
        return self.model.family.support

    def take(self, replications: Array) -> "Lifetimes":
        values = {name: value[replications] for name, value in self.values.items()}
        return self._replace(values=values, size=len(replications))

    def hazard_by(self, at: Array) -> Array:
        """The cumulative hazard -log S, which is 0 and ∞ at the ends of the support."""
        life, inside = self.place.life(self.model, self.values), np.isfinite(at)
        log = life.log_cumulative_hazard(np.where(inside, at, 0.0))
        return np.asarray(np.exp(np.where(inside, value_of(log), at)))

    def reaching(self, log_hazard: Array) -> Array:
        """The time at which the log of the cumulative hazard reaches a value."""
        return np.asarray(self.place.life(self.model, self.values).at_cumulative_hazard(log_hazard))

    def after(self, start: Array, share: Array) -> Array:
        """The time by which a share has failed, of the units whose hazard had reached `start`."""
        return self.reaching(np.log(start - np.log1p(-share)))

    def blame(self, at: Array, rng: np.random.Generator) -> Array:
        """Draw the cause of a failure at each time, in proportion to the causes' hazard rates."""
        places = (self.place._replace(group=cause) for cause in self.model.groups)
        logs = [place.life(self.model, self.values).log_hazard(at) for place in places]
        rates = np.array([np.broadcast_to(value_of(log), at.shape) for log in logs])
        return np.asarray(np.argmax(rates + rng.gumbel(size=rates.shape), axis=0))


def as_replications(values: Values) -> dict[str, Array]:
    """Every entry, known ones too, as an array over the replications."""
    arrays = {name: np.asarray(value, dtype=float).ravel() for name, value in values.items()}
    size = max(map(len, arrays.values()))
    return {name: x if len(x) == size else np.broadcast_to(x, size) for name, x in arrays.items()}
