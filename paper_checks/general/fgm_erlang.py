"""Erlang(n) waits with an FGM copula, for any n, any claims and any penalty."""

from collections.abc import Callable
from functools import cache

import numpy as np

from paper_checks import fgm_erlang as paper
from paper_checks.common import PENALTY, S, U, law, penalty
from paper_checks.fgm_erlang import Y, laws_at_ruin, no_initial_surplus, renewal_equation, transform
from paper_checks.framework import Comparisons, Statement
from paper_checks.general.declarations import delta, fgm, fgm_example, fgm_exp, fgm_poisson, n, w
from paper_checks.general.reading import of_laws
from paper_checks.general.theorem import SERIES, Case, Reading, Theorems, TransformOf, along, beside, in_table
from paper_checks.printed import fgm_erlang as printed
from ruinsym import u


@cache
def orders() -> list[Case]:
    cases = []
    for order, claims in paper.CLAIMS.items():
        p = paper.setting(order)
        numbers = {"n": order, "lambda": p.lam, "theta": p.theta, "c": paper.C, "delta": p.delta, "alpha": 1}
        m = p.model.gerber_shiu(PENALTY, p.delta)
        cases.append(Case(f"n = {order}", p.model, numbers | of_laws(f=law(claims)) | {"w": penalty, "m": m}, (p,)))
    return cases


def exponential() -> Case:
    case = orders()[1]
    return Case(case.name, case.model, case.given)


def erlang(theta: float) -> Case:
    return Case(f"theta = {theta:g}", paper.erlang(theta), {"theta": theta, "delta": 0.05})


def poisson(theta: float) -> Case:
    return Case(f"theta = {theta:g}", paper.poisson(theta), {"theta": theta, "delta": 0})


def counted(discount: float) -> Reading:
    def reading(count: object) -> Comparisons:
        yield Statement("the count is 3n - 1", count == 3 * n - 1)
        for order in paper.CLAIMS:
            p = paper.setting(order, discount)
            holds = np.allclose(p.lundberg(p.rho), 0) and np.sum(p.rho.real > 0) == 3 * order - 1 - (discount == 0)
            yield Statement(f"as many roots solve (24)'s denominator; n = {order}", bool(holds))

    return reading


theorems = Theorems()
add = theorems.add

add("(11)", lambda: fgm.lundberg_equation(delta), beside(orders, transform, "(11)", s=S))
add("Proposition 1", lambda: fgm.lundberg_roots(delta).right_count, counted(0.05))
add("Proposition 2", lambda: fgm.lundberg_roots().right_count, counted(0))
add("Theorem 1", lambda: TransformOf(fgm.gerber_shiu(w, delta)), beside(orders, transform, "Theorem 1", s=S))
add("Section 5", lambda: fgm.gerber_shiu(w, delta).subs(u, 0), beside(orders, no_initial_surplus, "(28)"))
add("Section 5", lambda: fgm.joint_density(delta).subs(u, 0), beside(orders, no_initial_surplus, "(36)", x=U, y=Y))
add("Section 5", lambda: fgm.ruin_time_transform(delta).subs(u, 0), beside(orders, no_initial_surplus, "(45)"))
add("Section 5", lambda: fgm.ruin_probability().subs(u, 0), beside(orders, no_initial_surplus, "psi(0)"))
add("Proposition 3", lambda: fgm.renewal_equation(w, delta), beside(orders, renewal_equation, "Proposition 5", u=U))
add(
    "Proposition 3",
    lambda: TransformOf(fgm.renewal_equation(w, delta).forcing),
    beside(orders, renewal_equation, "(52)", s=S),
)
add(
    "Proposition 4, the equation",
    lambda: fgm.renewal_equation(1, delta),
    beside(
        lambda: [case.with_values(m=case.arguments[0].m_tau) for case in orders()],
        renewal_equation,
        "Proposition 4, (56)",
        u=U,
    ),
)
add(
    "Proposition 4, the series",
    lambda: fgm.ruin_time_transform(delta),
    beside(orders, renewal_equation, "Proposition 4, the compound", SERIES, u=U),
)
add("Proposition 5", lambda: fgm.gerber_shiu(w, delta), beside(orders, renewal_equation, "Proposition 5", SERIES, u=U))


def in_section_7(label: str, cases: Callable[[], list[Case]] = orders, **at: float) -> Reading:
    return beside(cases, laws_at_ruin, f"Proposition {label}", SERIES, **at)


add(
    "Proposition 6",
    lambda: fgm.joint_cdf(delta),
    in_section_7("6, u < x", u=1, x=2, y=Y),
    # Terms as large as exp(rho u) cancel here, as in the paper. At n = 3 that takes more digits than the reader has.
    in_section_7("6, x <= u", lambda: orders()[:2], u=2, x=1, y=Y),
)
add(
    "Proposition 7",
    lambda: fgm.joint_density(delta),
    in_section_7("7, u < x", u=1, x=2, y=Y),
    in_section_7("7, x <= u", u=2, x=1, y=Y),
)
add(
    "Proposition 8",
    lambda: fgm.surplus_density(delta),
    in_section_7("8, u < x", u=1, x=2),
    in_section_7("8, x <= u", u=2, x=1),
)
add("(67)", lambda: fgm_exp.ruin_time_transform(delta), beside(exponential, paper.exponential_claims, "(67)", u=U))
add(
    "Section 8, the joint density",
    lambda: fgm_exp.joint_density(delta),
    beside(exponential, paper.exponential_claims, "the joint density, u < x", u=1, x=2, y=Y),
    beside(exponential, paper.exponential_claims, "the joint density, x <= u", u=2, x=1, y=Y),
)
add("Section 8.1", lambda: fgm_example.ruin_probability(), along(printed.PSI, erlang, U))
add("Table 1", lambda: fgm_example.ruin_probability(), in_table(printed.TABLE_1, erlang))
add("Figure 1", lambda: fgm_poisson.ruin_probability(), along(printed.PSI_POISSON, poisson, U))
add("Figure 2", lambda: fgm_example.ruin_probability(), along(printed.PSI, erlang, 5 * U))
dependent = {theta: row for theta, row in printed.M_TAU.items() if theta != "0"}  # at 0, R_2 is no root
add("Figure 3", lambda: fgm_example.ruin_time_transform(delta), along(dependent, erlang, U))
