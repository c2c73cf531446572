"""Erlang(2) waits, and claims from a mixture whose weights depend on the wait."""

from functools import cache, partial

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Values, convolution, decay
from paper_checks.common import PENALTY, Model, S, U, at_s, coefficients
from paper_checks.framework import AT_OUR_ROOTS, Comparisons, Paper, Result, Statement
from paper_checks.one_state import TwoTerms, constants, table_1
from paper_checks.printed import erlang2_mixture as printed

paper = Paper("On an Erlang(2) risk model with dependence between interclaim arrivals and claim sizes")

BETA, RATE_1, RATE_2, C = 2, 3, 1, 1.5
LAMBDA = sp.Symbol("lambda")


def claims(lam: Values) -> rs.Mixture:
    weight = sp.exp(-lam * rs.t)
    return rs.Mixture([(weight, rs.Exponential(rate=RATE_1)), (1 - weight, rs.Exponential(rate=RATE_2))])


def erlang(lam: Values) -> Model:
    return rs.SparreAndersen(waits=rs.Erlang(2, rate=BETA), claims=claims(lam), premium=C)


def poisson(lam: Values) -> Model:
    """The paper's model for comparison. Its claims come twice as often as the Erlang model's."""
    return rs.CramerLundberg(rate=BETA, claims=claims(lam), premium=C)


class Setting(TwoTerms):
    def __init__(self, lam: float, delta: float) -> None:
        self.lam, self.delta, self.model = lam, delta, erlang(lam)
        self.parts = RATE_1 * decay(RATE_1), RATE_2 * decay(RATE_2)

    def squares(self, s: Values) -> tuple[Values, Values]:
        return (s - (self.delta + BETA) / C) ** 2, (s - (self.delta + self.lam + BETA) / C) ** 2

    def h1(self, s: Values) -> Values:
        """(19)."""
        near, far = self.squares(s)
        return near * far

    def b(self, s: Values) -> tuple[Values, Values]:
        """The factors of f^_1 and f^_2 in (20)."""
        near, far = self.squares(s)
        return (BETA / C) ** 2 * near, (BETA / C) ** 2 * (far - near)


@cache
def setting(delta: float = 0.05) -> Setting:
    return Setting(0.5, delta)


@paper.check("Sections 3 and 4")
def transform() -> Comparisons:
    p = setting()
    (f1, f2), (near, far) = p.parts, p.squares(S)
    first, rest, below = near * f1.hat(S), (far - near) * f2.hat(S), C**2 * near * far
    ours = at_s(p.model.lundberg_equation(delta=p.delta).lhs)
    theirs, misprinted = BETA**2 * (first + rest) / below, (BETA**2 * first + rest) / below
    yield Result("(7), Lundberg's equation, which lacks a bracket", theirs, ours, misprinted)
    yield Result("Proposition 1, the number of roots on the right", 4, np.sum(p.rho.real > 0))
    yield Statement("Proposition 2: 0, and 3 more", setting(0).rho[0] == 0 and len(setting(0).rho) == 4)
    tails = f1.T(0), f2.T(0)
    yield Result("Theorem 1, (18), for the penalty 1", p.transform(tails, S), at_s(p.m_tau.transform))
    ours = at_s(p.model.gerber_shiu(PENALTY, delta=p.delta).transform)
    yield Result("Theorem 1, with the penalty that (11) omits", p.transform(p.gammas, S), ours, p.transform(tails, S))


@paper.check("Section 5")
def renewal_equation() -> Comparisons:
    p = setting()
    m, ours = p.model.gerber_shiu(PENALTY, delta=p.delta), p.model.renewal_equation(PENALTY, delta=p.delta)
    G_hat, zeta_hat = (p.T_hat(partial(p.combined, pair), S) for pair in (p.gammas, p.parts))
    yield Result("Proposition 3, (22)", G_hat / (1 - zeta_hat), at_s(m.transform))
    zeta = p.T(p.parts)
    weight = zeta.hat(0)
    yield Result("Proposition 4, the ladder-height density", zeta(U) / weight, ours.ladder_density(U))
    yield Result("Proposition 4, the weight: m_tau(0), not m_delta(0)", weight, float(ours.weight), m(0))
    cubic = np.polynomial.Polynomial.fit(U, p.beta2(p.gammas, U).real, 3)
    yield Result("Proposition 4, G: of beta_1, not beta_2", G_hat, at_s(ours.forcing.transform), p.T_hat(cubic, S))
    yield Result("Proposition 4, the equation", convolution(m, zeta, U) + p.T(p.gammas)(U), m(U))
    inflow, tail = convolution(p.m_tau, zeta, U), zeta.T(0)(U)
    yield Result(
        "Proposition 5, whose second line has zeta for theta", inflow + tail, p.m_tau(U), inflow + weight * tail
    )


@paper.check("Section 6")
def exponential_claims() -> Comparisons:
    p = setting()
    lam, (near, far) = p.lam, (C**2 * square for square in p.squares(S))

    def Q(last: float) -> np.ndarray:
        cross = BETA**2 * RATE_2 * (RATE_1 + S) * (-2 * C * S * lam + lam**2 + 2 * lam * (last + BETA))
        return (RATE_2 + S) * near * ((RATE_1 + S) * far - BETA**2 * RATE_1) - cross

    factored = C**4 * np.prod(S[:, None] + p.R, axis=1) * p.pi(S)
    yield Result(f"Q, with lambda for delta, against (30) {AT_OUR_ROOTS}", Q(p.delta), factored, misprinted=Q(lam))
    yield Result("the degree of Q", 6, len(p.rho) + len(p.R), misprinted=4)
    yield Result("m_tau(0)", 1 - p.R.prod() / (RATE_1 * RATE_2), p.m_tau(0))
    xi = p.two_weights(RATE_1, RATE_2)
    yield Result("(32): xi_2 has the wrong sign", xi, coefficients(p.m_tau), misprinted=xi * [1, -1])
    yield Result("(32), with that sign put right", xi @ np.exp(-p.R[:, None] * U), p.m_tau(U))


@paper.check("Section 6.1, psi(u) = C_1 exp(-R_1 u) + C_2 exp(-R_2 u)")
def psi() -> Comparisons:
    return constants(printed.PSI, "lambda", lambda lam: erlang(lam).ruin_probability())


@paper.check("Section 6.1, psi_P(u), with Poisson arrivals")
def psi_poisson() -> Comparisons:
    return constants(printed.PSI_POISSON, "lambda", lambda lam: poisson(lam).ruin_probability())


@paper.check("Table 1")
def table() -> Comparisons:
    return table_1(printed.TABLE_1, "lambda", erlang(LAMBDA), poisson(LAMBDA))


@paper.check("Section 6.2, m_tau(u) at delta = 0.05")
def m_tau() -> Comparisons:
    return constants(printed.M_TAU, "lambda", lambda lam: erlang(lam).ruin_time_transform(0.05))
