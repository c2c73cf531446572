"""Delayed renewal models with any joint densities of a wait and its claim, and a penalty in four variables."""

from functools import cache, partial

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks import delayed_renewal as paper
from paper_checks.common import U
from paper_checks.delayed_renewal import after_the_last_claim, exponential_claims, first_drop, last_ladder
from paper_checks.general.declarations import (
    c,
    delayed,
    delayed_exp,
    delta,
    ordinary,
    ordinary_exp,
    quake,
    s1,
    s2,
    s3,
    s4,
    w3,
    w4,
)
from paper_checks.general.reading import of_laws
from paper_checks.general.theorem import SERIES, Case, Reading, Theorems, beside
from paper_checks.printed import earthquake as reference
from ruinsym import v, x, y, z


@cache
def earthquake() -> Case:
    densities = {"p": partial(paper.joint, "ordinary"), "p_1": partial(paper.joint, "delayed")}
    model, penalty = paper.earthquake("ordinary"), sp.lambdify((x, y, z, v), paper.PENALTY)
    functions = {"w": penalty, "m": model.gerber_shiu(paper.PENALTY, paper.DELTA)}
    return Case("the earthquakes", model, {"c": paper.C, "delta": paper.DELTA} | densities | functions)


def without_penalty() -> Case:
    return earthquake().with_values(m=paper.G("ordinary"))


def without_z() -> Case:
    return earthquake().with_values(w=sp.lambdify((x, y, v), paper.PENALTY.subs(z, 0)))


@cache
def exponential() -> Case:
    waits = {"k": rs.Erlang(2, rate=2), "k_1": rs.Exponential(rate=3)}
    model = rs.SparreAndersen(waits=waits["k"], claims=rs.Exponential(rate=1.25), premium=1.5)
    rates = {"s_1": paper.S1, "s_2": paper.S2, "s_3": paper.S3, "s_4": paper.S4}
    laws = of_laws(**waits, f=model.claims)
    laws |= {"p": lambda t, x: laws["k"](t) * laws["f"](x), "p_1": lambda t, x: laws["k_1"](t) * laws["f"](x)}
    return Case("Erlang(2) waits", model, {"beta": 1.25, "c": 1.5, "delta": paper.DELTA} | rates | laws)


def of_path(label: str, **more: float) -> Reading:
    return beside(earthquake, paper.four_variables, label, SERIES, u=1.5, x=[2.5, 4], y=0.5, **more)


theorems = Theorems()
add = theorems.add

add("Proposition 1", lambda: delayed.renewal_equation(w4, delta), beside(earthquake, first_drop, "Prop", SERIES, u=1))
add("(16)", lambda: delayed.renewal_equation(1, delta), beside(without_penalty, first_drop, "(16)", SERIES, u=U))
add("Corollary 1", lambda: delayed.pre_ruin_density(delta)[True, True], of_path("case 1(a)"))
add("Corollary 1", lambda: delayed.pre_ruin_density(delta)[True, False], of_path("case 1(b)", v=2))
add("Corollary 1", lambda: delayed.pre_ruin_density(delta)[False, True], of_path("cases 2(a)", z=0.75))
add("Corollary 1", lambda: delayed.pre_ruin_density(delta)[False, False], of_path("cases 2(b)", z=0.75, v=2))
add(
    "Corollary 2",
    lambda: delayed.visit_density(delta),
    beside(earthquake, after_the_last_claim, "(21)", SERIES, u=0.5, v=[0.25, 2]),
)
add(
    "Corollary 3",
    lambda: delayed.gerber_shiu(w3, delta),
    beside(without_z, after_the_last_claim, "(30)", SERIES, u=0.5),
)
add(
    "The last wait",
    lambda: delayed.last_wait_density(given_ruin=True),
    beside(earthquake, after_the_last_claim, "the last wait", SERIES, u=0.5, t=U),
)
add(
    "(31)",
    lambda: delayed.last_ladder_density(delta),
    beside(earthquake, last_ladder, "delayed, y < u", SERIES, u=1.5, y=U[:2]),
    beside(earthquake, last_ladder, "delayed, y > u", SERIES, u=1.5, y=U[2:]),
)
add(
    "(32) to (34), and (46)",
    lambda: ordinary_exp.gerber_shiu(sp.exp(-s1 * x - s2 * y - s3 * z - s4 * v), delta),
    beside(exponential, exponential_claims, "(46)", u=U),
)
add(
    "(32) to (34), and (46)",
    lambda: delayed_exp.gerber_shiu(sp.exp(-s1 * x - s2 * y - s3 * z - s4 * v), delta),
    beside(exponential, exponential_claims, "(32)", u=U),
)
add(
    "(32) to (34), and (46)",
    lambda: delayed_exp.gerber_shiu(sp.exp(-s1 * (x - v) / c)),
    beside(lambda: exponential().with_values(s_1=0.75), exponential_claims, "(34)", u=U),
)
add("(35) and (38)", lambda: ordinary.lundberg_bound(delta), beside(exponential, exponential_claims, "(35)", u=U))
add(
    "(35) and (38)",
    lambda: delayed.ruin_time_transform(delta).asymptotic(),
    beside(exponential, exponential_claims, "(38)", SERIES, u=U),
)
add(
    "Section 4.1",
    lambda: quake.ruin_probability(),
    beside(earthquake, paper.earthquake_example, "delayed: psi(u)", u=np.transpose(reference.PSI["delayed"])[0]),
)
add(
    "Figure 2",
    lambda: 1 - quake.last_ladder_cdf(given_ruin=True),
    beside(
        earthquake,
        paper.earthquake_example,
        "delayed: survival function of the last ladder",
        **dict(zip("uy", np.transpose(reference.LAST_LADDER["delayed"]))),
    ),
)
add("(56)", lambda: delayed_exp.ruin_time_transform(delta), beside(exponential, exponential_claims, "(56)", u=U))
