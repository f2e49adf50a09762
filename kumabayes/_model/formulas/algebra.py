"""Sums, exponentials and logs of terms, rewritten so that no digits cancel.

A positive value is evaluated as its log, and products and sums of positive values lose nothing that
way. So the one task is to be rid of subtraction. A difference is multiplied out in case its parts
cancel, written with 1 - exp(-u) if it has two parts, or has 1 replaced by p + (1 - p) for each
probability p in it. What is left is subtracted as numbers.

The kinds of atom, with u and d positive, and r of any sign:

    leaf      a free parameter, or log x       depth   -log x, on (0, 1)
    exp       exp(r)                           decay   exp(-u)
    rest      1 - exp(-u)                      flip    -log(1 - exp(-u))
    log1p     log(1 + d)                       excess  d - log(1 + d)
    growth    expm1(r) / r                     sum     of its arguments
    gap       u - d, which must be positive    held    r, which must be positive
    log       log u, with nothing known        near    log(1 + r)
    abs       |r|                              choose  its second or third argument, by the sign
                                                       of its first

A rewrite is used only where the signs that it needs are known from the structure, or are implied
because the formula takes a log or a root there.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

from kumabayes._model.formulas.terms import (
    ONE,
    ZERO,
    Atom,
    NeverPositive,
    Sum,
    Term,
    product,
    term_of,
)

#: After this many attempts at a difference, the others are left as they are.
_EFFORT = 1500
_MAX_NESTING = 12


class Algebra:
    """The rules that rewrite one formula, and the atoms (factors) that they have made."""

    def __init__(self) -> None:
        self._atoms: dict[tuple[object, ...], Atom] = {}
        self._sums: dict[Sum, Term] = {}
        self._effort, self._nesting = _EFFORT, 0

    def atom(
        self,
        kind: str,
        *args: Term,
        name: str = "",
        positive: bool = True,
        expansion: tuple[Term, ...] = (),
    ) -> Term:
        key = (kind, args, name)
        if key not in self._atoms:
            leaves = frozenset().union(*(arg.leaves for arg in args)) if args else frozenset([name])
            self._atoms[key] = Atom(kind, args, name, positive, len(self._atoms), leaves, expansion)
        return term_of(self._atoms[key])

    def add(self, *terms: Term) -> Term:
        total = Sum.of(terms)
        if total.settled or self._effort <= 0 or self._nesting > _MAX_NESTING:
            return self._as_term(total)
        if total not in self._sums:
            # Meanwhile, a step that leads back to this difference takes it as it is.
            self._sums[total] = self._as_term(total)
            self._nesting += 1
            self._sums[total] = self._difference(total)
            self._nesting -= 1
        return self._sums[total]

    def exp(self, u: Term) -> Term:
        if not u.powers:
            return Term(math.exp(u.coefficient))
        if (atom := u.monic.alone) and atom.kind == "flip":
            return self.rest(atom.args[0], self.exp(-atom.args[0])) ** -u.coefficient
        if u.sign:
            return self.atom("decay", u.monic) ** -u.coefficient
        return self.atom("exp", u.monic) ** u.coefficient

    def log(self, value: Term) -> Term:
        if not value.powers and value.coefficient > 0:
            return Term(math.log(value.coefficient))
        value = self.positive(value)
        logs = self._logs_of_factors(value)
        if Sum.of(logs).settled and (total := self.add(*logs)).sign:
            return total
        if all(atom.kind == "exp" for atom, _ in value.powers):
            return self.add(*logs)
        return self._log_near_one(value) or self._log_of_odds(value) or self._log_in_parts(value)

    def log1p(self, d: Term) -> Term:
        """log(1 + d), for d > 0."""
        if not d.powers:
            return Term(math.log1p(d.coefficient))
        for atom, _ in d.powers:
            if atom.kind == "rest" and d == term_of(atom) / atom.args[1]:
                return atom.args[0]
            if atom.kind == "rest" and d == atom.args[1] / term_of(atom):
                return self.atom("flip", atom.args[0])
        return self.atom("log1p", d)

    def rest(self, u: Term, decay: Term) -> Term:
        """1 - decay, where decay = exp(-u) and u > 0."""
        return self.atom("rest", u, decay, expansion=(ONE, -decay))

    def positive(self, value: Term) -> Term:
        """A value that must be positive where the formula holds, in a form that has a log."""
        if value.sign > 0:
            return self.size(value)
        if value.sign < 0 or not value.coefficient:
            raise NeverPositive("it takes a log, a root or a power of what is never positive")
        if found := self._as_rest(value):
            return self.size(found)
        signed = [(atom, power) for atom, power in value.powers if not atom.positive]
        unknown = product(math.copysign(1.0, value.coefficient), signed)
        (atom, power), *more = signed
        if not more and abs(power) == 1 and (total := _signed_terms(atom, unknown.coefficient)):
            return value / unknown * self.size(total.common * self._gap(total.terms)) ** power
        return value / unknown * self.atom("held", unknown, expansion=(unknown,))

    def size(self, value: Term) -> Term:
        """|value|, as a product of positive factors."""
        total = Term(abs(value.coefficient))
        for atom, power in value.powers:
            total *= (term_of(atom) if atom.positive else self.atom("abs", term_of(atom))) ** power
        return total

    def sign(self, value: Term) -> Term:
        """-1 where the value is negative, and otherwise 1."""
        return self.choose(value, -ONE, ONE)

    def choose(self, test: Term, then: Term, otherwise: Term) -> Term:
        """`then` where `test` is negative, and `otherwise` elsewhere."""
        if test.sign or not test.coefficient or then == otherwise:
            return then if test.sign < 0 else otherwise
        return self.branch(test, then, otherwise)

    def branch(self, test: Term, then: Term, otherwise: Term) -> Term:
        """`choose`, even where `test` is known not to change sign, since it may still be 0."""
        if then.sign < 0 and otherwise.sign < 0:
            return -self.branch(test, -then, -otherwise)
        positive = all(part.sign > 0 and part.of_positives for part in (then, otherwise))
        return self.atom("choose", test, then, otherwise, positive=positive)

    def _as_rest(self, value: Term) -> Term | None:
        """A multiple of u × growth(-u), which is 1 - exp(-u), now that the sign of u is implied."""
        for atom, power in value.powers:
            if atom.kind == "growth" and power == 1:
                u = -atom.args[0]
                ratio, factor = -atom.expansion[1] * u, value / (u * term_of(atom))
                if factor.sign and not _has(size := self.positive(u * factor.sign), ["held"]):
                    if factor.sign > 0:
                        return factor * self.rest(size, ratio)
                    return -factor * ratio * self.rest(size, ONE / ratio)
        return None

    def _gap(self, terms: tuple[Term, ...]) -> Term:
        above = self.add(*(term for term in terms if term.sign > 0))
        below = self.add(*(-term for term in terms if term.sign < 0))
        if not above.coefficient or not below.coefficient:
            return self.positive(above)
        ratio = below / above
        # A tail such as 1 - (1 + x) exp(-x) is known at both ends through its exponent.
        plain = all(atom.kind in ("exp", "decay", "sum") for atom, _ in ratio.powers)
        if plain and _has(ratio, ["decay"]) and self._nesting <= _MAX_NESTING:
            self._nesting += 1
            u = self.positive(-self._log_in_parts(ratio))
            self._nesting -= 1
            if not _has(u, ["held"]):
                return above * self.rest(u, ratio)
        return self.atom("gap", above, below, expansion=terms)

    def _as_term(self, total: Sum) -> Term:
        if len(total.terms) < 2:
            return total.common * (total.terms[0] if total.terms else ZERO)
        lead = Term(total.terms[0].coefficient)
        terms = tuple(term / lead for term in total.terms)
        atom = self.atom("sum", *terms, positive=total.settled, expansion=terms)
        return total.common * lead * atom

    def _difference(self, total: Sum) -> Term:
        stages = [total]
        for stage in self._expansions(total):
            if stage.settled:
                return self._as_term(stage)
            stages.append(stage)
        for stage in stages:
            if len(stage.terms) == 2 and (found := self._of_two(*stage.terms)):
                return stage.common * found
        if found := self._as_one_log(total):
            return total.common * found
        for attempt in (self._with_complements(stages[-1]), self._with_excess(total)):
            if settled := next((stage for stage in attempt if stage.settled), None):
                return self._as_term(settled)
        return self._as_term(min(stages, key=lambda stage: len(stage.terms)))

    def _expansions(self, total: Sum) -> Iterator[Sum]:
        """The sum multiplied out further and further, the latest atom first."""
        done: set[Atom] = set()
        while atom := next((a for a in total.atoms if a not in done and a.expansion), None):
            done.add(atom)
            self._effort -= 1
            if self._effort > 0 and (wider := total.with_sum_for(atom, atom.expansion)):
                yield (total := wider)

    def _of_two(self, one: Term, other: Term) -> Term | None:
        """one + other, as one × (1 - exp(-u))."""
        ratio = -other / one
        if ratio.sign <= 0:
            return None
        u = -self._log_in_parts(ratio)
        if u.sign > 0:
            return one * self.rest(u, ratio)
        if u.sign < 0:
            return other * self.rest(-u, ONE / ratio)
        if u.coefficient and all(atom.kind in ("exp", "decay") for atom, _ in ratio.powers):
            # The sign is then that of u, and cancels in a quotient such as (aᵖ - 1)/(a - 1).
            return one * u * self.atom("growth", -u, expansion=(ONE / u, -ratio / u))
        return None

    def _as_one_log(self, total: Sum) -> Term | None:
        """A sum of logs as the log of a product, if it is known which side of 1 that lies."""
        atoms = [term.monic.alone for term in total.terms]
        kinds = {atom.kind if atom else "" for atom in atoms}
        if not kinds <= {"leaf", "depth", "flip", "log", "log1p"} or kinds == {"leaf"}:
            return None
        value = ONE
        for term, atom in zip(total.terms, filter(None, atoms), strict=True):
            if atom.kind in ("log", "log1p"):
                base = atom.args[0] if atom.kind == "log" else self.add(ONE, atom.args[0])
                value *= self.size(base) ** term.coefficient
            else:
                value *= self.exp(term)
        found = self._log_near_one(value) if value.sign > 0 else None
        return found if found and found.sign else None

    def _with_complements(self, total: Sum) -> Iterator[Sum]:
        """The sum with every term brought to one degree in p and 1 - p, for each probability p."""
        for atom in total.atoms:
            powers = [term.power_of(atom) for term in total.terms]
            if atom.kind != "decay" or not any(powers):
                continue
            step = min(high - low for low, high in itertools.pairwise(sorted(set(powers))))
            p = term_of(atom, step)
            pairs = [
                (t, (max(powers) - k) / step) for t, k in zip(total.terms, powers, strict=True)
            ]
            if wider := total.multiplied_out(pairs, (p, self.rest(atom.args[0] * step, p))):
                yield (total := wider)

    def _with_excess(self, total: Sum) -> Iterator[Sum]:
        """The sum with log(1 + d) as d less its excess, in case d cancels."""
        for atom in total.atoms:
            if atom.kind == "log1p" and "x" in atom.leaves:
                parts = (atom.args[0], -self.atom("excess", atom.args[0]))
                if wider := total.with_sum_for(atom, parts):
                    yield wider
                    yield from self._expansions(wider)

    def _logs_of_factors(self, value: Term) -> list[Term]:
        logs = (self._log_of_atom(atom, power) for atom, power in value.powers)
        return [Term(math.log(value.coefficient)), *logs]

    def _log_of_atom(self, atom: Atom, power: float) -> Term:
        if atom.kind in ("exp", "decay"):
            return atom.args[0] * (power if atom.kind == "exp" else -power)
        if atom.kind == "rest":
            return self.atom("flip", atom.args[0]) * -power
        if not atom.positive:
            return self.atom("log", self.size(term_of(atom)), positive=False) * power
        known = self._log_near_one(term_of(atom)) if atom.kind == "sum" else None
        return (known or self.atom("log", term_of(atom), positive=False)) * power

    def _log_near_one(self, value: Term) -> Term | None:
        """log(value) through value - 1, if that difference can be had."""
        d = self.add(value, -ONE)
        if not d.coefficient:
            return ZERO
        if d.sign:
            return self.log1p(d) if d.sign > 0 else -self.log1p(-d / value)
        if _has(value, ["held"]) and not _has(value, ["decay"]) and not _has(d, ["growth"]):
            return self.atom("near", d, positive=False)
        return None

    def _log_of_odds(self, value: Term) -> Term | None:
        """The log of a multiple of (1 - p)/p, kept whole so that it can be undone."""
        for atom, power in value.powers:
            if atom.kind == "rest" and "x" in atom.leaves:
                odds = term_of(atom) / atom.args[1]
                if "x" not in (others := value / odds**power).leaves:
                    return self.add(
                        self.atom("log", odds, positive=False) * power, self.log(others)
                    )
        return None

    def _log_in_parts(self, value: Term) -> Term:
        decays = product(1.0, (item for item in value.powers if item[0].kind == "decay"))
        if decays.powers and (others := value / decays).powers:
            return self.add(*self._logs_of_factors(decays), self.log(others))
        return self.add(*self._logs_of_factors(value))


def _signed_terms(atom: Atom, sign: float) -> Sum | None:
    """sign × atom, multiplied out until the sign of each term is known."""
    total = Sum.of(part * sign for part in atom.expansion) if atom.expansion else None
    while total and not all(term.sign for term in total.terms):
        atom = next(atom for atom in total.atoms if not atom.positive or atom.kind == "growth")
        total = total.with_sum_for(atom, atom.expansion) if atom.expansion else None
    return total if total and total.terms and total.common.sign > 0 else None


def _has(term: Term, kinds: Iterable[str]) -> bool:
    return any(atom.kind in kinds for atom, _ in term.powers)
