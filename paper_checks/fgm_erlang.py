"""Erlang(n) waits that depend on the claims through an FGM copula."""

from collections.abc import Callable
from functools import cache, cached_property
from math import comb

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Exponentials, Values, compound_geometric_tail, convolution, decay, gaps, integral
from paper_checks.common import DELTA, PENALTY, Model, S, U, at_s, coefficients, law
from paper_checks.framework import AT_OUR_ROOTS, Check, Comparisons, Paper, Result, Statement
from paper_checks.one_state import TwoTerms, constants, table_1
from paper_checks.printed import fgm_erlang as printed

paper = Paper("Chadjiconstantinidis and Vrontos, On a renewal risk process with dependence under an FGM copula")

C, Y = 1.5, 0.5  # the premium, and the deficit at which joint laws are compared
THETA = sp.Symbol("theta")
CLAIMS = {1: 0.75 * decay(3) + 0.75 * decay(1), 2: decay(1), 3: 1.25 * decay(1.25)}  # by the order n of the waits


class Setting(TwoTerms):
    """The paper's formulas for Erlang(n) waits of mean 1."""

    def __init__(self, n: int, theta: float, delta: float) -> None:
        self.n, self.lam, self.theta, self.delta = n, n, theta, delta
        f = CLAIMS[n]
        self.parts = f, 2 * f * f.T(0) - f
        self.model = rs.SparreAndersen(waits=rs.Erlang(n, rate=n), claims=law(f), premium=C, dependence=rs.FGM(theta))

    def poles(self, s: Values) -> tuple[Values, Values]:
        return (self.delta + self.lam) / C - s, (self.delta + 2 * self.lam) / C - s

    def h1(self, s: Values) -> Values:
        """(25)."""
        first, second = self.poles(s)
        return first**self.n * second ** (2 * self.n - 1)

    def b(self, s: Values) -> tuple[Values, Values]:
        """(29) and (30)."""
        n, rate, (first, second) = self.n, self.lam / C, self.poles(s)
        inner = sum(rate**i * comb(n + i - 1, n - 1) * second ** (n - i - 1) for i in range(n))
        return rate**n * second ** (2 * n - 1), self.theta * rate**n * (2 * first**n * inner - second ** (2 * n - 1))

    @cached_property
    def kappa(self) -> complex:
        return 1 / self.T(self.parts).hat(0) - 1

    def by_root(self, pair: tuple[Exponentials, Exponentials], at: float) -> np.ndarray:
        """b_1j g_1(at) + b_2j g_2(at), for each j."""
        return np.array([part(at) for part in pair]) @ self.b_ij

    def Psi(self, u: float) -> np.ndarray:
        """Psi_j(u) of Proposition 6, for each j."""
        growth = integral(lambda t: np.exp(self.rho[:, None] * t) * self.m_tau(u - t), 0, u)
        return self.m_tau(u) + self.rho * growth

    def spread(self, u: float, x: float) -> np.ndarray:
        """The factor of Propositions 7 and 8 that holds u, for each j."""
        reached = np.exp(self.rho * (u - x)) if u < x else self.Psi(u - x)
        return (1 + self.kappa) / self.kappa * (reached - np.exp(-self.rho * x) * self.Psi(u))

    def joint_cdf(self, u: float, x: float, sign: int = 1) -> complex:
        """Proposition 6. The paper has sign = -1."""
        m, kappa, rho = self.m_tau, self.kappa, self.rho
        theta = (1 + kappa) * self.T(self.parts)
        tails = np.array([[part.T(0, r)(x) - part.T(0, r)(x + Y) for r in rho] for part in self.parts])
        weights = (1 + kappa) * np.exp(-rho * x) * (self.b_ij * tails).sum(axis=0)
        if u < x:
            free = (1 + kappa) * (m(u) - m(u + Y)) + integral(lambda t: m(u + Y - t) * theta(t), 0, Y)
            rest = self.Psi(u) - np.exp(sign * rho * u)
        else:
            free = sign * integral(lambda t: m(u - t) * (theta(t) - theta(Y + t)), 0, x)
            rest = self.Psi(u) + np.exp(rho * x) * (m(u - x) - self.Psi(u - x))
        return (free - (1 - theta.T(0)(Y)) * m(u) + weights @ rest) / kappa


OfSetting = Callable[[Setting], Comparisons]


@cache
def setting(n: int, delta: float = 0.05) -> Setting:
    return Setting(n, {1: 0.5, 2: -1, 3: 1}[n], delta)


def for_each_order(part: str) -> Callable[[OfSetting], OfSetting]:
    def register(check: OfSetting) -> OfSetting:
        def bound(n: int) -> Check:
            return lambda: check(setting(n))

        for n in CLAIMS:
            paper.check(f"{part}, for n = {n}")(bound(n))
        return check

    return register


@for_each_order("Sections 3 and 4")
def transform(p: Setting) -> Comparisons:
    n, (f, h), (first, second) = p.n, p.parts, (p.lam / (C * pole) for pole in p.poles(S))
    bracket = 2 * sum(comb(n + i - 1, i) * second ** (n + i) for i in range(n)) - first**n
    equation = p.model.lundberg_equation(delta=p.delta)
    yield Result("(11), Lundberg's equation", f.hat(S) * first**n + p.theta * h.hat(S) * bracket, at_s(equation.lhs))
    yield Result("Proposition 1, the number of roots on the right", 3 * n - 1, np.sum(p.rho.real > 0))
    undiscounted = setting(n, 0).rho
    yield Statement("Proposition 2: 0, and 3n - 2 more", undiscounted[0] == 0 and len(undiscounted) == 3 * n - 1)
    ours = p.model.gerber_shiu(PENALTY, delta=p.delta)
    yield Result("Theorem 1, (24), the transform", p.transform(p.gammas, S), at_s(ours.transform))


@for_each_order("Section 5")
def no_initial_surplus(p: Setting) -> Comparisons:
    n, lam, delta, rho, model = p.n, p.lam, p.delta, p.rho, p.model
    at_zero = np.sum(p.combined(p.gammas, rho) / gaps(-rho))
    yield Result("(28), m(0)", at_zero, model.gerber_shiu(PENALTY, delta=delta)(0))
    joint = [p.by_root(p.parts, x + Y) @ np.exp(-rho * x) for x in U]
    yield Result("(36), the joint density", joint, model.joint_density(delta=delta)(0, U, Y))
    deficit = model.deficit_density(delta=delta)
    ours = integral(lambda y: np.exp(-S[:, None] * y) * deficit(0, y), 0, np.inf)
    # (41) to (43) hold for any roots, so each is put in place of its sum in (40), which only the true roots satisfy.
    sums = (np.array([p.h1(rho) / gaps(-rho), *p.b_ij])[:, None] / (S[:, None] - rho)).sum(axis=2)
    factors = np.array([np.ones_like(S), *(-part.hat(S) for part in p.parts)])

    def in_40(k: int, closed_form: np.ndarray) -> np.ndarray:
        return factors[k] * closed_form + np.delete(factors * sums, k, axis=0).sum(axis=0)

    yield Result("(41), put in (40)", in_40(0, 1 - p.h1(S) / p.pi(S)), ours)
    for k, b in enumerate(p.b(S), start=1):
        right, wrong = in_40(k, -b / p.pi(S)), in_40(k, b / p.pi(S))
        yield Result(f"({41 + k}), whose sign is wrong, put in (40)", right, ours, wrong)
    yield Result("(44), the transform of the deficit", 1 - p.lundberg(S) / p.pi(S), ours)
    gap = (delta + 2 * lam) ** (2 * n - 1) * ((delta + lam) ** n - lam**n) / (C ** (3 * n - 1) * rho.prod())
    yield Result("(45), m_tau(0)", 1 - gap, p.m_tau(0))
    margin = n * C - lam * p.parts[0].T(0).hat(0)
    yield Result("rho_1'(0)", n / margin, model.lundberg_roots(delta=DELTA).right[0].diff(DELTA)(delta=0))
    gap = 2 ** (2 * n - 1) * lam ** (3 * n - 2) * margin / (C ** (3 * n - 1) * setting(n, 0).rho[1:].prod())
    yield Result("psi(0)", 1 - gap, model.ruin_probability()(0))


@paper.check("Section 5, the Dickson-Hipp operator")
def operator() -> Comparisons:
    g, roots = 0.75 * sp.exp(-3 * rs.x) + 0.75 * sp.exp(-rs.x), np.array([0.5, 1.0, 2.5])
    ours = sp.lambdify(rs.x, rs.dickson_hipp(g, *roots))
    single = sum(CLAIMS[1].T(r)(U) / gap for r, gap in zip(roots, gaps(roots)))
    yield Result("(37), whose sign is wrong", (-1) ** 2 * single, ours(U), misprinted=(-1) ** 3 * single)
    at_roots = (CLAIMS[1].hat(roots) / gaps(roots) / (S[:, None] - roots)).sum(axis=1)
    theirs = (-1) ** 3 * (CLAIMS[1].hat(S) / np.prod(S[:, None] - roots, axis=1) - at_roots)
    yield Result("(38), its transform", theirs, integral(lambda x: np.exp(-S[:, None] * x) * ours(x), 0, np.inf))


@for_each_order("Section 6")
def renewal_equation(p: Setting) -> Comparisons:
    ours, kappa, m_tau = p.model.renewal_equation(PENALTY, delta=p.delta), p.kappa, p.m_tau
    ladder, forcing = p.T(p.parts), p.T(p.gammas)
    yield Result("Proposition 3, the weight", 1 / (1 + kappa), float(ours.weight))
    yield Result("Proposition 3, the ladder-height density", (1 + kappa) * ladder(U), ours.ladder_density(U))
    yield Result("(51), the forcing term", forcing(U), ours.forcing(U))
    yield Result("(52), its transform", p.T_hat(lambda s: p.combined(p.gammas, s), S), at_s(ours.forcing.transform))
    yield Result("Proposition 4, (56)", convolution(m_tau, ladder, U) + ladder.T(0)(U), m_tau(U))
    series = compound_geometric_tail(1 / (1 + kappa), (1 + kappa) * ladder, U)
    yield Result("Proposition 4, the compound geometric tail", series, m_tau(U))
    Lambda = (1 + kappa) * forcing
    solution = (Lambda(U) - Lambda(0) * m_tau(U) - convolution(m_tau, Lambda.derivative(), U)) / kappa
    yield Result("Proposition 5, (57)", solution, p.model.gerber_shiu(PENALTY, delta=p.delta)(U))


@for_each_order("Section 7")
def laws_at_ruin(p: Setting) -> Comparisons:
    cdf, density = p.model.joint_cdf(delta=p.delta), p.model.joint_density(delta=p.delta)
    surplus, tails = p.model.surplus_density(delta=p.delta), (p.parts[0].T(0), p.parts[1].T(0))
    yield Result("Proposition 6, u = 0", p.joint_cdf(0, 2), cdf(0, 2, Y))
    for side, u, x in (("u < x", 1, 2), ("x <= u", 2, 1)):
        theirs, misprinted = p.joint_cdf(u, x), p.joint_cdf(u, x, sign=-1)
        yield Result(f"Proposition 6, {side}, with a wrong sign", theirs, cdf(u, x, Y), misprinted)
        yield Result(f"Proposition 7, {side}", p.by_root(p.parts, x + Y) @ p.spread(u, x), density(u, x, Y))
        yield Result(f"Proposition 8, {side}", p.by_root(tails, x) @ p.spread(u, x), surplus(u, x))


@paper.check("Section 8, exponential claims")
def exponential_claims() -> Comparisons:
    p, alpha = setting(2), 1
    R, rho, zeta = p.R[:, None], p.rho, p.two_weights(alpha, 2 * alpha)
    factored = (S + R).prod(axis=0) * p.pi(S) / ((alpha + S) * (2 * alpha + S))
    yield Result(f"(64) and (65), the factors of Q {AT_OUR_ROOTS}", p.lundberg(S), factored)
    yield Result("zeta_2, whose sign is wrong", zeta, coefficients(p.m_tau), misprinted=zeta * [1, -1])

    yield Result("(67)", zeta @ np.exp(-R * U), p.m_tau(U))

    def density(x: float, bracket: np.ndarray) -> complex:
        return 2 * alpha**2 / R.prod() * p.by_root(p.parts, x + Y) @ bracket

    ours, shares = p.model.joint_density(delta=p.delta), zeta[:, None] * R / (R + rho)
    u, x = 1, 2
    first = (alpha + rho) * (2 * alpha + rho) * R.prod() / (2 * alpha**2) * np.exp(-rho * (x - u))
    right = first / (R + rho).prod(axis=0) - (shares * np.exp(-R * u - rho * x)).sum(axis=0)
    wrong = first - (shares * np.exp(-R * u + rho * x)).sum(axis=0)
    yield Result("the joint density, u < x, with two slips", density(x, right), ours(u, x, Y), density(x, wrong))
    u, x = 2, 1
    bracket = (shares * np.exp(-R * u) * (np.exp(R * x) - np.exp(-rho * x))).sum(axis=0)
    yield Result("the joint density, x <= u", density(x, bracket), ours(u, x, Y))


def erlang(theta: Values) -> Model:
    claims = rs.Exponential(rate=1)
    return rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=claims, premium=C, dependence=rs.FGM(theta))


def poisson(theta: Values) -> Model:
    return rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=C, dependence=rs.FGM(theta))


@paper.check("Section 8.1.1, psi(u) = C_1 exp(-R_1 u) + C_2 exp(-R_2 u)")
def psi() -> Comparisons:
    return constants(printed.PSI, "theta", lambda theta: erlang(theta).ruin_probability())


@paper.check("Section 8.1.1, psi_P(u), with Poisson arrivals")
def psi_poisson() -> Comparisons:
    return constants(printed.PSI_POISSON, "theta", lambda theta: poisson(theta).ruin_probability())


@paper.check("Table 1")
def table() -> Comparisons:
    return table_1(printed.TABLE_1, "theta", erlang(THETA), poisson(THETA))


@paper.check("Section 8.1.2, m_tau(u) at delta = 0.05")
def m_tau() -> Comparisons:
    return constants(printed.M_TAU, "theta", lambda theta: erlang(theta).ruin_time_transform(0.05))
