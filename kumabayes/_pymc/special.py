"""Special functions for PyTensor: polygammas, and the tails of three distributions in logs."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.scalar import math as scalar_math
from pytensor.tensor.elemwise import Elemwise

#: Below these a tail, or the log of its argument, is about to underflow. So far out, a continued
#: fraction needs only a few terms.
_LEAST_TAIL, _LEAST_LOG, _TERMS = 1e-250, -600.0, 3


class Tail(NamedTuple):
    """The tail that keeps its digits, whether that is the lower one, and the density over it."""

    log: Any
    lower: Any
    log_ratio: Any


class _Differenced:
    """Gives an incomplete function a gradient in its shapes by central differences.

    PyTensor's own is a loop of up to 100,000 terms, which takes long to compile and to run.
    """

    __call__: Any

    def slope(self, *inputs: Any) -> Any:
        """The derivative in the last argument."""
        raise NotImplementedError

    def pullback(self, inputs: Sequence[Any], outputs: Any, slopes: Sequence[Any]) -> list[Any]:
        found = []
        for index, shape in enumerate(inputs[:-1]):
            step = 1e-6 * shape
            above, below = (
                self(*inputs[:index], moved, *inputs[index + 1 :])
                for moved in (shape + step, shape - step)
            )
            found.append((above - below) / (2 * step))
        return [slopes[0] * slope for slope in (*found, self.slope(*inputs))]

    L_op = pullback  # its name before PyTensor 3


class GammaInc(_Differenced, scalar_math.GammaInc):  # type: ignore[misc]
    def slope(self, *inputs: Any) -> Any:
        shape, z = inputs
        return ps.exp((shape - 1) * ps.log(z) - z - ps.gammaln(shape))


class GammaIncC(_Differenced, scalar_math.GammaIncC):  # type: ignore[misc]
    def slope(self, *inputs: Any) -> Any:
        shape, z = inputs
        return -ps.exp((shape - 1) * ps.log(z) - z - ps.gammaln(shape))


class BetaInc(_Differenced, scalar_math.BetaInc):  # type: ignore[misc]
    def slope(self, *inputs: Any) -> Any:
        a, b, x = inputs
        log_beta = ps.gammaln(a) + ps.gammaln(b) - ps.gammaln(a + b)
        return ps.exp((a - 1) * ps.log(x) + (b - 1) * ps.log1p(-x) - log_beta)


def _like(original: Any, kind: type) -> Any:
    """PyTensor's own operation as one of ours. Its constructor differs between versions."""
    operation: Any = object.__new__(kind)
    vars(operation).update(vars(original))
    return Elemwise(operation)


_lower_gamma = _like(scalar_math.gammainc, GammaInc)
_upper_gamma = _like(scalar_math.gammaincc, GammaIncC)
_lower_beta = _like(scalar_math.betainc, BetaInc)


def _held(x: Any, low: float, high: float) -> Any:
    return pt.switch(x < low, low, pt.switch(x > high, high, x))


def _not_zero(x: Any) -> Any:
    """A whole shape that is known would give a constant 0, which PyTensor 2 rewrites for ever."""
    return x + pt.switch(pt.eq(x, 0), 1e-14, 0.0)


def _fraction(numerators: Sequence[Any]) -> Any:
    """1 + first / (1 + second / (1 + ...))."""
    total: Any = 1.0
    for numerator in numerators[::-1]:
        total = 1 + numerator / total
    return total


#: The Bernoulli numbers B₂ to B₁₂, and the steps of recurrence after which they are enough.
_BERNOULLI, _RECURRENCES = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730), 14


def digamma(x: Any) -> Any:
    """By recurrence, the asymptotic series and reflection (Abramowitz and Stegun 1964, 6.3).

    This is plain arithmetic, so it has derivatives of any order on every backend.
    """
    y, angle = pt.switch(x < 0, 1 - x, x), math.pi * pt.switch(x < 0, x, 0.5)
    far = y + _RECURRENCES
    series = sum(b / (2 * k) * far ** (-2 * k) for k, b in enumerate(_BERNOULLI, 1))
    value = pt.log(far) - 0.5 / far - series - sum(1 / (y + k) for k in range(_RECURRENCES))
    return value - pt.switch(x < 0, math.pi * pt.cos(angle) / pt.sin(angle), 0.0)


def trigamma(x: Any) -> Any:
    """In the same way as `digamma` (Abramowitz and Stegun 1964, 6.4)."""
    y, angle = pt.switch(x < 0, 1 - x, x), math.pi * pt.switch(x < 0, x, 0.5)
    far = y + _RECURRENCES
    series = sum(b * far ** (-2 * k - 1) for k, b in enumerate(_BERNOULLI, 1))
    value = 1 / far + 0.5 / far**2 + series + sum((y + k) ** -2 for k in range(_RECURRENCES))
    return pt.switch(x < 0, (math.pi / pt.sin(angle)) ** 2 - value, value)


def normal_tail(score: Any) -> Tail:
    size = pt.switch(score < 0, -score, score)
    log_mills = pt.log(pt.erfcx(size * math.sqrt(0.5)) * math.sqrt(math.pi / 2))
    return Tail(log_mills - size * size / 2 - math.log(2 * math.pi) / 2, score < 0, -log_mills)


def gamma_tail(log_shape: Any, log_z: Any) -> Tail:
    """The density is that of log z, which must be 200 or less."""
    shape, z = pt.exp(log_shape), pt.exp(_held(log_z, _LEAST_LOG, math.inf))
    log_density = shape * log_z - z + log_shape - pt.gammaln(shape + 1)
    below = _lower_gamma(shape, z)
    lower = (below < 0.5) | (log_z < _LEAST_LOG)
    tail = pt.switch(lower, below, _upper_gamma(shape, z))
    far = (tail < _LEAST_TAIL) | (log_z < _LEAST_LOG)
    small, large = pt.switch(far & lower, z, 0.0), pt.switch(far & ~lower, z, 2 * shape + 100)
    rising, falling = [], []
    for k in range(_TERMS):
        n = shape + 2 * k
        rising += [-(shape + k) / n * small / (n + 1), (k + 1) / (n + 1) * small / (n + 2)]
        falling += [_not_zero(k + 1 - shape) / large, (k + 1) / large]
    ratio = pt.switch(lower, shape * _fraction(rising), large * _fraction(falling))
    return _near_or_far(far, lower, tail, log_density, pt.log(ratio))


def beta_tail(log_a: Any, log_b: Any, logit: Any) -> Tail:
    """The density is that of the logit."""
    a, b = pt.exp(log_a), pt.exp(log_b)
    log_beta = pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)
    log_density = -a * pt.softplus(-logit) - b * pt.softplus(logit) - log_beta

    def seen_from(lower: Any) -> tuple[Any, Any, Any]:
        x = pt.sigmoid(_held(pt.switch(lower, logit, -logit), _LEAST_LOG, 30.0))
        return pt.switch(lower, a, b), pt.switch(lower, b, a), x

    # From the nearer end the argument is exact. That serves, unless the other tail is small.
    turned = (_lower_beta(*seen_from(logit < 0)) > 0.999) & (abs(logit) < 20)
    lower = pt.neq(logit < 0, turned)
    first, second, x = seen_from(lower)
    tail = _lower_beta(first, second, x)
    far = (tail < _LEAST_TAIL) | (abs(logit) > -_LEAST_LOG)
    small, numerators = pt.switch(far, x, 0.0), []
    for k in range(_TERMS):
        n = first + 2 * k
        numerators += [
            -(first + k) / n * (a + b + k) / (n + 1) * small,
            (k + 1) / (n + 1) * _not_zero(second - k - 1) / (n + 2) * small,
        ]
    return _near_or_far(far, lower, tail, log_density, pt.log(first * _fraction(numerators)))


def _near_or_far(far: Any, lower: Any, tail: Any, log_density: Any, far_log_ratio: Any) -> Tail:
    log = pt.log(pt.switch(far, 0.5, tail))
    return Tail(
        pt.switch(far, log_density - far_log_ratio, log),
        lower,
        pt.switch(far, far_log_ratio, log_density - log),
    )
