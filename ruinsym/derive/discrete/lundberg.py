"""The Lundberg equation v f(s) g(1/s) = 1 of a random walk, and its two Wiener-Hopf factors.

f and g are the generating functions of a period's claims and income. The roots rho inside the unit circle give the
ascending factor, whose coefficients b(i) are called rises here. The reciprocals r of the roots outside give the
descending factor, whose coefficients h(k) are called falls. `moebius` maps the inside to the right half-plane, so the
inner roots are also called right, and the outer ones left.
"""

import math
from collections import defaultdict
from functools import cached_property
from itertools import chain
from typing import Literal

import sympy as sp

from ...algebra.counts import exceeds, is_free
from ...algebra.indexed import PlanSymbol, product, total
from ...algebra.polynomial import polynomial
from ...algebra.special_case import SpecialCase
from ...core.axes import Axis
from ...errors import TooLarge, Unsupported
from ...plan.builder import PlanBuilder
from ...plan.steps import PERTURBATION, Equation, LeadingRoot, Let, Roots, SeedCircle
from ...process.lattice import LatticeLaw, LatticeProcess
from ...symbols import s
from ..lundberg import counted_roots, product_over_others

_Side = Literal["right", "left"]  # inside the unit circle, or outside it
MAX_ROOTS = 2000  # on one side; the work of the search grows like their square
_MIN_DRIFT = sp.Rational(1, 10**7)  # about the square root of a float's precision, which limits a double root
FEW_ROOTS = 100  # up to here all roots are sought, for a closed form; beyond, the renewal equation is faster
_MAX_LISTED = 32  # listing costs their square in terms, and spares tables as long as the largest income

WHY_LADDER = (
    "By time reversal, the surplus first returns to its start or above it by a period's gain from a record low."
)
WHY_RISES = (
    "Records above the start, and then a period's income, give the heights that claims meet before the first fall."
)


def moebius(at: sp.Expr) -> sp.Expr:
    """Maps the right half-plane onto the unit disc, 0 to 1, and back again."""
    return (1 - at) / (1 + at)


def logarithm(root: sp.Expr) -> sp.Expr:
    """The logarithm, with its cut just below the negative axis so that rounding cannot carry a real root across."""
    # Within an angle of 1e-7, the error of a double root in floats, a root counts as negative.
    is_negative = sp.Lt(sp.re(root, evaluate=False) + 10**7 * sp.Abs(sp.im(root, evaluate=False), evaluate=False), 0)
    return SpecialCase(sp.log(root), sp.log(-root) + sp.I * sp.pi, is_negative)


def is_nearly_level(walk: LatticeProcess) -> sp.Basic:
    """Whether 1 is so nearly a double root that floats cannot part the two."""
    drift = sp.Abs(walk.drift, evaluate=False)
    return sp.Lt(drift, _MIN_DRIFT, evaluate=False) if drift.free_symbols else sp.S(bool(drift < _MIN_DRIFT))


def step_transform(walk: LatticeProcess, discount: sp.Expr, at: sp.Expr, inverse: sp.Expr) -> sp.Expr:
    """The left side of the Lundberg equation, given s and 1/s."""
    return discount * walk.claims.generating_function(at) * walk.income.generating_function(inverse)


class WienerHopf:
    """The factorisation for one discount factor. Each part enters the plan when it is first read."""

    def __init__(self, walk: LatticeProcess, discount: sp.Expr, plan: PlanBuilder) -> None:
        self.walk, self.discount, self.plan = walk, discount, plan
        self.counts = {"right": _root_count(walk.income, walk.claims), "left": _root_count(walk.claims, walk.income)}

    @property
    def inner_count(self) -> int:
        return self._count("right", "premium", "inside", "Use a Discrete premium, a horizon, or simulate.")

    @property
    def outer_count(self) -> int:
        return self._count("left", "claims", "outside", "Those inside it, and adjustment_coefficient, do work.")

    @property
    def skips_inner(self) -> bool:
        """Whether there are so many inner roots that the rises are better derived from the outer ones."""
        inner, outer = self.counts["right"], self.counts["left"]
        if is_free(inner):
            return False
        limit = MAX_ROOTS if inner > MAX_ROOTS else FEW_ROOTS
        return not self.has_at_most(FEW_ROOTS) and outer < inner and outer <= limit

    def has_at_most(self, count: int) -> bool:
        """Whether both sides together have no more roots than that."""
        return not exceeds(sum(self.counts.values()), count)

    @cached_property
    def outer(self) -> PlanSymbol:
        """r: the reciprocals of the roots outside the unit circle."""
        found = self._mapped_roots("sigma", Axis.LEFT_ROOT, self.outer_count, "outside", "left")
        why = "Mapping back gives the reciprocal of each root outside the circle."
        return self.plan.add(Let(self.plan.name("r", found.axes), why, moebius(found)))

    @cached_property
    def inner(self) -> PlanSymbol:
        """rho: the roots inside the unit circle."""
        found = self._mapped_roots("tau", Axis.RIGHT_ROOT, self.inner_count, "inside", "right")
        why = "Mapping back gives the roots inside the circle."
        return self.plan.add(Let(self.plan.name("rho", found.axes), why, moebius(found)))

    def leading(self) -> PlanSymbol:
        """The logarithm of the least real root above 1, for claims of any law; 0 if there is none."""
        walk = self.walk
        value = 1 - step_transform(walk, self.discount, sp.exp(-s), sp.exp(s))
        equation = Equation(((value,),), ((PERTURBATION,),), (), (), 0, 1, 1 - self.discount, "right", walk.drift)
        why = (
            "With exp(-s) in the place of s, the root of the Lundberg equation nearest to 0 on the left sets the decay."
        )
        name, scale = self.plan.name("R"), 1 / (walk.claims.mean + walk.income.mean)
        return self.plan.add(LeadingRoot(name, why, equation, "left", walk.claims.decay, scale, sp.S.Zero))

    @cached_property
    def escape(self) -> sp.Expr:
        """kappa: one less the discounted probability of coming back to a level before falling below it."""
        if self.skips_inner:
            own, other, count = self.walk.claims, self.walk.income, self.outer_count
            roots = product(-self.outer, Axis.LEFT_ROOT) if count else 1
            why = (
                "The Lundberg equation for large s fixes the constant in its factor with the roots outside the circle."
            )
        else:
            own, other, count = self.walk.income, self.walk.claims, self.inner_count
            roots = product(-self.inner, Axis.RIGHT_ROOT) if count else 1
            why = "The Lundberg equation at s = 0 fixes the constant in its factor with the roots inside the circle."
        top = own.degree + len(own.geometric)
        limit = sp.Mul(*(-ratio for _, ratio in own.geometric)) if count == len(own.geometric) else 0
        if top - other.least == count:
            limit -= self.discount * other.least_mass * own.numerator.get(top, 0)
        return self.plan.let("kappa", limit / roots, why)

    @property
    def scale(self) -> sp.Expr:
        """v / kappa."""
        return self.discount / self.escape

    @cached_property
    def rise_weights(self) -> sp.Expr:
        """c: the rises are b(i) = the sum of c * rho**i, plus `first_rises`.

        b(i) v / kappa is the discounted number of claims that meet a surplus i above the start and the least income,
        before the surplus first falls below the start.
        """
        income, root = self.walk.income, self.inner
        numerator = sp.Add(*(mass * root ** (income.least - power) for power, mass in income.numerator.items()))
        why = "Partial fractions at the inner roots give the heights that the surplus visits before it first falls."
        return self.plan.let("c", numerator / _gaps(self.inner), why)

    @cached_property
    def first_rises(self) -> dict[int, sp.Expr]:
        """By i: what the polynomial part of the generating function of the rises adds to b(i)."""
        income = self.walk.income
        numerator = {power - income.least: mass for power, mass in income.numerator.items()}
        if not self.inner_count:
            return numerator

        def part(place: int) -> sp.Expr:
            later = sp.Add(*(mass * self.inner ** (place - k) for k, mass in numerator.items() if exceeds(k, place)))
            why = "The partial fractions leave this polynomial part."
            return self.plan.let(f"P_{place}", -total(later / _gaps(self.inner), Axis.RIGHT_ROOT), why)

        count = [*numerator][-1] - self.inner_count + 1
        return {place: part(place) for place in range(0 if is_free(count) else count)}

    def rises_at(self, ratio: sp.Expr) -> sp.Expr:
        """The sum of b(i) ratio**i, over kappa. The ascending factor is the equation over that of the outer roots."""
        claims, income = self.walk.claims, self.walk.income.generating_function(ratio)
        power = [*claims.numerator][-1]
        above, below = (
            sp.expand(ratio**power * each)
            for each in (polynomial(claims.numerator.items(), 1 / ratio), claims.denominator(1 / ratio))
        )
        descending = product(ratio - self.outer, Axis.LEFT_ROOT) * ratio ** (power - self.outer_count)
        return income * descending / (below - self.discount * income * above) / ratio**self.walk.income.least

    @property
    def has_few_rises(self) -> bool:
        """Whether `listed_rises` applies, and is short."""
        return self.walk.income.is_finite and self.walk.claims.is_finite and self.outer_count <= _MAX_LISTED

    def listed_rises(self) -> dict[int, sp.Expr]:
        """By i: b(i) from the outer roots alone, for all heights from which a claim can end at or below the start.

        With p the masses of a period's gain, the ascending ladder heights have the masses L(i) = v * sum over k of
        h(k) p(i + k), and b(i) = g(i) + the sum over l >= 1 of L(l) b(i - l) / kappa.
        """
        walk, plan, gains = self.walk, self.plan, defaultdict(list)
        for income, chance in walk.income.atoms:
            for claim, mass in walk.claims.atoms:
                gains[income - claim].append(chance * mass)
        rises, ladder = [walk.income.least_mass], {}
        for height in range(1, self.outer_count + walk.least_surplus):
            above = [(gain - height, sp.Add(*gains[gain])) for gain in sorted(gains) if gain >= height]
            reached = total(self.fall_weights * polynomial(above, self.outer), Axis.LEFT_ROOT)
            ladder[height] = plan.let(f"L_{height}", self.discount * reached, WHY_LADDER)
            later = sp.Add(*(mass * rises[height - step] for step, mass in ladder.items())) / self.escape
            rises.append(plan.let(f"b_{height}", walk.income.mass(walk.income.least + height) + later, WHY_RISES))
        return dict(enumerate(rises))

    @cached_property
    def fall_weights(self) -> sp.Expr:
        """A: h(k), the discounted probability of a record low k >= 1 below the start, is the sum of A * r**k."""
        root = self.outer
        why = "Partial fractions at the outer roots give the depths at which the surplus sets a new low."
        return self.plan.let("A", self.walk.claims.denominator(1 / root) / _gaps(root), why)

    @cached_property
    def first_fall(self) -> sp.Expr:
        """What that sum lacks at k = 0, where h is 1."""
        if self.outer_count != len(self.walk.claims.geometric):
            return sp.S.Zero
        why = "The partial fractions at the outer roots leave this constant."
        return self.plan.let("A_0", 1 - total(self.fall_weights, Axis.LEFT_ROOT), why)

    def _mapped_roots(self, label: str, axis: str, count: int, where: str, side: _Side) -> PlanSymbol:
        """The roots on one side in the variable of `moebius`, where the search for continuous time finds them."""
        why = (
            f"The Lundberg equation has {counted_roots(count)} {where} the unit circle. With (1 - s)/(1 + s) in the "
            f"place of s, that side becomes the {side} half-plane."
        )
        return self.plan.add(
            Roots(self.plan.name(label, axis if exceeds(count, 1) else ""), why, self._equation(side), side)
        )

    def _count(self, side: str, law: str, where: str, advice: str) -> int:
        if is_free(count := self.counts[side]):
            return count  # type: ignore[return-value]
        if count == math.inf:
            raise Unsupported(
                f"This needs the roots {where} the unit circle, which are finitely many only if the generating "
                f"function of the {law} is rational. {advice}"
            )
        if count > MAX_ROOTS:
            raise TooLarge(
                f"The Lundberg equation has {count} roots {where} the unit circle, one for each unit of the {law}, "
                f"past the limit of {MAX_ROOTS}. Use a larger unit of money."
            )
        return int(count)

    def _equation(self, side: _Side) -> Equation:
        """The equation for the search on one side. It seeks both sides if the roots are few, which is more robust.

        It also does for many outer roots, whose search the inner ones would otherwise disturb.
        """
        walk, discount = self.walk, self.discount
        seeks_all = self.has_at_most(MAX_ROOTS if side == "left" and self.outer_count > FEW_ROOTS else FEW_ROOTS)
        sides = {"right": (walk.income, walk.claims, discount, 1), "left": (walk.claims, walk.income, discount, -1)}
        parts = [_side(*arguments) for name, arguments in sides.items() if seeks_all or name == side]
        poles, circles, weights = (tuple(chain(*lists)) for lists in zip(*parts))
        if not seeks_all and side == "left":
            # The search trades a root at 0 for one opposite the first centre. Here that would lead it astray.
            circles = (SeedCircle(sp.S.Zero, sp.S.Zero, 0), *circles)
        return Equation(
            matrix=((1 - step_transform(walk, discount, moebius(s), moebius(-s)),),),
            perturbation=((sp.Add(PERTURBATION, *weights),),),
            poles=poles,
            rings=circles,
            right_count=self.inner_count if seeks_all or side == "right" else 0,
            zeros=2 if seeks_all and is_nearly_level(walk) == sp.true else 1,
            shift=1 - discount,
            domain="plane" if seeks_all else side,
            side_of_zero=sp.S.One if seeks_all else walk.drift,
            chart=moebius(s),
        )


def _root_count(own: LatticeLaw, other: LatticeLaw) -> float:
    """The number of roots on the side where the law `own` has its poles; inf unless that law is rational."""
    if not own.is_rational or (is_free(other.least) and own.degree):
        return math.inf
    return len(own.geometric) + _excess(own, other)


def _excess(own: LatticeLaw, other: LatticeLaw) -> int:
    """By how much the largest atom of one law exceeds the least amount of the other, if at all."""
    if is_free(own.degree):
        return own.degree - other.least
    return max(own.degree - other.least, 0) if own.degree else 0


def _side(
    own: LatticeLaw, other: LatticeLaw, discount: sp.Expr, sign: int
) -> tuple[list[tuple[sp.Expr, int]], list[SeedCircle], list[sp.Expr]]:
    """The poles on one side, the seed circles for its roots, and small weights that keep a pole from cancelling."""
    poles = [(sign * moebius(ratio), 1) for _, ratio in own.geometric]
    circles = [SeedCircle(ratio**sign, (1 - ratio) * ratio ** min(sign, 0) / 2, 1) for _, ratio in own.geometric]
    weights = [PERTURBATION / (1 - s / pole) for pole, _ in poles]
    if order := _excess(own, other):
        poles.append((sp.Integer(sign), order))
        # The product of the roots is about the coefficient of the highest power.
        size = sp.Abs(discount * own.atoms[-1][1] * other.least_mass, evaluate=False)
        radius = sp.exp(sign * sp.log(size, evaluate=False) / order, evaluate=False)
        circles.append(SeedCircle(sp.S.Zero, radius, order))
    return poles, circles, weights


def _gaps(root: PlanSymbol) -> sp.Expr:
    """The denominator of the partial fraction at each root."""
    return product_over_others(root, lambda other: 1 - other / root)
