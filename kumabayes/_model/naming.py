"""What the names of a family's parameters stand for, and how those parameters are related."""

import functools
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from kumabayes._model.errors import InputError, shown, unknown
from kumabayes._model.families.family import Family
from kumabayes._numerics.arrays import Array, Number, quiet
from kumabayes._numerics.jets import gradient_and_information, value_of, variables
from kumabayes._numerics.namespace import xp


class _Watched(Mapping[str, Number]):
    """Arbitrary values of some parameters, which record the names that are read."""

    def __init__(self, names: Sequence[str]) -> None:
        self.held = {name: np.float64(0.37 + 0.24 * place) for place, name in enumerate(names)}
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Number:
        value = self.held[name]
        self.read.add(name)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self.held)

    def __len__(self) -> int:
        return len(self.held)


@functools.lru_cache(maxsize=256)
@quiet
def alias_of(family: Family, name: str) -> str | None:
    """The parameter that `name` stands for, if any. A Weibull's `shape` stands for `alpha`."""
    if name in family.parameters:
        return name
    if name not in family.derived:
        return None
    values = _Watched(family.parameters)
    derived = family.derived[name]
    free = derived.free(values, xp)
    same = (own for own, value in values.held.items() if value == free)
    return next((own for own in same if family.domains[own] is derived.domain), None)


@functools.lru_cache(maxsize=256)
@quiet
def sources_of(family: Family, name: str) -> frozenset[str]:
    """The parameters from which the family works out `name`."""
    if own := alias_of(family, name):
        return frozenset([own])
    values = _Watched(family.parameters)
    family.derived[name].free(values, xp)
    return frozenset(values.read)


def spelled(name: object, names: Iterable[str]) -> str:
    """`name` as `names` spell it. Python makes users write `lambda_`, and alters some letters."""
    if not isinstance(name, str):
        raise InputError(f"A parameter's name is text, got {shown(name)}.")
    typed = {unicodedata.normalize("NFKC", known): known for known in names}
    plain = unicodedata.normalize("NFKC", name)
    if name in typed.values():
        return name
    return typed.get(plain, typed.get(plain.removesuffix("_"), name))


def reparametrised(family: Family, names: Sequence[str], slopes: Sequence[str]) -> Family:
    """The family whose parameters include `names`, once the stresses' slopes are set aside."""
    names = [name for name in names if name not in slopes]
    for name in names:
        if not name.startswith("slope") or name in family.parameters:
            continue
        if slopes:
            raise unknown("slope", name, slopes)
        raise InputError(
            f"{name} names the slope of a stress, but the model has no stress. Add one, as in "
            f"stress='linear({name[len('slope_') :] or 'load'},0)'. A Weibull's slope is its shape."
        )
    return family.with_parameters(tuple(names)) if names else family


@functools.lru_cache(maxsize=64)
@quiet
def stretches(family: Family) -> tuple[tuple[Array, Array], ...]:
    """How the parameters must move to add 1 to the coordinate of every life.

    On x > 0 that multiplies life by e, and on the whole line it adds 1 to life.

    Returns:
        Two pairs of an arbitrary point and the move of the free values there. There are none if
        the lives so changed are no longer of this family.
    """
    count, support = len(family.parameters), family.support
    shares = np.linspace(0.05, 0.95, max(12, 2 * count))
    found = []
    for start in (0.21, -0.43) if support.logarithmic or support.whole_line else ():
        point = start + 0.17 * np.arange(count)
        times = family.quantile_at(shares, dict(zip(family.parameters, point, strict=True)))
        at, *moving = variables([value_of(times), *point], 1)
        log_z = family.log_z(at, dict(zip(family.parameters, moving, strict=True)))
        slopes = gradient_and_information(log_z, count + 1, len(shares))[0]
        if not np.isfinite(slopes).all():
            return ()
        move = np.linalg.lstsq(slopes[1:].T, -slopes[0])[0]
        if not np.allclose(move @ slopes[1:], -slopes[0], rtol=1e-9, atol=0):
            return ()
        found.append((point, move))
    return tuple(found)


@functools.lru_cache(maxsize=64)
def stretching(family: Family) -> str | None:
    """The parameter that does nothing but stretch time, if there is one."""
    moved = {
        family.parameters[index]
        for _, move in stretches(family)
        for index in np.flatnonzero(np.abs(move) > 1e-7)
    }
    return moved.pop() if len(moved) == 1 else None
