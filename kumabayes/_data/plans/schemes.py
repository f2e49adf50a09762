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
    """A test with no censoring: every unit runs until it fails.

    Args:
        units: n, the number of units on test.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    Examples:
        >>> kb.plans.complete(3).observe([2, 5, 9]).summary()
        '3 units: 3 failures, 0 survivors'
    """
    return _without_removals(units, units)


def type1(units: int, time_limit: float) -> Plan:
    """Type-I censoring: the test stops at a set time.

    Args:
        units: n, the number of units on test.
        time_limit: The time at which it stops.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Meeker and Escobar (1998), Statistical Methods for Reliability Data.

    Examples:
        >>> kb.plans.type1(10, time_limit=6).observe([2, 5]).summary()
        '10 units: 2 failures, 8 survivors'
    """
    return _without_removals(units, units, time_limit=time_limit)


def type2(units: int, failures: int) -> Plan:
    """Type-II censoring: the test stops at a set number of failures.

    Args:
        units: n, the number of units on test.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Meeker and Escobar (1998), Statistical Methods for Reliability Data.

    Examples:
        >>> kb.plans.type2(10, failures=3).observe([2, 5, 9]).summary()
        '10 units: 3 failures, 7 survivors'
    """
    return _without_removals(units, failures)


def progressive(removals: Removals, *, units: Size = None, failures: Size = None) -> Plan:
    """Progressive type-II censoring: `removals[i]` survivors are withdrawn at the i-th failure.

    Args:
        removals: The survivors to withdraw at each failure: a list, text such as `10,0*14`, or a
            distribution such as `binomial(0.3)`.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Balakrishnan and Aggarwala (2000), Progressive Censoring: Theory, Methods, and Applications.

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
    """Progressive first-failure censoring: units run in sets, and a set leaves when one fails.

    Args:
        removals: As in `progressive`, but counted in sets. The default is none before the stop.
        group_size: k, the number of units in a set.
        units: The number of units on test, which is k times the number of sets. Give it and
            `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Wu and Kuş (2009), On estimation based on progressive first-failure-censored sampling,
        Computational Statistics and Data Analysis 53.

    Examples:
        >>> kb.plans.first_failure("1,0,1", group_size=2).observe([2, 5, 9]).summary()
        '10 units: 3 failures, 7 survivors'
    """
    return _plan(removals, units, failures, group_size=group_size)


def general_progressive(
    removals: Removals, unobserved: int, *, units: Size = None, failures: Size = None
) -> Plan:
    """Progressive type-II censoring in which the times of the first failures are not seen.

    Args:
        removals: As in `progressive`, with one for each observed failure.
        unobserved: r, the number of failures before the first observed one.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Balakrishnan and Aggarwala (2000), Progressive Censoring: Theory, Methods, and Applications.

    Examples:
        >>> kb.plans.general_progressive("1,0,1", unobserved=2).observe([2, 5, 9]).summary()
        '7 units: 3 failures, 2 survivors, 2 left-censored'
    """
    return _plan(removals, units, failures, unobserved=unobserved)


def doubly_censored(units: int, failures: int, unobserved: int) -> Plan:
    """Type-II censoring in which the times of the first failures are not seen.

    Args:
        units: n, the number of units on test.
        failures: m, the number of failures whose times are observed.
        unobserved: r, the number of failures before the first observed one.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    Examples:
        >>> kb.plans.doubly_censored(10, failures=3, unobserved=2).observe([2, 5, 9]).summary()
        '10 units: 3 failures, 5 survivors, 2 left-censored'
    """
    return _without_removals(units, failures, unobserved=unobserved)


def progressive_hybrid(
    removals: Removals = None,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """A progressive test that stops at its m-th failure or at a time limit, whichever is first.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        time_limit: The latest time at which it stops, even if no unit has failed.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Kundu and Joarder (2006), Analysis of type-II progressively hybrid censored data,
        Computational Statistics and Data Analysis 50, 2509-2528.

    Examples:
        >>> kb.plans.progressive_hybrid("2,0,1", time_limit=6).observe([2, 5]).summary()
        '6 units: 2 failures, 4 survivors'
    """
    return _plan(removals, units, failures, time_limit=time_limit)


def adaptive_progressive(
    removals: Removals = None,
    time_limit: float = REQUIRED,
    *,
    units: Size = None,
    failures: Size = None,
) -> Plan:
    """A progressive test that stops withdrawing units after a set time, so as to end sooner.

    It always runs to its m-th failure, where all the survivors are withdrawn.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        time_limit: The time after which the planned removals are not made.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Ng, Kundu and Chan (2009), Statistical analysis of exponential lifetimes under an adaptive
        type-II progressive censoring scheme, Naval Research Logistics 56.

    Examples:
        >>> sample = kb.plans.adaptive_progressive("1,1,1", time_limit=3).observe([2, 5, 9])
        >>> sample.time[sample.status == "right"].tolist()  # nobody is withdrawn at 5
        [2.0, 9.0]
    """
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
    """A progressive hybrid test that runs past its time limit if it has too few failures.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        time_limit: The time at which it stops, if it has `min_failures` by then.
        min_failures: The least number of failures that it must observe.
        after_limit: Whether the removals past the limit `continue`, as in Tu and Gui (2020), or
            `suspend`, as in Nagy and others.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Cho, Sun and Lee (2015), Exact likelihood inference for an exponential parameter under
        generalized progressive hybrid censoring scheme, Statistical Methodology 23.

    Examples:
        >>> plan = kb.plans.generalized_hybrid("2,0,1", time_limit=3, min_failures=2)
        >>> plan.ending(plan.observe([2, 5]))
        '5, at failure 2, the least number allowed, after the time limit (case I)'
    """
    rule = {"time_limit": time_limit, "min_failures": min_failures, "after_limit": after_limit}
    return _plan(removals, units, failures, **rule)


def hybrid1(units: int, failures: int, time_limit: float) -> Plan:
    """Type-I hybrid censoring: stop at the m-th failure or at a set time, whichever is first.

    Args:
        units: n, the number of units on test.
        failures: m, the number of failures to observe.
        time_limit: The latest time at which the test stops.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Epstein (1954), Truncated life tests in the exponential case, Annals of Mathematical
        Statistics 25.

    Examples:
        >>> kb.plans.hybrid1(10, failures=3, time_limit=6).observe([2, 5]).summary()
        '10 units: 2 failures, 8 survivors'
    """
    return _without_removals(units, failures, time_limit=time_limit)


def hybrid2(units: int, failures: int, time_limit: float) -> Plan:
    """Type-II hybrid censoring: stop at the m-th failure or at a set time, whichever is later.

    Args:
        units: n, the number of units on test.
        failures: m, the least number of failures to observe.
        time_limit: The earliest time at which the test stops, unless every unit has failed.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Childs, Chandrasekar, Balakrishnan and Kundu (2003), Exact likelihood inference based on
        type-I and type-II hybrid censored samples from the exponential distribution, Annals of the
        Institute of Statistical Mathematics 55.

    Examples:
        >>> kb.plans.hybrid2(10, failures=2, time_limit=12).observe([2, 5, 9]).summary()
        '10 units: 3 failures, 7 survivors'
    """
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
    """A progressive test that aims at m failures, but stops between two set times.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        min_time: If the m-th failure comes sooner, the survivors run on until this time.
        time_limit: The latest time at which it stops.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Lee, Sun and Cho (2016), Exact likelihood inference of the exponential parameter under
        generalized type II progressive hybrid censoring, Journal of the Korean Statistical Society
        45.

    Examples:
        >>> plan = kb.plans.generalized_hybrid2("1,3", min_time=10, time_limit=20)
        >>> plan.observe([2, 5, 9]).summary()
        '6 units: 3 failures, 3 survivors'
    """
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
    """A `generalized_hybrid2` test that runs past its time limit if it has too few failures.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        min_failures: The least number of failures that it must observe.
        min_time: If the m-th failure comes sooner, the survivors run on until this time.
        time_limit: The time at which it stops, if it has `min_failures` by then.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Balakrishnan, Rasouli and Sanjari-Farsipour (2008), Exact likelihood inference based on an
        unified hybrid censored sample from the exponential distribution, Journal of Statistical
        Computation and Simulation 78.

    Examples:
        >>> plan = kb.plans.unified_hybrid("0,0,7", min_failures=2, min_time=1, time_limit=3)
        >>> plan.observe([2, 5]).summary()
        '10 units: 2 failures, 8 survivors'
    """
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
    """An adaptive progressive test that also has a time at which it must stop.

    Args:
        removals: As in `progressive`. The default is none before the stop.
        removals_until: The time after which the planned removals are not made.
        time_limit: The latest time at which it stops.
        units: The number of units on test. Give it and `failures` unless the removals are listed.
        failures: m, the number of failures to observe.

    Returns:
        A `Plan`, which can `observe` failure times or `simulate` them.

    References:
        Yan, Li and Yu (2021), Statistical inference for the reliability of Burr-XII distribution
        under improved adaptive type-II progressive censoring, Applied Mathematical Modelling 95.

    Examples:
        >>> plan = kb.plans.improved_adaptive("1,1,1", removals_until=3, time_limit=7)
        >>> plan.observe([2, 5]).summary()
        '6 units: 2 failures, 4 survivors'
    """
    plan = _plan(removals, units, failures, time_limit=time_limit, removals_until=removals_until)
    if plan.removals_until > plan.time_limit:
        raise InputError(
            f"removals_until={plan.removals_until:g} cannot come after "
            f"time_limit={plan.time_limit:g}."
        )
    return plan


def random_removals(units: int, failures: int, p: float) -> RandomRemovals:
    """Progressive type-II censoring with binomial removals.

    Rᵢ is Binomial(n - m - R₁ - … - Rᵢ₋₁, p), and all the survivors leave at the m-th failure.

    Args:
        units: n, the number of units on test.
        failures: m, the number of failures to observe.
        p: The chance that a unit which can be spared is withdrawn. It does not enter the likelihood
            of the lifetimes.

    Returns:
        A `Plan`, whose `observe` takes the failure times and the removals that were made.

    References:
        Tse, Yang and Yuen (2000), Statistical analysis of Weibull distributed lifetime data under
        type II progressive censoring with binomial removals, Journal of Applied Statistics 27.

    Examples:
        >>> kb.plans.random_removals(6, 3, p=0.3).observe([2, 5, 9], removals=[1, 0, 2]).units
        6
    """
    return RandomRemovals(units, failures, p)


def progressive_type1(
    units: int, times: Iterable[float] | str, removals: Removals = None
) -> ProgressiveType1:
    """Progressive type-I censoring: survivors are withdrawn at set times, and all at the last.

    Args:
        units: n, the number of units on test.
        times: The times of the removals, in rising order.
        removals: The number to withdraw at each time, or as many as are left. The last has no
            effect, and may be left out. Random removals, such as `binomial(0.2)`, are drawn from
            all the survivors at each time.

    Returns:
        A plan, which can `observe` failure times or `simulate` them.

    References:
        Cohen (1963), Progressively censored samples in life testing, Technometrics 5, 327-339.

    Examples:
        >>> kb.plans.progressive_type1(10, times=[4, 8], removals=[3]).observe([2, 5]).summary()
        '10 units: 2 failures, 8 survivors'
    """
    return ProgressiveType1(units, times, removals)


def inspected(units: int, times: Iterable[float] | str, removals: Removals = None) -> Inspected:
    """Progressive interval censoring: failures are only counted, at set times of inspection.

    Args:
        units: n, the number of units on test.
        times: The times of the inspections, in rising order. The test stops at the last.
        removals: The survivors to withdraw at each, as in `progressive_type1`.

    Returns:
        A plan, whose `observe` takes the number of new failures at each inspection.

    References:
        Aggarwala (2001), Progressive interval censoring: some mathematical results with
        applications to inference, Communications in Statistics - Theory and Methods 30.

    Examples:
        >>> kb.plans.inspected(20, times=[100, 200], removals=[5]).observe([3, 4]).summary()
        '20 units: 0 failures, 13 survivors, 3 left-censored, 4 interval-censored'
    """
    return Inspected(units, times, removals)


def multiply_censored(
    units: int, ranks: Iterable[int] | str, *, time_limit: float = math.inf
) -> MultiplyCensored:
    """Multiply type-II censoring: only some of the ordered failures are timed.

    Each of the others is known only to lie between its timed neighbours.

    Args:
        units: n, the number of units on test.
        ranks: Which failures are timed, counted from 1. The test stops at the last of them.
        time_limit: A time at which it stops, if it has not ended by then.

    Returns:
        A plan, whose `observe` takes the times of those failures.

    Examples:
        >>> kb.plans.multiply_censored(10, ranks=[2, 5]).observe([3, 8]).summary()
        '10 units: 2 failures, 5 survivors, 1 left-censored, 2 interval-censored'
    """
    return MultiplyCensored(units, ranks, time_limit)


def records(count: int) -> Records:
    """Upper record values: of a series of lives, only those that exceed all before are seen.

    Args:
        count: The number of records to observe.

    Returns:
        A plan, whose `observe` takes the records in order.

    References:
        Arnold, Balakrishnan and Nagaraja (1998), Records.

    Examples:
        >>> kb.plans.records(3).observe([2, 5, 9]).entry.tolist()  # each enters at the one before
        [0.0, 2.0, 5.0]
    """
    return Records(count)


def separate(
    column: str, plans: Mapping[Any, PlanLike] | None = None, **named: PlanLike
) -> Separate:
    """A test of its own for each group. These plans nest, for more than one column.

    Args:
        column: The column whose values are the groups, or the levels of a stress.
        plans: A plan for each value, as a dict.
        named: The same, as keywords.

    Returns:
        A plan, whose `observe` takes what each group's own plan takes, by group.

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
    """Joint censoring: units of several groups go on one test, with one stopping rule.

    Units are withdrawn at random from those left, whatever their group.

    Args:
        column: The column whose values are the groups.
        plan: The plan for all the units together.
        units: The number of units in each group, as a dict.
        named: The same, as keywords.

    Returns:
        A plan, whose `observe` takes the failure times by group.

    References:
        Balakrishnan and Rasouli (2008), Exact likelihood inference for two exponential populations
        under joint type-II censoring, Computational Statistics and Data Analysis 52.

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
