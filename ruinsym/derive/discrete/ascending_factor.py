"""The rises b of a walk from the roots outside the unit circle, for a walk that has far more inside it.

With p the masses of a period's gain and h the falls, the ascending ladder heights have the masses
L(i) = v * sum over k of h(k) p(i + k), and b(i) = g(i) + the sum over l >= 1 of L(l) b(i - l) / kappa.
"""

from collections import defaultdict

import sympy as sp

from ...algebra.indexed import PlanSymbol, total
from ...algebra.polynomial import polynomial
from ...plan.recurrences import INDEX, Entry, Recursion, Sequence, correlated
from .lundberg import WienerHopf

_MAX_LISTED = 32  # listing costs their square in terms, and spares tables as long as the largest income

_LADDER = "By time reversal, the surplus first returns to its start or above it by a period's gain from a record low."
_RISES = "Records above the start, and then a period's income, give the heights that claims meet before the first fall."


def has_few_rises(factors: WienerHopf) -> bool:
    return factors.walk.income.is_finite and factors.walk.claims.is_finite and factors.outer_count <= _MAX_LISTED


def listed_rises(factors: WienerHopf) -> dict[int, sp.Expr]:
    """The rises up to the greatest height from which a claim can end at or below the start."""
    walk, plan, gains = factors.walk, factors.plan, defaultdict(list)
    for income, chance in walk.income.atoms:
        for claim, mass in walk.claims.atoms:
            gains[income - claim].append(chance * mass)
    rises, ladder = [walk.income.least_mass], {}
    for height in range(1, factors.outer_count + walk.least_surplus):
        above = [(gain - height, sp.Add(*gains[gain])) for gain in sorted(gains) if gain >= height]
        reached = total(factors.fall_weights * polynomial(above, factors.outer), "j")
        ladder[height] = plan.let(f"L_{height}", factors.discount * reached, _LADDER)
        later = sp.Add(*(mass * rises[height - step] for step, mass in ladder.items())) / factors.escape
        rises.append(plan.let(f"b_{height}", walk.income.mass(walk.income.least + height) + later, _RISES))
    return dict(enumerate(rises))


def all_rises(factors: WienerHopf, income: PlanSymbol, claims: PlanSymbol) -> PlanSymbol:
    """As a sequence, from those of the masses of the income and the claims."""
    plan, law = factors.plan, factors.walk.income
    why = "These are the masses of a period's gain, where it is not negative."
    gains = plan.add(Sequence(plan.name("p"), why, correlated(claims, income), law.length))
    term, first = sp.S.Zero, sp.S.One
    if factors.outer_count:
        term, first = total(factors.fall_weights * factors.outer**INDEX, "j"), factors.first_fall
    why = "These weigh the depths at which the surplus sets a new low."
    falls = plan.add(Sequence(plan.name("h"), why, term, None, ((0, first),) * (first != 0)))
    term = sp.Piecewise((factors.discount / factors.escape * correlated(falls, gains), INDEX >= 1), (0, True))
    ladder = plan.add(Sequence(plan.name("L"), _LADDER, term, law.length))
    return plan.add(Recursion(plan.name("b"), _RISES, Entry(income, INDEX + law.least), ladder))
