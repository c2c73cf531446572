"""The dual threshold model. Unlike in the earlier chapters, class 1 follows a gain below its threshold."""

from dataclasses import replace

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Values, integral
from paper_checks.common import DELTA, Formula, Model, U, coefficients, terms
from paper_checks.framework import AT_OUR_ROOTS, Comparisons, Paper, Result, Statement, numbers
from paper_checks.printed.threshold_thesis import EXAMPLE_4_1, EXAMPLE_4_2, REMARK_4_4
from paper_checks.threshold_thesis.chapter_2 import MEAN_TIME_TERMS
from paper_checks.threshold_thesis.setting import Setting

chapter = Paper("Chapter 4")

SIGNED_GAIN = (4 - rs.x) * sp.exp(-rs.x) - 4 * sp.exp(-2 * rs.x)  # the inverse of Example 4.1's "Coxian" transform


class Formulas(Setting):
    states = ("below", "above")

    def with_claims(self, claims: object) -> Model:
        return super().with_claims(claims).dual()

    def Lambda(self, s: np.ndarray) -> np.ndarray:
        """A row for each class."""
        return np.array([(lam + self.delta - c * s - self.D * s**2) / c for lam, c in zip(self.lam, self.c)])

    def fractions(self, s: np.ndarray) -> np.ndarray:
        """The two fractions of (4.13)."""
        return np.divide(self.lam, self.c)[:, None] * [self.chi.hat(s), self.xi.hat(s)] / self.Lambda(s)

    @property
    def ratio(self) -> float:
        return self.c[0] * self.lam[1] / (self.c[1] * self.lam[0])

    def ell(self, rho: np.ndarray) -> np.ndarray:
        """(4.24), in which the gains' law enters only through the roots."""
        upsilon = np.divide(*self.Lambda(rho))
        return (upsilon[1] - 1 / self.ratio) / (upsilon[1] - upsilon[0]) * np.array([1, self.ratio * upsilon[0]])

    def Phi(self, rho: np.ndarray) -> np.ndarray:
        """(4.11) and (4.12): a row for each class."""
        ell = self.ell(rho)[:, None]
        return ell * np.exp(-rho[0] * U) + (1 - ell) * np.exp(-rho[1] * U)

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in delta of the ell_i, by (4.25) and (4.26), and of the roots, by (4.23)."""
        rho, c, Lambda = self.right, np.array(self.c)[:, None], self.Lambda(self.right)
        steepness, fractions = 1 + 2 * self.D * rho / c, self.fractions(rho)
        by_s = [-g.T(s).hat(s) / g.hat(s) for g in (self.chi, self.xi) for s in rho]
        below = fractions * (np.reshape(by_s, (2, 2)) + steepness / Lambda)
        d_rho = (fractions / (c * Lambda)).sum(axis=0) / below.sum(axis=0)
        upsilon, d_Lambda = Lambda[0] / Lambda[1], 1 / c - steepness * d_rho
        d_upsilon = (d_Lambda[0] - d_Lambda[1] * upsilon) / Lambda[1]
        ell = self.ell(rho)[0]
        d_ell = ((1 - ell) * d_upsilon[1] + ell * d_upsilon[0]) / (upsilon[1] - upsilon[0])
        return np.array([d_ell, self.ratio * (d_ell * upsilon[0] + ell * d_upsilon[0])]), d_rho

    def mean_time(self, i: int) -> np.ndarray:
        """(4.21)."""
        ell, (d_ell, d_rho), (slow, fast) = self.ell(self.right), self.slopes(), np.exp(-self.right[:, None] * U)
        above = (d_ell[i] + (1 - ell[i]) * d_rho[1] * U) * fast - (d_ell[i] - ell[i] * d_rho[0] * U) * slow
        return above / self.Phi(self.right)[i]


GENERAL = Formulas(lam=(2.5, 1.5), c=(1, 0.75), epsilon=0.8, nu=1 / 3, delta=0.1, sigma=1)
COMPARED = Formulas(lam=(2.5, 1.5), c=(1, 1), epsilon=1, nu=1 / 3, sigma=1)  # Example 4.1, given other gains
EXAMPLE = Formulas(lam=(2.5, 0.5), c=(1, 1), epsilon=1, nu=1 / 3)


def after_a_gain(p: Setting, pair: list[Formula]) -> Values:
    """The integral on the right of (4.8) and (4.9), at each u."""
    u = U[:, None]
    return integral(lambda y: pair[0](u + y) * p.chi(y) + pair[1](u + y) * p.xi(y), 0, np.inf)


@chapter.check("Section 4.2")
def theorem() -> Comparisons:
    p = GENERAL
    Phi = [p.start(i).ruin_time_transform(p.delta) for i in (0, 1)]
    for i, m in enumerate(Phi):
        flow = p.D * m.diff(rs.u).diff(rs.u)(U) - p.c[i] * m.diff(rs.u)(U) + p.lam[i] * after_a_gain(p, Phi)
        yield Result(f"Proposition 4.1, (4.{8 + i})", flow / (p.lam[i] + p.delta), m(U))
    yield Result(f"(4.13) {AT_OUR_ROOTS}", [1, 1], p.fractions(p.right).sum(axis=0))
    yield Result("Theorem 4.2, with (4.24)", p.Phi(p.right), [m(U) for m in Phi])
    ours = [root.diff(DELTA)(delta=p.delta) for root in p.model.lundberg_roots(delta=DELTA).right]
    yield Result("(4.23), d rho_j / d delta", p.slopes()[1], ours)

    p = Formulas(lam=(4, 2), c=(2, 1), epsilon=1, nu=1 / 3)
    single = all(np.allclose(p.start(i).ruin_probability()(U), np.exp(-U), rtol=1e-10, atol=0) for i in (0, 1))
    yield Statement("Theorem 4.2: equal lambda_i / c_i leave one term, not two", single, erratum=True)


@chapter.check("Section 4.2, the mean time of ruin")
def mean_time() -> Comparisons:
    p = replace(GENERAL, delta=0)
    for i in (0, 1):
        ours = p.start(i).ruin_time_moment(given_ruin=True)
        yield Result(f"(4.21) with (4.{25 + i}), class {i + 1}", p.mean_time(i), ours(U))


def two_terms(name: str) -> list[str]:
    return [f"{name}: slow term", f"{name}: fast term"]


def refuses_the_signed_gain() -> bool:
    try:
        rs.Density(SIGNED_GAIN)
    except rs.ModelError as error:
        return "negative" in str(error)
    return False


@chapter.check("Example 4.1")
def example_1() -> Comparisons:
    printed, rates = EXAMPLE_4_1, dict(zip(COMPARED.states, COMPARED.lam))
    yield Statement('the "Coxian" density is negative, and is refused', refuses_the_signed_gain(), erratum=True)
    gain, s = rs.Density(SIGNED_GAIN, check=False), sp.Rational(7, 10)
    yield Result("its transform", float((3 * s + 2) / ((s + 1) ** 2 * (s + 2))), float(gain.transform(s)))
    yield from numbers(["its mean"], printed["mean gain"], [gain.mean()])

    model = COMPARED.with_claims(gain)
    yield from numbers(["rho_1", "rho_2"], printed["roots"], np.real(model.lundberg_roots().right))
    starts = {"Psi_1": model.starting_in("below"), "Psi_2": model.starting_in("above")}
    for name, started in (starts | {"Psi_s": model.stationary(at="claim")}).items():
        yield from numbers(two_terms(name), printed[name], coefficients(started.ruin_probability()))

    weights = [float(model.state_probabilities(at="claim")[state]) for state in rates]
    yield from numbers(["w = P(X < Q)", "1 - w"], printed["weights"], weights)
    independent = [
        rs.CramerLundberg(rate=rate, claims=gain, premium=1, volatility=1).dual().ruin_probability()
        for rate in rates.values()
    ]
    exponents = [-term.decay for psi in independent for term in terms(psi)]
    yield from numbers(["-r_1, without dependence", "-r_2"], printed["independent"], exponents)
    u = np.array([0.1, 0.62, 0.63, 5])
    lower = model.stationary(at="claim").ruin_probability()(u) < sum(w * f(u) for w, f in zip(weights, independent))
    yield Statement("dependence lowers the risk only for u > 0.62", list(lower) == list(u > 0.625), erratum=True)


@chapter.check("Figures 4.1 and 4.2, with Lomax gains of shape 3")
def heavy_tailed_gains() -> Comparisons:
    for sigma in (1, 0):
        p = replace(COMPARED, sigma=sigma)
        model = p.with_claims(rs.Lomax(shape=3, scale=2))
        rho = model.lundberg_roots().right.real
        whole, chi = lomax_transform(rho), lomax_transform(rho + p.nu)
        fractions = np.array(p.lam)[:, None] * [chi, whole - chi] / p.Lambda(rho)
        yield Result(f"sigma = {sigma}: (4.13) {AT_OUR_ROOTS}", [1, 1], fractions.sum(axis=0))
        ours = [model.starting_in(state).ruin_probability()(U) for state in p.states]
        yield Result(f"sigma = {sigma}: Theorem 4.2", p.Phi(rho), ours)


def lomax_transform(s: np.ndarray) -> np.ndarray:
    return integral(lambda y: np.exp(-s[:, None] * y) * 24 / (2 + y) ** 4, 0, np.inf)


@chapter.check("Example 4.2")
def example_2() -> Comparisons:
    p, printed = EXAMPLE, EXAMPLE_4_2
    weights = p.model.state_probabilities(at="claim")
    yield from numbers(["P(X < Q)", "P(X > Q)"], printed["weights"], [weights[state] for state in p.states])
    # The constants on top of the printed fractions are the only pair that makes both of our roots solve the equation.
    s = p.right
    shapes = np.column_stack([1 / ((2.5 - s) * (s + 4 / 3)), 1 / ((0.5 - s) * (s + 1) * (s + 4 / 3))])
    labels = [f"Lundberg's equation: {which} factor {AT_OUR_ROOTS}" for which in ("first", "second")]
    yield from numbers(labels, printed["Lundberg equation"], np.linalg.solve(shapes, [1, 1]))
    yield from numbers(["rho_1", "rho_2"], printed["roots"], p.right)
    for i in (0, 1):
        name = f"phi_{i + 1}"
        yield from numbers(two_terms(name), printed[name], coefficients(p.start(i).ruin_probability()))
        labels = [f"E[tau_{i + 1}; ruin]: {term}" for term in MEAN_TIME_TERMS]
        yield from numbers(labels, printed[f"mean time {i + 1}"], coefficients(p.start(i).ruin_time_moment()))


@chapter.check("Remark 4.4")
def duality() -> Comparisons:
    weight = sp.exp(-rs.t / 3)
    claims = rs.Mixture([(weight, rs.Exponential(rate=2.5)), (1 - weight, rs.Exponential(rate=0.5))])
    psi = rs.CramerLundberg(rate=1, claims=claims, premium=1).ruin_probability()
    yield from numbers(two_terms("psi_A"), REMARK_4_4["psi_A"], coefficients(psi))
    labels = ["psi_A: slow exponent", "psi_A: fast exponent"]
    yield from numbers(labels, REMARK_4_4["exponents"], [-term.decay for term in terms(psi)])
    dual = [EXAMPLE.start(i).ruin_probability() for i in (0, 1)]
    yield Result("psi_A is the dual model's, after one gain", after_a_gain(EXAMPLE, dual), psi(U))
