"""The compound binomial model with any claims, any law of the premiums or any constant premium, and any penalty."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

import ruinsym as rs
from paper_checks import compound_binomial as paper
from paper_checks.compound_binomial import U, degenerate_premiums, difference_equation, geometric_claims
from paper_checks.framework import Comparisons, Statement
from paper_checks.general.declarations import V, binomial, binomial_d, binomial_geometric, d, s1, w, w1
from paper_checks.general.theorem import Case, Theorems, TransformOf, beside, row_of
from paper_checks.markov_chain import geometric
from ruinsym import u, x


def masses(table: Mapping[int, float]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda at: sum(mass * (at == amount) for amount, mass in table.items())


def case(name: str, model: object, claims: Mapping[int, float], penalty: Callable) -> Case:
    numbers = {"p_1": paper.P1, "p_2": paper.P2, "V": paper.V, "d": paper.D, "alpha": paper.RHO, "s_1": paper.S}
    m = model.gerber_shiu(penalty(rs.x, rs.y), paper.V)
    return Case(name, model, numbers | {"f": masses(claims), "g": masses(paper.PREMIUMS), "w": penalty, "m": m})


@cache
def listed() -> Case:
    model = paper.model(rs.Discrete(paper.CLAIMS), rs.Discrete(paper.PREMIUMS))
    return case("listed claims and premiums", model, paper.CLAIMS, lambda x, y: (1 + x) * y)


@cache
def fixed() -> Case:
    return case("d = 3", paper.fixed_premium(), paper.CLAIMS, lambda x, y: (1 + x) * y)


@cache
def of_geometric() -> Case:
    return case("geometric claims", paper.random_premiums(), geometric(1 - paper.RHO), lambda x, y: paper.S**x * y)


def counted(count: object) -> Comparisons:
    yield Statement("the count is d", count == d)
    yield row_of(fixed(), degenerate_premiums, "Lemma 1")


theorems = Theorems()
add = theorems.add

add(
    "(4)",
    lambda: binomial.integro_differential_equation(w, V)["ordinary"],
    beside(listed, difference_equation, "(4), with", u=U),
)
add("(10)", lambda: binomial.renewal_equation(w, V), beside(of_geometric, geometric_claims, "(10)", u=U))
add(
    "(11), (14) and (15)",
    lambda: binomial_geometric.gerber_shiu(s1**x * w1, V),
    beside(lambda: of_geometric().with_values(w=lambda y: y), geometric_claims, "(11)", u=U),
)
add("(19)", lambda: TransformOf(binomial_d.gerber_shiu(w, V)), beside(fixed, degenerate_premiums, "(19)", s=0.4))
add("Lemma 1", lambda: binomial_d.lundberg_roots(V).right_count, counted)
add("Theorem 2", lambda: binomial_d.renewal_equation(w, V), beside(fixed, degenerate_premiums, "(21), the", u=U))
add(
    "The compound geometric tail",
    lambda: binomial_d.ruin_time_transform(V),
    beside(fixed, degenerate_premiums, "psi_v(u)", u=U),
)
add("psi_v(0)", lambda: binomial_d.ruin_time_transform(V).subs(u, 0), beside(fixed, degenerate_premiums, "psi_v(0)"))
