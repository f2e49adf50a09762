"""What a quantity means, for a reader with no statistics."""

from kumabayes._display.grid import joined, percent
from kumabayes._model.labels import label_of
from kumabayes._model.life import Conditions
from kumabayes._model.model import Model
from kumabayes._model.quantities import Hazard, Quantile, Quantity, Reliability
from kumabayes._model.quantities.base import Placed
from kumabayes._model.quantities.lifetime import ConditionalReliability, Unreliability
from kumabayes._model.quantities.moments import Mean, MeanResidualLife, StandardDeviation
from kumabayes._model.quantities.named import OnFreeScale
from kumabayes._model.quantities.strength import Outlives


def _time(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= value < 1e12 and value.is_integer() else label_of(value)


def _words(quantity: Quantity | None, column: str | None) -> str:
    match quantity:
        case ConditionalReliability(t=t, c=c):
            return f"The share of units of age {_time(c)} that reach age {_time(t)}"
        case Reliability(t=t):
            return f"The share of units still working at time {_time(t)}"
        case Unreliability(t=t):
            return f"The share of units that fail by time {_time(t)}"
        case Hazard(t=t):
            return f"The failure rate of units that reach time {_time(t)}"
        case MeanResidualLife(t=t):
            return f"The mean life that is left to units of age {_time(t)}"
        case Quantile(p=p):
            return f"The time by which {'half' if p == 0.5 else percent(p)} of the units fail"
        case Mean():
            return "The mean life"
        case StandardDeviation():
            return "The standard deviation of life"
        case Outlives(first=first, second=second, s=s, k=k):
            who = "a unit" if k == 1 else f"at least {s} of {k} units"
            return f"The chance that {who} of {column} {second} will outlive one of {first}"
    return ""


def _where(place: Conditions, model: Model) -> str:
    if model.causes:
        text = f" from {model.column} {place.group} alone" if place.group else " from any cause"
    elif place.group and place.group == model.unseen_group:
        text = f" in a {model.column} not yet seen"
    else:
        text = f" in {model.column} {place.group}" * bool(place.group)
    levels = zip(model.stresses, place.levels(model), strict=True)
    if at := joined(f"{law.column} {label_of(level)}" for law, level in levels):
        text += f" at {at}" if place.slopes(model) else f" at the use level ({at})"
    return text


def meaning(label: str, quantity: Quantity | None, model: Model) -> str:
    """A quantity as the subject of a sentence."""
    if not (words := _words(quantity, model.column)):
        return f"The {'parameter' if isinstance(quantity, OnFreeScale) else 'quantity'} {label}"
    where = _where(quantity.place, model) if isinstance(quantity, Placed) else ""
    return words + where + f", {label}," * (label not in ("", "mean"))
