"""A constructor for each named scheme, and a plan from its settings.

Wherever a scheme takes `removals`, they may be a list, text such as `10,0*14`, or a distribution
such as `binomial(0.3)`. With a distribution, or with no removals, give `units` and `failures`.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from kumabayes._data.plans.base import BasePlan
from kumabayes._data.plans.grouped import by_group
from kumabayes._data.plans.inspected import Inspected
from kumabayes._data.plans.joint import Joint
from kumabayes._data.plans.plan import Plan, RandomRemovals
from kumabayes._data.plans.ranked import MultiplyCensored, Records
from kumabayes._data.plans.separate import Separate
from kumabayes._data.plans.timed import ProgressiveType1
from kumabayes._model.errors import InputError, choice, real, shown, unknown, whole

#: A plan, or its settings.
PlanLike: TypeAlias = BasePlan | Mapping[str, Any]
Removals: TypeAlias = Iterable[int] | str | None
Size: TypeAlias = int | None


class _Required:
    """The default of an argument that must be given, though it follows the optional removals."""

    def __repr__(self) -> str:
        return "<required>"


REQUIRED: Any = _Required()


def _plan(removals: Removals, units: Size, failures: Size, **rule: Any) -> Plan:
    for name, value in rule.items():
        if value is REQUIRED:
            raise InputError(f"This scheme needs {name}.")
    return Plan(removals, units=units, failures=failures, **rule)


def _without_removals(units: int, failures: int, **rule: Any) -> Plan:
    sizes = whole("units", units, least=1), whole("failures", failures, least=1)
    return _plan(None, *sizes, **rule)


def complete(units: int) -> Plan:
    """Every unit runs until it fails."""
    return _without_removals(units, units)


def type1(units: int, time_limit: float) -> Plan:
    """The test stops at `time_limit`."""
    return _without_removals(units, units, time_limit=time_limit)


def type2(units: int, failures: int) -> Plan:
    """The test stops at a set number of failures."""
    return _without_removals(units, failures)


def progressive(removals: Removals, *, units: Size = None, failures: Size = None) -> Plan:
    """Progressive type-II: `removals[i]` survivors are withdrawn at the i-th failure.

    Examples:
        >>> kb.plans.progressive("10,0*14").units
        25
        >>> kb.plans.progressive("beta_binomial(2,5)", units=25, failures=15).scheme
        'progressive type-II, with random removals'
    """
    return _plan(removals, units, failures)


def first_failure(
    removals: Removals = None,
    group_size: int = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive first-failure: units run in groups, and a group leaves at its first failure.

    `removals` counts groups. `units` counts units, and so is a multiple of `group_size`.
    """
    return _plan(removals, units, failures, group_size=group_size)


def general_progressive(
    removals: Removals, unobserved: int, *, units: Size = None, failures: Size = None
) -> Plan:
    """Progressive type-II whose first failures go unseen. `removals` covers the observed ones."""
    return _plan(removals, units, failures, unobserved=unobserved)


def doubly_censored(units: int, failures: int, unobserved: int) -> Plan:
    """Type-II whose first failures go unseen. `failures` counts the observed ones."""
    return _without_removals(units, failures, unobserved=unobserved)


def progressive_hybrid(
    removals: Removals = None,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive, but stopped at `time_limit` at the latest. It can end with no failure."""
    return _plan(removals, units, failures, time_limit=time_limit)


def adaptive_progressive(
    removals: Removals = None,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive, with removals suspended after `time_limit` until the last failure."""
    plan = _plan(removals, units, failures)
    rule = {"time_limit": time_limit, "min_failures": plan.failures, "after_limit": "suspend"}
    return _plan(plan.removals, plan.units, plan.failures, **rule)


def generalized_hybrid(
    removals: Removals = None,
    time_limit: float = REQUIRED,
    min_failures: int = REQUIRED,
    after_limit: str = "continue",
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive hybrid that overruns `time_limit` until it has `min_failures`.

    Meanwhile removals `continue` (as in Tu and Gui) or `suspend` (as in Nagy and others).

    Examples:
        >>> kb.plans.generalized_hybrid(units=30, failures=20, time_limit=2, min_failures=9).sizes
        'n = 30, m = 20'
    """
    rule = {"time_limit": time_limit, "min_failures": min_failures, "after_limit": after_limit}
    return _plan(removals, units, failures, **rule)


def hybrid1(units: int, failures: int, time_limit: float) -> Plan:
    """Type-I hybrid: the test stops at the last of `failures` or at `time_limit`, if earlier."""
    return _without_removals(units, failures, time_limit=time_limit)


def hybrid2(units: int, failures: int, time_limit: float) -> Plan:
    """Type-II hybrid: the test stops at the last of `failures` or at `time_limit`, if later."""
    if real("time_limit", time_limit) == 0:
        raise InputError("time_limit cannot be 0 here, since a minimum time of 0 stands for none.")
    return _without_removals(units, failures, min_time=time_limit)


def generalized_hybrid2(
    removals: Removals = None,
    min_time: float = REQUIRED,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive, but run until `min_time` at least and `time_limit` at most."""
    return _plan(removals, units, failures, time_limit=time_limit, min_time=min_time)


def unified_hybrid(
    removals: Removals = None,
    min_failures: int = REQUIRED,
    min_time: float = REQUIRED,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """`generalized_hybrid2` that overruns `time_limit` until it has `min_failures`."""
    rule = {"time_limit": time_limit, "min_failures": min_failures, "min_time": min_time}
    return _plan(removals, units, failures, **rule)


def improved_adaptive(
    removals: Removals = None,
    removals_until: float = REQUIRED,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """Progressive, with no removal after `removals_until`, and stopped by `time_limit`."""
    plan = _plan(removals, units, failures, time_limit=time_limit, removals_until=removals_until)
    if plan.removals_until > plan.time_limit:
        raise InputError(
            f"removals_until={plan.removals_until:g} cannot come after "
            f"time_limit={plan.time_limit:g}."
        )
    return plan


def random_removals(units: int, failures: int, p: float) -> RandomRemovals:
    """Progressive type-II with Rᵢ ~ Binomial(n - m - R₁ - … - Rᵢ₋₁, p), and the rest at the end.

    It observes the times and the removals that were made. p does not enter the likelihood.

    Examples:
        >>> kb.plans.random_removals(6, 3, p=0.3).observe([2, 5, 9], removals=[1, 0, 2]).units
        6
    """
    return RandomRemovals(units, failures, p)


def progressive_type1(
    units: int, times: Iterable[float] | str, removals: Removals = None
) -> ProgressiveType1:
    """At `times[j]`, `removals[j]` survivors leave, or as many as are left. All leave at the last.

    The last removal therefore has no effect, and may be left out. Random removals, such as
    `binomial(0.2)`, are drawn from all the survivors at each time.
    """
    return ProgressiveType1(units, times, removals)


def inspected(units: int, times: Iterable[float] | str, removals: Removals = None) -> Inspected:
    """`progressive_type1` that sees only the number of new failures at each time.

    Examples:
        >>> kb.plans.inspected(20, times=[100, 200], removals=[5]).observe([3, 4]).summary()
        '20 units: 0 failures, 13 survivors, 3 left-censored, 4 interval-censored'
    """
    return Inspected(units, times, removals)


def multiply_censored(
    units: int, ranks: Iterable[int] | str, *, time_limit: float = math.inf
) -> MultiplyCensored:
    """Only the failures of the given ranks, from 1, are timed. Their neighbours censor the rest.

    The test stops at the last of those ranks, or at `time_limit` if that is earlier.
    """
    return MultiplyCensored(units, ranks, time_limit)


def records(count: int) -> Records:
    """The first `count` upper record values of a series of lives."""
    return Records(count)


def separate(
    column: str, plans: Mapping[Any, PlanLike] | None = None, **named: PlanLike
) -> Separate:
    """A plan for each value of a column, as keywords or as a dict. They nest, for more columns.

    Examples:
        >>> plan = kb.plans.separate("lot", A=kb.plans.complete(5), B=kb.plans.type2(9, 4))
        >>> plan.simulate("weibull", alpha=2, beta={"A": 1, "B": 3}, seed=1).units
        14
    """
    given = by_group("plans", plans, named)
    return Separate(column, {g: _as_plan(plan, f"the plan of {g!r}") for g, plan in given.items()})


def joint(
    column: str, plan: PlanLike, units: Mapping[Any, int] | None = None, **named: int
) -> Joint:
    """One plan over mixed groups, with the units of each as keywords or as a dict.

    Units are withdrawn at random from those left, whatever their group.

    Examples:
        >>> plan = kb.plans.joint("lot", kb.plans.type2(9, 3), A=4, B=5)
        >>> plan.observe(A=[1, 4], B=[2]).count.tolist()
        [1, 1, 2, 1, 4]
    """
    return Joint(column, _as_plan(plan, "the joint plan's plan"), by_group("units", units, named))


_CONSTRUCTORS: tuple[Callable[..., BasePlan], ...] = (
    complete,
    type1,
    type2,
    progressive,
    first_failure,
    general_progressive,
    doubly_censored,
    progressive_hybrid,
    adaptive_progressive,
    generalized_hybrid,
    hybrid1,
    hybrid2,
    generalized_hybrid2,
    unified_hybrid,
    improved_adaptive,
    random_removals,
    progressive_type1,
    inspected,
    multiply_censored,
    records,
    separate,
    joint,
)
SCHEMES = {constructor.__name__: constructor for constructor in _CONSTRUCTORS}


def _as_plan(plan: object, where: str = "the plan") -> BasePlan:
    return plan if isinstance(plan, BasePlan) else plan_from_settings(plan, where)


def plan_from_settings(settings: object, where: str = "the plan") -> BasePlan:
    """The plan of a `scheme` and its arguments, or with no scheme, of the arguments of `Plan`."""
    if not isinstance(settings, Mapping):
        raise InputError(
            f"Expected a plan, such as kb.plans.type2(30, 20), or a table of its settings for "
            f"{where}, got {shown(settings)}."
        )
    arguments = dict(settings)
    scheme = choice("scheme", arguments.pop("scheme"), SCHEMES) if "scheme" in arguments else None
    make = SCHEMES[scheme] if scheme else Plan
    parameters = arguments_of(make)
    for key in arguments:
        if key not in parameters:
            raise InputError(f"In {where}: {unknown('key', key, ['scheme', *parameters])}")
    for name, required in parameters.items():
        if required and name not in arguments:
            raise InputError(
                f"In {where}: {f'the scheme {scheme!r}' if scheme else 'it'} needs {name}."
            )
    return make(**arguments)


def arguments_of(constructor: Callable[..., BasePlan]) -> dict[str, bool]:
    """The keys of a scheme's settings, each with whether it is required."""
    return {
        name: parameter.default is parameter.empty or parameter.default is REQUIRED
        for name, parameter in inspect.signature(constructor).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }
