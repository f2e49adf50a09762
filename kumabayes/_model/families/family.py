"""A lifetime family as its user sees it, and the families that have a name."""

import copy
import json
import keyword
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._model.errors import InputError, choice, positive, real, shown, unknown
from kumabayes._model.families import classics, released
from kumabayes._model.families.definition import Definition
from kumabayes._model.families.evaluation import (
    at_times,
    broadcast,
    checked_free,
    log_hazard,
    log_pdf,
    quantile,
)
from kumabayes._model.families.formula import KEYS, formula_definition
from kumabayes._model.families.law import Law
from kumabayes._model.families.powers import Formula, Power, check_power
from kumabayes._model.families.trade import Renamed, places
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Values, quiet
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.namespace import Namespace
from kumabayes._numerics.namespace import xp as numpy_xp

RELEASED = tuple(definition.name for definition in released.DEFINITIONS)


class Family(Law):
    """A lifetime distribution with named parameters. `from_formula` is the short way to one.

    The constructor takes a family with S(x) = exp(-β g(x; α)), or F(x) = exp(-β g(x; α)).
    Making one checks its formulas against each other and registers it under its name. Each
    formula takes `(x, alpha, xp)`. `x` and `alpha` have `.value` and `.log`, and on the unit
    interval `x` also has `.log_neg_log`. Use the functions of `xp`, not NumPy's, so that the
    formulas can be differentiated and given to PyMC.

    Args:
        name: The label, in lower case.
        side: `"survival"` if exp(-βg) is the survival function, `"cdf"` if it is the cdf.
        log_g: log g(x; α).
        log_slope: log |∂g/∂x|.
        support: `"positive"` for x > 0, or `"unit"` for 0 < x < 1.
        inverse: `(log_g, alpha, xp)` to log x, or to log(-log x) on the unit interval. Without
            it, quantiles are found numerically.
        log_scale: `(alpha, beta, xp)` to the log of the quantity `scale`, if there is one.
        guess: `(centre, spread)` of the log times to a rough log α. Give it only if the profile
            likelihood has a single peak: it replaces a wide scan.

    Examples:
        >>> def log_g(x, alpha, xp):
        ...     return xp.log_log1pexp(alpha.value * x.log)
        >>> def log_slope(x, alpha, xp):
        ...     return alpha.log - x.log - xp.log1pexp(-alpha.value * x.log)
        >>> burr = kb.Family("burr12", side="survival", log_g=log_g, log_slope=log_slope)
        >>> round(float(burr.sf(1.0, alpha=2, beta=3)), 6)
        0.125
    """

    _plain: Definition
    _renamed: Renamed | None

    def __init__(
        self,
        name: str,
        *,
        side: Literal["survival", "cdf"],
        log_g: Formula,
        log_slope: Formula,
        support: Literal["positive", "unit"] = "positive",
        inverse: Formula | None = None,
        log_scale: Formula | None = None,
        guess: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        _check_name(name)
        unit = choice("support", support, ("positive", "unit")) == "unit"
        power = Power(
            side=side,
            log_g=log_g,
            log_slope=log_slope,
            support=Support(0.0, 1.0) if unit else Support(),
            inverse=inverse,
            log_scale=log_scale,
            guess=guess,
        )
        _define(self, power.definition(name), (), None)
        check_power(self)
        REGISTRY[name] = self

    @classmethod
    def from_formula(
        cls,
        name: str,
        *,
        cdf: str | None = None,
        survival: str | None = None,
        cumulative_hazard: str | None = None,
        support: tuple[float, float] = (0, np.inf),
        domains: Mapping[str, str] | None = None,
        parameters: Sequence[str] | None = None,
    ) -> "Family":
        """Make a family from one formula in `x`, and register it under its name.

        The text is parsed, and never run. Every name but `x`, `pi` and a function's is a parameter.

        Args:
            name: The label, in lower case. It replaces an earlier family of yours with that name.
            cdf: F(x). Give this, `survival` or `cumulative_hazard`.
            survival: S(x).
            cumulative_hazard: -log S(x).
            support: `(0, inf)` or `(0, 1)`.
            domains: `"real"` or `"unit"` for each parameter that is not `"positive"`.
            parameters: Their order, if not that in which they first appear.

        Examples:
            >>> nh = kb.Family.from_formula("nh", survival="exp(1 - (1 + rate*x)^shape)")
            >>> nh.parameters, round(float(nh.logsf(1.0, rate=1, shape=2)), 6)
            (('rate', 'shape'), -3.0)
        """
        given = (name, cdf, survival, cumulative_hazard, support, domains, parameters)
        REGISTRY[name] = family = from_settings(dict(zip(KEYS, given, strict=True)))
        return family

    @classmethod
    def of(
        cls, plain: Definition, names: tuple[str, ...] = (), support: Support | None = None
    ) -> "Family":
        """The family of a definition, with `names` in its parameters' places. Not registered."""
        family = cls.__new__(cls)
        _define(family, plain, names, support)
        return family

    def __reduce__(self) -> tuple[Any, ...]:
        source = self._plain.token
        if not self.built_in and not self._plain.formula:
            from loky import wrap_non_picklable_objects

            # Hand-written formulas are often lambdas, which plain pickle refuses.
            source = wrap_non_picklable_objects(self._plain, keep_wrapper=False)
        return _remade, (source, self.parameters, self.support)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<Family {self.name} on {self.support}>"

    @property
    def label(self) -> str:
        """The name."""
        return self.name

    @property
    def built_in(self) -> bool:
        return self._plain.built_in

    @property
    def settings(self) -> str | dict[str, Any]:
        """The name, or for a user's formula the arguments of `from_formula`."""
        return copy.deepcopy(self._plain.formula) or self.name

    def logpdf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """log f(x). At an end of the support it is the limit, and beyond it -∞."""
        return log_pdf(self, *self._arguments(x, numbers, named))

    def logsf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """log S(x), the log reliability."""
        return at_times(self, self.log_sf_at, *self._arguments(x, numbers, named), (0.0, -np.inf))

    def logcdf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """log F(x)."""
        return at_times(self, self.log_cdf_at, *self._arguments(x, numbers, named), (-np.inf, 0.0))

    @quiet
    def pdf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """The density f(x)."""
        return np.exp(self.logpdf(x, *numbers, **named))

    @quiet
    def sf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """The reliability S(x)."""
        return np.exp(self.logsf(x, *numbers, **named))

    @quiet
    def cdf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """The distribution function F(x)."""
        return np.exp(self.logcdf(x, *numbers, **named))

    @quiet
    def hazard(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """The hazard rate f(x) / S(x)."""
        return np.exp(log_hazard(self, *self._arguments(x, numbers, named)))

    def ppf(self, /, x: ArrayLike, *numbers: ArrayLike, **named: ArrayLike) -> Any:
        """The time by which the share `x` of units has failed."""
        return quantile(self, *self._arguments(x, numbers, named))

    def within(self, bounds: object) -> "Family":
        """The family on (0, 1), stretched over `bounds`."""
        if bounds is None:
            return self
        if not self.support.bounded:
            raise InputError(f"bounds need a family on (0, 1), and {self.name} is not one.")
        if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
            raise InputError(f"bounds must be a pair (low, high), got {shown(bounds)}.")
        low = positive("The lower of the bounds", bounds[0], or_zero=True)
        high = real("The upper of the bounds", bounds[1])
        if high <= low:
            raise InputError(f"bounds must have low < high, got ({low:g}, {high:g}).")
        return Family.of(self._plain, self.parameters, Support(low, high))

    def with_parameters(self, names: Iterable[str]) -> "Family":
        """The family in which `names`, such as `shape` and `B10`, are among the parameters."""
        names = list(names)
        if all(name in self.domains for name in names):
            return self
        return Family.of(self._plain, places(self._plain, names), self.support)

    @cached_property
    def plain(self) -> "Family":
        """The family in its own parameters."""
        return Family.of(self._plain, support=self.support) if self._renamed else self

    def to_plain(self, values: Values, xp: Namespace = numpy_xp) -> Values:
        return self._renamed.to_plain(values, xp) if self._renamed else values

    @quiet
    def values_of(self, /, *numbers: ArrayLike, **named: ArrayLike) -> Values:
        """Parameters in order or by name, the trade's too, checked and made free."""
        listed = f"{self.name} takes {', '.join(self.parameters)}"
        if len(numbers) > len(self.parameters):
            raise InputError(f"{listed}, but got {len(numbers)} values.")
        given = dict(zip(self.parameters, numbers, strict=False))
        for name, number in named.items():
            if name not in self.domains and keyword.iskeyword(name.removesuffix("_")):
                name = name.removesuffix("_")
            if name in given:
                raise InputError(f"{listed}, but got {name} twice.")
            given[name] = number
        family = self.with_parameters(given)
        if missing := [name for name in family.parameters if name not in given]:
            raise InputError(f"{listed}: give a value for {' and '.join(missing)}.")
        values: Values = {
            name: checked_free(name, given[name], domain) for name, domain in family.domains.items()
        }
        try:
            np.broadcast_shapes(*(np.shape(value_of(free)) for free in values.values()))
        except ValueError as error:
            raise InputError(f"{', '.join(values)} must broadcast: {error}") from None
        if family is self:
            return values
        plain = family.to_plain(values)
        return self._renamed.from_plain(plain) if self._renamed else plain

    def _arguments(
        self, x: ArrayLike, numbers: tuple[ArrayLike, ...], named: dict[str, ArrayLike]
    ) -> tuple[Array, Values]:
        return broadcast(x, self.values_of(*numbers, **named))


def _define(
    family: Family, plain: Definition, names: tuple[str, ...], support: Support | None
) -> None:
    renamed = Renamed(plain, names) if names and names != tuple(plain.domains) else None
    Law.__init__(family, renamed.definition() if renamed else plain, support)
    vars(family).update(_plain=plain, _renamed=renamed)


def _identity(family: Family) -> tuple[object, ...]:
    return family.definition.token, family.parameters, family.support


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"A family's name is lower-case letters, digits and _, got {shown(name)}.")
    if name in RELEASED:
        raise InputError(f"{name!r} is a built-in family: give yours another name.")


def from_settings(settings: Mapping[str, Any]) -> Family:
    """The family of the arguments of `from_formula`. It is not registered."""
    for key in settings:
        if key not in KEYS:
            raise unknown("key of a family", key, KEYS)
    _check_name(settings.get("name"))
    return Family.of(formula_definition(settings))


@lru_cache(maxsize=64)
def _recompiled(token: str) -> Definition:
    return formula_definition(json.loads(token), check=False)


def _remade(source: Definition | str, names: tuple[str, ...], support: Support) -> Family:
    if isinstance(source, str):
        source = BUILT_IN[source].definition if source in BUILT_IN else _recompiled(source)
    return Family.of(source, names, support)


BUILT_IN = {each.name: Family.of(each) for each in (*released.DEFINITIONS, *classics.DEFINITIONS)}
REGISTRY = dict(BUILT_IN)
