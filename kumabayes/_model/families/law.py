"""A family as the core sees it: in coordinates and free values, on arrays, jets or PyTensor."""

import numpy as np

from kumabayes._model.domains import Domain
from kumabayes._model.families.definition import Definition, Derived
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.jets import Jet, X, derivative, value_of, variable
from kumabayes._numerics.namespace import Namespace
from kumabayes._numerics.namespace import xp as numpy_xp
from kumabayes._numerics.roots import solve_increasing


class Law:
    """S = exp(-z) or F = exp(-z), where z is g times the multiplier, if there is one."""

    definition: Definition
    name: str
    side: str
    support: Support
    parameters: tuple[str, ...]
    domains: dict[str, Domain]
    multiplier: str | None
    derived: dict[str, Derived]

    def __init__(self, definition: Definition, support: Support | None = None) -> None:
        self.__dict__.update(
            definition=definition,
            name=definition.name,
            side=definition.side,
            support=support or definition.support,
            parameters=tuple(definition.domains),
            domains=definition.domains,
            multiplier=definition.multiplier,
            derived=definition.derived,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Family is frozen.")

    def log_g(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        return self.definition.log_g(at, values, xp)

    def log_g_and_slope(
        self, at: Number, values: Values, xp: Namespace = numpy_xp
    ) -> tuple[Number, Number]:
        """log g, and log |dg/dx| in the user's units."""
        log_g, slope = self.definition.log_g_and_slope(at, values, xp)
        width = self.support.log_width
        return log_g, slope - width if width else slope

    def log_z(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        return self._multiplied(self.log_g(at, values, xp), values)

    def log_tail(self, side: str, log_z: Number, xp: Namespace = numpy_xp) -> Number:
        return -xp.exp(log_z) if side == self.side else xp.log_other_tail(log_z)

    def log_sf_at(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        return self.log_tail("survival", self.log_z(at, values, xp), xp)

    def log_cdf_at(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        return self.log_tail("cdf", self.log_z(at, values, xp), xp)

    def log_pdf_at(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        log_g, slope = self.log_g_and_slope(at, values, xp)
        return self._multiplied(slope, values) - xp.exp(self._multiplied(log_g, values))

    def log_hazard_at(self, at: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        log_g, slope = self.log_g_and_slope(at, values, xp)
        if self.side == "survival":
            return self._multiplied(slope, values)
        return slope - log_g - xp.log_exprel(self._multiplied(log_g, values))

    def log_cumulative_hazard_at(
        self, at: Number, values: Values, xp: Namespace = numpy_xp
    ) -> Number:
        log_z = self.log_z(at, values, xp)
        return log_z if self.side == "survival" else xp.flip(log_z)

    def at_cumulative_hazard(self, log: Number, values: Values) -> Number:
        """The coordinate at which log(-log S) reaches `log`."""
        log_z = log if self.side == "survival" else numpy_xp.flip(log)
        return self.at_log_g(self._divided(log_z, values), values)

    def quantile_at(self, p: float | Array, values: Values, xp: Namespace = numpy_xp) -> Number:
        """The coordinate at which F reaches `p`. Another `xp` needs a closed inverse."""
        log_z = np.log(-(np.log1p(-p) if self.side == "survival" else np.log(p)))
        return self.at_log_g(self._divided(log_z, values), values, xp)

    def at_log_g(self, log_g: Number, values: Values, xp: Namespace = numpy_xp) -> Number:
        """The coordinate at which log g reaches `log_g`."""
        if inverse := self.definition.inverse:
            return inverse(log_g, values, xp)
        values = {name: values[name] for name in self.parameters if name != self.multiplier}
        target, *columns = np.broadcast_arrays(*map(value_of, (log_g, *values.values())))
        plain = dict(zip(values, columns, strict=True))
        targets, flat = target.ravel(), {name: column.ravel() for name, column in plain.items()}
        sign = 1.0 if self.side == "survival" else -1.0

        def excess(replications: Array, at: Array) -> tuple[Array, Array]:
            jet = self.log_g(
                variable(at, X, 1), {name: v[replications] for name, v in flat.items()}
            )
            return sign * (value_of(jet) - targets[replications]), sign * derivative(jet, X)

        at = solve_increasing(excess, np.zeros(target.size)).reshape(target.shape)
        orders = [item.order for item in (log_g, *values.values()) if isinstance(item, Jet)]
        slope = derivative(self.log_g(variable(at, X, 1), plain), X) if orders else None
        for _ in range(max(orders, default=0)):  # each Newton step settles one more derivative
            at = at - (self.log_g(at, values) - log_g) / slope
        return at

    def guess(self, centre: Array, spread: Array) -> Values | None:
        """Rough values of all but the multiplier, from the failures' coordinates' mean and sd."""
        return self.definition.guess(centre, spread) if self.definition.guess else None

    def log_moment(self, power: float, values: Values) -> Number | None:
        """log E X^power, for power > 0 (+∞ if it diverges), or None if it has no closed form."""
        closed = self.definition.log_moment
        return closed(power, values) if closed and self.support == self.definition.support else None

    def _multiplied(self, log: Number, values: Values) -> Number:
        return values[self.multiplier] + log if self.multiplier else log

    def _divided(self, log: Number, values: Values) -> Number:
        return log - values[self.multiplier] if self.multiplier else log
