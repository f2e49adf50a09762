"""The losses, and their labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kumabayes._model.errors import InputError, real
from kumabayes._model.labels import Call, Node, build, parse, remembered
from kumabayes._model.losses.base import LIMIT, MEAN, SIGNED_MEAN, VARIANCE, Loss, Moment, Moments
from kumabayes._numerics.arrays import Array


def _ratio(a: float, b: float) -> dict[Moment, float]:
    """The terms of the rule (E u^a / E u^b)^(1/(a - b))."""
    return {Moment(power): sign * power / (a - b) for power, sign in ((a, 1), (b, -1)) if power}


def _log_power(moment: Moments, power: float) -> Any:
    return power * moment(Moment(power)) if power else 0.0


def _spread(moment: Moments, power: float) -> Array:
    """log(E u^(p+2) E u^p / (E u^(p+1))²), which is never negative for a true distribution."""
    low, middle, high = (_log_power(moment, power + step) for step in range(3))
    return np.asarray(low + high - 2 * middle)


def _weighted_risk(moment: Moments, power: float) -> Array:
    log_size = _log_power(moment, power + 2)
    return np.asarray(-np.exp(log_size) * np.expm1(-_spread(moment, power)))


def _nonzero(name: str, value: object) -> float:
    number = real(name, value)
    if number == 0:
        raise InputError(f"{name} must not be 0, which makes every loss 0. Try 1e-9 for the limit.")
    return number


@dataclass(frozen=True)
class Squared(Loss):
    """`squared`: (û - u)². The rule is the posterior mean."""

    name = "squared"

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray((estimate - truth) ** 2)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(1, 0)

    def risk(self, moment: Moments) -> Array:
        return _weighted_risk(moment, 0)

    @property
    def signed(self) -> Loss:
        return _SignedSquared()


@dataclass(frozen=True)
class _SignedSquared(Squared):
    @property
    def terms(self) -> dict[Moment, float]:
        return {SIGNED_MEAN: 1.0}

    def risk(self, moment: Moments) -> Array:
        return moment(VARIANCE)


@dataclass(frozen=True)
class Entropy(Loss):
    """`entropy(q)`: (û/u)^q - q log(û/u) - 1. The rule is (E u^-q)^(-1/q)."""

    name = "entropy"
    q: float = 1.0

    def __post_init__(self) -> None:
        self._check("q", _nonzero)

    def _loss(self, estimate: Array, truth: Array) -> Array:
        gap = self.q * (np.log(estimate) - np.log(truth))
        return np.asarray(np.expm1(gap) - gap)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(-self.q, 0)

    def risk(self, moment: Moments) -> Array:
        return np.asarray(self.q * (moment(Moment(LIMIT)) - moment(Moment(-self.q))))


@dataclass(frozen=True)
class AlBayyati(Loss):
    """`al_bayyati(q)`: u^q (û - u)². The rule is E u^(q+1) / E u^q."""

    name = "al_bayyati"
    q: float

    def __post_init__(self) -> None:
        self._check("q", real)
        if abs(self.q) > 1e6:
            raise InputError(f"q in al_bayyati() must be within ±1e6, got {self.q:g}.")

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray(truth**self.q * (estimate - truth) ** 2)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(self.q + 1, self.q)

    def risk(self, moment: Moments) -> Array:
        return _weighted_risk(moment, self.q)


@dataclass(frozen=True)
class Precautionary(Loss):
    """`precautionary`: (û - u)² / û. The rule is the root of E u²."""

    name = "precautionary"

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray((estimate - truth) ** 2 / estimate)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(2, 0)

    def risk(self, moment: Moments) -> Array:
        return np.asarray(2 * np.exp(moment(MEAN)) * np.expm1(_spread(moment, 0) / 2))


@dataclass(frozen=True)
class DeGroot(Loss):
    """`degroot`, or `weighted_balance`: (û - u)² / û². The rule is E u² / E u."""

    name = "degroot"

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray((1 - truth / estimate) ** 2)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(2, 1)

    def risk(self, moment: Moments) -> Array:
        return np.asarray(-np.expm1(-_spread(moment, 0)))


@dataclass(frozen=True)
class MinExpected(Loss):
    """`min_expected`, or `quadratic`: (û - u)² / u². The rule is E u^-1 / E u^-2."""

    name = "min_expected"

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray((estimate / truth - 1) ** 2)

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(-1, -2)

    def risk(self, moment: Moments) -> Array:
        return _weighted_risk(moment, -2)


@dataclass(frozen=True)
class KLoss(Loss):
    """`k_loss`: (√(û/u) - √(u/û))². The rule is the root of E u / E u^-1.

    An estimate that is twice the truth costs as much as one that is half of it.

    """

    name = "k_loss"

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return np.asarray((estimate / truth - 1) * (1 - truth / estimate))

    @property
    def terms(self) -> dict[Moment, float]:
        return _ratio(1, -1)

    def risk(self, moment: Moments) -> Array:
        return np.asarray(2 * np.expm1(_spread(moment, -1) / 2))


@dataclass(frozen=True)
class Linex(Loss):
    """`linex(c)`: exp(c(û - u)) - c(û - u) - 1. The rule is -log(E exp(-cu)) / c.

    A positive c makes an overestimate the costlier error.

    Examples:
        >>> round(float(kb.Linex(1)(2.0, 1.0)), 6)
        0.718282
    """

    name = "linex"
    c: float

    def __post_init__(self) -> None:
        self._check("c", _nonzero)

    def _loss(self, estimate: Array, truth: Array) -> Array:
        gap = self.c * (estimate - truth)
        return np.asarray(np.expm1(gap) - gap)

    @property
    def terms(self) -> dict[Moment, float]:
        return {Moment(-self.c, of_log=False): 1.0}

    def risk(self, moment: Moments) -> Array:
        return np.asarray(self.c * (np.exp(moment(MEAN)) - self.rule(moment)))

    @property
    def signed(self) -> Loss:
        return _SignedLinex(self.c)


@dataclass(frozen=True)
class _SignedLinex(Linex):
    def risk(self, moment: Moments) -> Array:
        return np.asarray(self.c * (moment(SIGNED_MEAN) - self.rule(moment)))


@dataclass(frozen=True)
class Absolute(Loss):
    """`absolute`: |û - u|. The rule is the posterior median, which always exists."""

    name = "absolute"

    @property
    def signed(self) -> Loss:
        return self


@dataclass(frozen=True)
class Balanced(Loss):
    """`balanced(w,LOSS)`: w·LOSS(MLE, û) + (1 - w)·LOSS(u, û).

    The rule is that of LOSS, under a mixture of the posterior and a mass w at the MLE. Calling it
    takes the MLE as a third argument. Without one, it is LOSS alone.

    Examples:
        >>> float(kb.Balanced(0.25, "squared")(2.0, 0.0, mle=1.0))
        3.25
    """

    name = "balanced"
    w: float
    loss: Loss = Squared()

    def __post_init__(self) -> None:
        self._check("w", real)
        if not 0 <= self.w <= 1:
            raise InputError(f"w in balanced() must lie from 0 to 1, got {self.w:g}.")
        object.__setattr__(self, "loss", as_loss(self.loss))
        if isinstance(self.loss, Balanced):
            raise InputError("A balanced loss cannot hold another: give one weight.")

    def __call__(self, estimate: ArrayLike, truth: ArrayLike, mle: ArrayLike | None = None) -> Any:
        plain = self.loss(estimate, truth)
        return plain if mle is None else self.w * self.loss(estimate, mle) + (1 - self.w) * plain

    @property
    def signed(self) -> Loss | None:
        return self.loss.signed and Balanced(self.w, self.loss.signed)

    @property
    def terms(self) -> dict[Moment, float]:
        return self.loss.terms

    def risk(self, moment: Moments) -> Array:
        return self.loss.risk(moment)

    def mixed(self, posterior: Moments, mle: Array) -> Moments:
        """The moments of the mixture."""

        def mixture(moment: Moment) -> Array:
            point = np.log(mle) if moment.of_log else mle
            if self.w == 1:
                return point * (moment != VARIANCE)
            own = posterior(moment)
            if moment == VARIANCE:
                return np.asarray(
                    (1 - self.w) * (own + self.w * (posterior(SIGNED_MEAN) - mle) ** 2)
                )
            gap = moment.s * (point - own)
            far = np.logaddexp(np.log1p(-self.w), np.log(self.w) + gap)
            near = np.log1p(self.w * np.expm1(gap))
            return np.asarray(own + np.where(np.abs(gap) < 1, near, far) / moment.s)

        return mixture


LOSSES: dict[str, type[Loss]] = {
    kind.name: kind
    for kind in (
        *(Squared, Entropy, AlBayyati, Precautionary, DeGroot, MinExpected),
        *(KLoss, Linex, Absolute, Balanced),
    )
}
_ALIASES: dict[str, type[Loss]] = {
    **dict.fromkeys(("sel", "self"), Squared),
    **dict.fromkeys(("general_entropy", "gel", "elf"), Entropy),
    **dict.fromkeys(("weighted_balance", "wblf"), DeGroot),
    **dict.fromkeys(("quadratic", "melf"), MinExpected),
}


def as_loss(loss: Loss | str) -> Loss:
    return loss if isinstance(loss, Loss) else _read(loss)


@remembered
def _read(label: str) -> Loss:
    return _built(parse(label, "loss"))


def _built(node: Node) -> Loss:
    holds_one = isinstance(node, Call) and node.key == Balanced.name
    return build(node, "loss", {**LOSSES, **_ALIASES}, _built if holds_one else None)
