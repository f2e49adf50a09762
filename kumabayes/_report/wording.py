"""Plain words for methods, quantities and numbers."""

import math
from collections.abc import Iterable

from kumabayes._core.display import number, percent
from kumabayes._core.labels import label_of
from kumabayes._core.quantities import Hazard, Parameter, Quantile, Quantity, Reliability, Scale

METHODS = {
    "mle": "maximum likelihood",
    "exact": "the exact Bayesian calculation",
    "lindley": "Lindley's approximation",
    "tk": "the Tierney–Kadane approximation",
    "ebayes": "E-Bayes",
    "mcmc": "random sampling (MCMC)",
}
_MEANINGS = {
    "mle": "Maximum likelihood: the values that make the data most probable. It uses no prior and no loss.",
    "exact": "The Bayes estimate from the posterior itself, by formula or numerical integration.",
    "lindley": "Lindley's approximation to exact. It needs many failures and a weak prior.",
    "tk": "The Tierney–Kadane approximation to exact. It is usually the closer of the two.",
    "ebayes": "E-Bayes: the Bayes estimate averaged over the hyperprior, which the data do not update.",
    "mcmc": "The Bayes estimate from random draws of the posterior: an independent check on exact.",
}
_FAMILIES = {
    "kumaraswamy": "Kumaraswamy",
    "inverted_kumaraswamy": "inverted Kumaraswamy",
    "gumbel2": "Gumbel type-II",
    "weibull": "Weibull",
    "exponentiated_exponential": "exponentiated exponential",
    "lomax": "Lomax",
}


def family_name(name: str) -> str:
    return _FAMILIES.get(name, name)


def method_meanings(methods: Iterable[str]) -> list[tuple[str, str]]:
    return [(name, _MEANINGS[name]) for name in methods]


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def joined(words: Iterable[str], most: int = 6) -> str:
    """Such as 'a, b and c'."""
    items = list(dict.fromkeys(words))
    if len(items) > most:
        items[most - 1 :] = [f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def meaning(label: str, quantity: Quantity | None) -> str:
    """A quantity as the subject of a sentence."""
    if isinstance(quantity, Reliability):
        return f"The share of units still working at time {label_of(quantity.t)}, {label},"
    if isinstance(quantity, Hazard):
        return f"The failure rate of units that reach time {label_of(quantity.t)}, {label},"
    if isinstance(quantity, Quantile):
        share = "half" if quantity.p == 0.5 else percent(quantity.p)
        return f"The time by which {share} of the units fail" + f", {label}," * bool(label)
    return (
        f"The parameter {label}"
        if isinstance(quantity, Parameter | Scale)
        else f"The quantity {label}"
    )


def rounded(values: Iterable[float], quantity: Quantity | None) -> list[str]:
    """An estimate and its interval, to the fewest digits from three that tell them apart."""
    numbers = list(values)
    known = {value for value in numbers if not math.isnan(value)}
    for digits in range(3, 10):
        if len({number(value, digits) for value in known}) == len(known):
            break
    return [_in_words(value, digits, quantity) for value in numbers]


def _in_words(value: float, digits: int, quantity: Quantity | None) -> str:
    if not isinstance(quantity, Reliability) or math.isnan(value):
        return "infinity" if value == math.inf else number(value, digits)
    if 0.999 < value < 1:
        digits = max(digits, 2 - math.floor(math.log10(1 - value)))
    return f"{100 * value:.{digits}g}%"


def p_value(value: float) -> str:
    return "-" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"
