"""The picture of a planned test."""

import numpy as np
from matplotlib.axes import Axes

from kumabayes import plans
from kumabayes._model.errors import InputError, NoEstimateError, shown
from kumabayes._model.quantities import QuantityLike
from kumabayes._numerics.jets import value_of
from kumabayes._numerics.namespace import xp
from kumabayes._planning.assessment import Assessment, assessed
from kumabayes._planning.best import BestPlan
from kumabayes._planning.ranking import PlanRanking
from kumabayes._plots.canvas import BLUE, RED, axes, finish, plain, scale, short


def precision(
    source: Assessment | BestPlan | PlanRanking,
    quantity: QuantityLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Lines of equal precision against the units and the duration of a test stopped at a set time.

    The precision is a quantity's large-sample sd, as a share of its value if it is positive. The
    plan that was assessed is marked. The default quantity is the first of its table.
    """
    found = source.assessment if isinstance(source, BestPlan | PlanRanking) else source
    if not isinstance(found, Assessment):
        raise InputError(f"source must come from kb.assess or kb.best_plan, got {shown(source)}.")
    truth, family = found.truth, found.truth.model.family
    if truth.model.columns:
        raise NoEstimateError("The picture of precision is for one sample, with no groups.")
    if quantity is None:
        varying = found.to_frame().query("sd > 0").quantity
        quantity = varying.iloc[0] if len(varying) else next(iter(found.quantities))
    label = quantity if isinstance(quantity, str) else "the quantity"
    asked = {label: found.quantities.get(label, quantity)}

    if family.has_atom:
        raise NoEstimateError("The picture of precision is not drawn for a zero_inflated family.")
    shares = np.array([0.02, 0.98])
    if family.has_cure:
        shares *= -np.expm1(value_of(family.log_cured(truth.values(), xp)))
    ends = family.support.time(value_of(family.quantile_at(shares, truth.values())))
    marked = np.isfinite(found.duration)
    reach = family.support.coordinate(np.append(ends, found.duration) if marked else ends)
    margin = 0.0 if family.support.whole_line else 0.1
    times = family.support.time(np.linspace(reach.min() - margin, reach.max() + margin, 30))
    one_unit = [assessed(plans.type1(1, time), truth, asked) for time in times]
    sds = np.array([test.sd(label) for test in one_unit])
    if not sds.all():
        raise NoEstimateError(f"{label} depends on no unknown parameter, so it has no sd to draw.")
    made = one_unit[0].quantities[label]
    relative = made.positive(truth.model)
    divisor, unit = (truth.slope(made)[0] / 100, "%") if relative else (1.0, "")

    size = found.plan.units
    units = np.geomspace(max(1, size / 5), size * 5, 20)
    surface = sds / divisor / np.sqrt(units[:, None])
    powers = np.arange(np.floor(np.log10(surface.min())), np.log10(surface.min()) + 3)
    levels = np.outer(10**powers, [1, 1.5, 2, 3, 5, 7]).ravel()
    levels = levels[(levels > surface.min()) & (levels < surface.max())][:10]

    ax = axes(ax)
    scale(ax, "x", log=family.support.logarithmic)
    scale(ax, "y", log=True)
    lines = ax.contour(times, units, surface, levels, colors=BLUE, linewidths=1)
    ax.clabel(lines, fmt=lambda level: short(level) + unit, fontsize="small")
    ax.plot([], [], color=BLUE, lw=1, label=f"sd of {plain(label)}, if stopped at a set time")
    if marked:
        own = f"this plan: {found.sd(asked[label]) / divisor:.3g}{unit}"
        ax.plot(found.duration, size, "o", color=RED, label=own)
    return finish(ax, "duration of the test", "units on test")
