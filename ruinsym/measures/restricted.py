"""The terms of a general measure: single atoms, and base measures restricted to an interval."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from ..algebra.breakpoints import divided, earlier, is_empty, later, smooth_parts
from ..symbols import s, x
from .densities import Atomic, BaseMeasure, Continuous
from .integrals import Decay, Laplace, Tail, TailIndex

ORDER = sp.Symbol("order of the moment", integer=True, nonnegative=True)


class Atom(NamedTuple):
    """A mass at one position."""

    position: sp.Expr
    mass: sp.Expr


@dataclass(frozen=True)
class KnownProperties:
    """What is known of a base measure in closed form. The rest comes from its table."""

    moment: sp.Expr | None = None  # in ORDER, where it is finite
    tail: sp.Expr | None = None  # in x, between the source's ends
    transform: sp.Expr | None = None  # in s
    decay: sp.Expr | None = None  # as `Measure.decay`
    tail_index: sp.Expr | None = None  # moments of lower order are finite


NOTHING_KNOWN = KnownProperties()


@dataclass(frozen=True)
class RestrictedMeasure:
    """`weight` times the image under x -> scale * x of the base measure `source` on the window (low, high].

    Changing the weight, scale or window leaves the source alone. So such measures share one table, and the masses of
    adjoining windows add up to that of their union with no error but rounding.
    """

    source: BaseMeasure
    facts: KnownProperties = NOTHING_KNOWN
    weight: sp.Expr = sp.S.One
    scale: sp.Expr = sp.S.One
    low: sp.Expr = sp.S.Zero
    high: sp.Expr = sp.oo

    @property
    def is_atomic(self) -> bool:
        return isinstance(self.source, Atomic)

    @property
    def is_unrestricted(self) -> bool:
        """Whether the window is all of [0, oo)."""
        return self.low == 0 and self.high == sp.oo

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """The ends, before scaling."""
        return later(self.source.start, self.low), earlier(self.source.end, self.high)

    def within(self, low: sp.Expr, high: sp.Expr) -> "RestrictedMeasure":
        """The part in a window, whose limits are amounts after scaling."""
        low, high = later(self.low, low / self.scale), earlier(self.high, divided(high, self.scale))
        return replace(self, low=low, high=high)

    def laplace(self, at: sp.Expr, power: int, origin: sp.Expr) -> sp.Expr:
        """The integral of (x - origin)**power exp(-at (x - origin))."""
        if not self.is_atomic and is_empty(*self.support):
            return sp.S.Zero
        if self.is_unrestricted and origin == 0 and self.facts.transform is not None:
            value = (-1) ** power * self.facts.transform.diff(s, power).xreplace({s: at * self.scale})
        else:
            value = Laplace.of(self.source, at * self.scale, power, origin / self.scale, self.low, self.high)
        return self.weight * self.scale**power * value

    def moment(self, order: int) -> sp.Expr:
        """The moment, supposing that it is finite."""
        if self.is_unrestricted and order == 0 and self.source.mass is not None:
            value = self.source.mass
        elif self.is_unrestricted and self.facts.moment is not None:
            value = self.facts.moment.xreplace({ORDER: sp.Integer(order)}).doit()
        elif self.is_unrestricted and isinstance(self.source, Atomic) and (sample := self.source.plain_sample):
            value = sample.power_sum(order) / sample.power_sum(0)
        else:
            return self.laplace(sp.S.Zero, order, sp.S.Zero)
        return self.weight * self.scale**order * value

    def density(self, at: sp.Expr) -> sp.Expr:
        (low, high), point = self.support, at / self.scale
        value = self.weight / self.scale * self.source.density_at(point)
        inside = sp.And(low == 0 or point >= low, high == sp.oo or point < high)
        return value if value == 0 else sp.Piecewise((value, inside), (0, True))

    def tail(self, at: sp.Expr, closed: bool) -> sp.Expr:
        (low, high), point, formula = self.support, at / self.scale, self.facts.tail
        if formula is None or (self.is_atomic and (closed or not self.is_unrestricted)):
            return self.weight * Tail.of(self.source, point, int(closed and self.is_atomic), self.low, self.high)
        beyond = formula.xreplace({x: high}) if self.high != sp.oo else 0
        cases = [(0, point >= high), (0, low >= high)] if high != sp.oo else []
        if self.is_unrestricted:
            cases = cases[:1]
        if low != 0:
            mass = self.source.mass if self.low == 0 else None
            cases.append(((formula.xreplace({x: low}) if mass is None else mass) - beyond, point < low))
        return self.weight * sp.Piecewise(*cases, (formula.xreplace({x: point}) - beyond, True))

    @property
    def is_bounded(self) -> bool:
        return self.support[1] != sp.oo or (isinstance(self.source, Atomic) and self.source.sample is not None)

    @property
    def decay(self) -> sp.Expr:
        if self.is_bounded:
            return sp.oo
        return divided(Decay.estimate(self.source) if self.facts.decay is None else self.facts.decay, self.scale)

    @property
    def tail_index(self) -> sp.Expr:
        if self.is_bounded:
            return sp.oo
        return TailIndex.estimate(self.source) if self.facts.tail_index is None else self.facts.tail_index

    def times(self, factor: sp.Expr) -> Iterator["RestrictedMeasure"]:
        """The product with an expression in the amount after scaling."""
        if self.is_atomic:
            yield from self._times_smooth(factor)
            return
        for formula, low, high in smooth_parts(factor, x, sp.S.Zero, sp.oo):
            if not is_empty(*(window := self.within(low, high)).support):
                yield from window._times_smooth(formula)

    def _times_smooth(self, factor: sp.Expr) -> Iterator["RestrictedMeasure"]:
        # Constants stay outside, so the products with H and with 1 - H use the same tables and add up exactly.
        coefficient, rest = factor.as_independent(x, as_Add=False)
        constant, rest = rest.as_independent(x, as_Add=True)
        if coefficient * constant != 0:
            yield replace(self, weight=self.weight * coefficient * constant)
        if coefficient * rest == 0:
            return
        inner, rest = rest.as_independent(x, as_Add=False)
        if rest.could_extract_minus_sign():
            inner, rest = -inner, -rest
        rest = rest.xreplace({x: x * self.scale})
        source = self.source.weighted(rest, self.low, self.high)
        window = (self.low, self.high) if self.is_atomic else (sp.S.Zero, sp.oo)
        yield RestrictedMeasure(
            source, _falloff_after(self.facts, rest), self.weight * coefficient * inner, self.scale, *window
        )


def density_parts(
    density: sp.Expr,
    low: sp.Expr = sp.S.Zero,
    high: sp.Expr = sp.oo,
    facts: KnownProperties = NOTHING_KNOWN,
    mass: sp.Expr | None = None,
) -> list[RestrictedMeasure]:
    """A density in x on (low, high), as one measure for each interval on which it has a single formula.

    `facts` and `mass` describe the whole density, so they are kept only if it is not cut.
    """
    density, low, high = (sp.sympify(item, strict=True) for item in (density, low, high))
    cuts = list(smooth_parts(density, x, low, high))
    if len(cuts) > 1:
        facts, mass = NOTHING_KNOWN, None
    return [RestrictedMeasure(Continuous(each, start=start, end=end, mass=mass), facts) for each, start, end in cuts]


def _falloff_after(facts: KnownProperties, factor: sp.Expr) -> KnownProperties:
    """What remains known of the tail after multiplying by a polynomial or one exponential times a polynomial."""
    polynomial, exponential = (sp.factor_terms(factor) if factor.is_Add else factor), sp.S.One
    if factor.has(sp.exp):
        exponential = sp.Mul(*(part for part in sp.Mul.make_args(polynomial) if isinstance(part, sp.exp)))
        polynomial /= exponential
    rate = -sp.Add(*(part.exp for part in exponential.atoms(sp.exp))).diff(x)
    if facts.decay is None or rate.has(x) or not polynomial.is_polynomial(x) or not rate.is_extended_real:
        return NOTHING_KNOWN
    decay = facts.decay + rate
    if decay.is_extended_positive or facts.tail_index is None or rate != 0:
        return KnownProperties(decay=decay, tail_index=sp.oo if decay.is_extended_positive else None)
    return KnownProperties(decay=decay, tail_index=facts.tail_index - sp.degree(polynomial, x))
