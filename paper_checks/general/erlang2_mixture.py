"""Erlang(2) waits, and claims from a mixture of any two laws whose weights depend on the wait."""

from functools import cache

import numpy as np

from paper_checks import erlang2_mixture as paper
from paper_checks.common import PENALTY, S, U, law, penalty
from paper_checks.erlang2_mixture import exponential_claims, renewal_equation, transform
from paper_checks.framework import Comparisons, Statement
from paper_checks.general.declarations import delta, mix, mix_example, mix_exp, mix_poisson, w
from paper_checks.general.reading import of_laws
from paper_checks.general.theorem import SERIES, Case, Reading, Theorems, TransformOf, along, beside, in_table
from paper_checks.printed import erlang2_mixture as printed
from ruinsym import u


@cache
def case() -> Case:
    p = paper.setting()
    numbers = {"beta": paper.BETA, "lambda": p.lam, "c": paper.C, "delta": p.delta}
    numbers |= {"lambda_1": paper.RATE_1, "lambda_2": paper.RATE_2}
    laws = of_laws(f_1=law(p.parts[0]), f_2=law(p.parts[1]))
    return Case("exponential claims", p.model, numbers | laws | {"w": penalty})


def erlang(lam: float) -> Case:
    return Case(f"lambda = {lam:g}", paper.erlang(lam), {"lambda": lam, "delta": 0.05})


def poisson(lam: float) -> Case:
    return Case(f"lambda = {lam:g}", paper.poisson(lam), {"lambda": lam, "delta": 0})


def counted(discount: float) -> Reading:
    def reading(count: int) -> Comparisons:
        p = paper.setting(discount)
        holds = np.allclose(p.lundberg(p.rho), 0) and np.sum(p.rho.real > 0) == count - (discount == 0)
        yield Statement("4 roots solve (19) = (20)", bool(holds and count == 4))

    return reading


def with_m() -> Case:
    return case().with_values(m=paper.setting().model.gerber_shiu(PENALTY, paper.setting().delta))


theorems = Theorems()
add = theorems.add

add("(7)", lambda: mix.lundberg_equation(delta), beside(case, transform, "(7)", s=S))
add("Proposition 1", lambda: mix.lundberg_roots(delta).right_count, counted(0.05))
add("Proposition 2", lambda: mix.lundberg_roots().right_count, counted(0))
add("Theorem 1", lambda: TransformOf(mix.gerber_shiu(w, delta)), beside(case, transform, "Theorem 1, with", s=S))
add(
    "Proposition 3",
    lambda: TransformOf(mix.renewal_equation(w, delta).forcing),
    beside(case, renewal_equation, "Proposition 4, G", s=S),
)
add(
    "Proposition 4",
    lambda: mix.renewal_equation(w, delta),
    beside(with_m, renewal_equation, "Proposition 4, the eq", u=U),
)
add(
    "Proposition 5",
    lambda: mix.ruin_time_transform(delta),
    beside(case, renewal_equation, "Proposition 5", SERIES, u=U),
)
add("(32)", lambda: mix_exp.ruin_time_transform(delta), beside(case, exponential_claims, "(32), with", u=U))
add("Section 6", lambda: mix_exp.ruin_time_transform(delta).subs(u, 0), beside(case, exponential_claims, "m_tau(0)"))
add("Table 1", lambda: mix_example.ruin_probability(), in_table(printed.TABLE_1, erlang))
add("Figure 1", lambda: mix_poisson.ruin_probability(), along(printed.PSI_POISSON, poisson, U))
add("Figure 2", lambda: mix_example.ruin_probability(), along(printed.PSI, erlang, U))
add("Figure 3", lambda: mix_example.ruin_time_transform(delta), along(printed.M_TAU, erlang, U))
