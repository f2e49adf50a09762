"""What defines a family, however it was written."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from kumabayes._model.domains import Domain
from kumabayes._model.support import Support
from kumabayes._numerics.arrays import Array, Number, Values
from kumabayes._numerics.namespace import Namespace

Rule: TypeAlias = Callable[[Number, Values, Namespace], Number]


class Derived(NamedTuple):
    """A function of the parameters that has a name. `free(values, xp)` is on its free scale."""

    domain: Domain
    free: Callable[[Values, Namespace], Number]


class Reparametrisation(NamedTuple):
    """The names that engineers use in place of a family's own.

    Attributes:
        aliases: Plain renamings, from the trade's name to the family's.
        stretch: The parameter whose place a scale or a B-life can take.
        from_scale: Its free value, from the log scale and the other parameters.
    """

    aliases: Mapping[str, str]
    stretch: str
    from_scale: Callable[[Number, Values, Namespace], Number]


@dataclass(frozen=True, kw_only=True)
class Definition:
    """exp(-z) is the `side`, with z = multiplier × g, or z = g if there is no multiplier.

    The functions take a time's coordinate, free parameters and `xp`.

    Attributes:
        token: Equal for equal families, in any process.
        log_g_and_slope: log g and log |dg/dx|.
        inverse: From log g to the coordinate, where that has a closed form.
        guess: Rough values, from the mean and sd of the failures' coordinates.
        log_moment: From k to log E Xᵏ, where that has a closed form.
        formula: The arguments of `Family.from_formula`, if the user gave one.
    """

    name: str
    side: str
    support: Support
    domains: dict[str, Domain]
    multiplier: str | None
    token: Hashable
    log_g: Rule
    log_g_and_slope: Callable[[Number, Values, Namespace], tuple[Number, Number]]
    inverse: Rule | None = None
    guess: Callable[[Array, Array], Values] | None = None
    log_moment: Callable[[float, Values], Number] | None = None
    derived: dict[str, Derived] = field(default_factory=dict)
    trade: Reparametrisation | None = None
    formula: dict[str, Any] | None = None
