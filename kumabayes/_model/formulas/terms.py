"""Symbolic values as products, in which common factors cancel and signs can be read off."""

import math
from collections.abc import Iterable
from dataclasses import dataclass


class Undefined(ArithmeticError):
    """A part of a formula has no value, whatever its parameters."""


class NeverPositive(Undefined):
    """A part of a formula that has to be positive, such as its density, never is."""


@dataclass(frozen=True, eq=False)
class Atom:
    """A factor that is not a product. `Algebra` makes each one once, and lists the kinds.

    Attributes:
        serial: Its rank in the order of making. An atom is made of earlier ones only.
        leaves: The names that it depends on, `x` among them.
        expansion: Terms that add up to it, if it is a sum in disguise.
    """

    kind: str
    args: tuple["Term", ...]
    name: str
    positive: bool
    serial: int
    leaves: frozenset[str]
    expansion: tuple["Term", ...]


@dataclass(frozen=True)
class Term:
    """A number times powers of atoms."""

    coefficient: float
    powers: tuple[tuple[Atom, float], ...] = ()

    def __post_init__(self) -> None:
        numbers = (self.coefficient, *(power for _, power in self.powers))
        if not all(map(math.isfinite, numbers)):
            raise OverflowError

    @property
    def sign(self) -> int:
        """1 or -1 if the structure settles it, and otherwise 0. A square counts as positive."""
        if any(not atom.positive and power % 2 for atom, power in self.powers):
            return 0
        return (self.coefficient > 0) - (self.coefficient < 0)

    @property
    def of_positives(self) -> bool:
        """Whether every factor is positive, and not merely the product."""
        return self.coefficient >= 0 and all(atom.positive for atom, _ in self.powers)

    @property
    def leaves(self) -> frozenset[str]:
        return frozenset().union(*(atom.leaves for atom, _ in self.powers))

    @property
    def monic(self) -> "Term":
        return Term(1.0, self.powers)

    @property
    def alone(self) -> Atom | None:
        """The atom, if the term is nothing more."""
        if self.coefficient == 1 and len(self.powers) == 1 and self.powers[0][1] == 1:
            return self.powers[0][0]
        return None

    def power_of(self, atom: Atom) -> float:
        return dict(self.powers).get(atom, 0.0)

    def __mul__(self, other: "Term | float") -> "Term":
        other = other if isinstance(other, Term) else Term(float(other))
        return product(self.coefficient * other.coefficient, (*self.powers, *other.powers))

    def __truediv__(self, other: "Term") -> "Term":
        if not other.coefficient:
            raise Undefined("it divides by 0")
        inverse = ((atom, -power) for atom, power in other.powers)
        return product(self.coefficient / other.coefficient, (*self.powers, *inverse))

    def __neg__(self) -> "Term":
        return self * -1.0

    def __pow__(self, exponent: float) -> "Term":
        if exponent % 1 and not self.of_positives:
            # (u²)^½ is |u|, not u. `Algebra.positive` puts a term in the form that is needed.
            raise ValueError("a root of a factor whose sign is unknown")
        if exponent < 0:
            return ONE / self**-exponent
        powers = ((atom, power * exponent) for atom, power in self.powers)
        return product(self.coefficient**exponent, powers)


ZERO, ONE = Term(0.0), Term(1.0)


def product(coefficient: float, powers: Iterable[tuple[Atom, float]]) -> Term:
    total: dict[Atom, float] = {}
    for atom, power in powers:
        before = total.get(atom, 0.0)
        # Powers such as (1/√2)² must meet 1/2 exactly, or their atoms would not cancel.
        nearest = round(before + power, 6)
        close = abs(before + power - nearest) < 1e-15 * abs(power)
        total[atom] = nearest if close else before + power
    kept = sorted((item for item in total.items() if item[1]), key=lambda item: item[0].serial)
    return Term(coefficient, tuple(kept)) if coefficient else ZERO


def term_of(atom: Atom, power: float = 1.0) -> Term:
    return product(1.0, [(atom, power)])


@dataclass(frozen=True)
class Sum:
    """`common` × the sum of `terms`, which are unlike, and have no negative power."""

    common: Term
    terms: tuple[Term, ...]

    @classmethod
    def of(cls, terms: Iterable[Term], common: Term = ONE) -> "Sum":
        like: dict[Term, list[float]] = {}
        for term in terms:
            like.setdefault(term.monic, []).append(term.coefficient)
        kept = [
            monic * total
            for monic, parts in like.items()
            if abs(total := math.fsum(parts)) > 2e-15 * max(map(abs, parts))
        ]
        atoms = {atom for term in kept for atom, _ in term.powers}
        least = product(1.0, ((atom, min(t.power_of(atom) for t in kept)) for atom in atoms))
        rest = sorted(
            (term / least for term in kept), key=lambda t: [(a.serial, k) for a, k in t.powers]
        )
        return cls(common * least, tuple(rest))

    @property
    def settled(self) -> bool:
        """Whether nothing is subtracted."""
        return len(self.terms) < 2 or {term.sign for term in self.terms} in ({1}, {-1})

    @property
    def atoms(self) -> list[Atom]:
        """The atoms in the sum, with the most recently made first."""
        found = {atom for term in self.terms for atom, _ in term.powers}
        return sorted(found, key=lambda atom: -atom.serial)

    def with_sum_for(self, atom: Atom, parts: tuple[Term, ...]) -> "Sum | None":
        """Multiplied out with the sum of `parts` for `atom`; None if that grows too much."""
        return self.multiplied_out(
            [(t / term_of(atom, t.power_of(atom)), t.power_of(atom)) for t in self.terms], parts
        )

    def multiplied_out(
        self, pairs: list[tuple[Term, float]], parts: tuple[Term, ...]
    ) -> "Sum | None":
        """`common` × Σ term × (Σ parts)^power over the pairs."""
        if any(power % 1 or power > _MAX_POWER for _, power in pairs):
            return None
        if sum(len(parts) ** power for _, power in pairs) > _MAX_TERMS:
            return None
        found = []
        for term, power in pairs:
            terms = [term]
            for _ in range(int(power)):
                terms = [one * part for one in terms for part in parts]
            found += terms
        return Sum.of(found, self.common)


_MAX_POWER, _MAX_TERMS = 5, 80
