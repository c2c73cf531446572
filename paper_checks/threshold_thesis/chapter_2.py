"""The threshold model without diffusion. Class 1 follows a claim above its threshold."""

from dataclasses import dataclass, replace

import numpy as np

from paper_checks.calculus import Exponentials, Values, heaviside_expansion
from paper_checks.common import DELTA, PENALTY, S, U, at_s, coefficients, penalised, terms
from paper_checks.framework import AT_OUR_ROOTS, Comparisons, Paper, Result, Statement, numbers
from paper_checks.printed.threshold_thesis import SECTION_2_4_3
from paper_checks.threshold_thesis.setting import Setting

chapter = Paper("Chapter 2")

STEP = 1e-30j  # f(x + STEP) = f(x) + STEP f'(x) to all digits, which differentiates the typed formulas
MEAN_TIME_TERMS = ("slow term", "slow term, times u", "fast term", "fast term, times u")


class Formulas(Setting):
    def pole(self, i: int) -> float:
        return (self.lam[i] + self.delta) / self.c[i]

    def load(self, i: int) -> float:
        return self.lam[i] / self.c[i]

    def lundberg(self, s: Values) -> Values:
        """The left side of (2.17)."""
        first, second = self.pole(0) - s, self.pole(1) - s
        return first * second - self.load(0) * second * self.xi.hat(s) - self.load(1) * first * self.chi.hat(s)

    def at_zero(self, zeta: Exponentials) -> tuple[float, float, float]:
        """(2.21), (2.22) and (2.23): m_1(0), m_2(0), and the weighted difference V between them."""
        (lam1, lam2), (c1, c2), roots = self.lam, self.c, self.right
        (k_rho, k_r), (chi_rho, chi_r), (zeta_rho, zeta_r) = (
            c2 * (roots - self.pole(1)),
            self.chi.hat(roots),
            zeta.hat(roots),
        )
        below = k_r * chi_rho - k_rho * chi_r
        return (
            lam1 * (chi_rho * k_r * zeta_r - chi_r * k_rho * zeta_rho) / (c1 * below),
            ((k_rho + lam2 * chi_rho) * k_r * zeta_r - (k_r + lam2 * chi_r) * k_rho * zeta_rho) / (c2 * below),
            lam1 * k_rho * k_r * (zeta_rho - zeta_r) / (c1 * c2 * below),
        )

    def transform(self, i: int, zeta: Exponentials) -> np.ndarray:
        """(2.30) and (2.31), at S. Of zeta they need the transform alone."""
        *at_zero, V = self.at_zero(zeta)
        above = (S - self.pole(1 - i)) * (at_zero[i] - self.load(i) * zeta.hat(S)) + V * self.cross(i).hat(S)
        return above / self.lundberg(S)

    def bracket(self, i: int, g: Exponentials) -> Exponentials:
        return self.load(i) * (self.pole(1 - i) * self.TT(g) + self.TT(g, 1))

    def ladder(self) -> Exponentials:
        """(2.40), which is kappa times eta."""
        return self.bracket(0, self.xi) + self.bracket(1, self.chi)

    def forcing(self, i: int, zeta: Exponentials, misprinted: bool = False) -> Exponentials:
        """(2.43) and (2.44), or as (2.28) and (2.29) have them."""
        first = (self.xi, self.chi)[i] if misprinted else zeta
        return self.bracket(i, first) + self.at_zero(zeta)[2] * self.TT(self.cross(i))

    def root_slopes(self) -> np.ndarray:
        """Our derivatives in delta of rho, r, R_1 and R_2."""
        roots = self.model.lundberg_roots(delta=DELTA)
        return np.real([root.diff(DELTA)(delta=self.delta) for root in (*roots.right, *roots.left)])

    def V_slope(self) -> float:
        """Our derivative in delta of V, the weighted difference between the phi_i(0)."""
        first, second = (self.start(i).ruin_time_transform(DELTA).diff(DELTA)(0, delta=self.delta) for i in (0, 1))
        return self.load(1) * first - self.load(0) * second

    def numerator_slopes(self, i: int) -> np.ndarray:
        """Our derivatives at delta = 0 of G or J at R_1 and R_2: there, each is a coefficient times the gap."""
        weights = np.array(coefficients(self.start(i).ruin_probability()))
        mean_time = terms(self.start(i).ruin_time_moment())  # minus the derivative of phi_i
        weight_slopes = np.array([-term.coefficient for term in mean_time if term.power == 0])
        R, R_slopes = self.left.real, self.root_slopes()[2:]
        return weight_slopes * (R - R[::-1]) + weights * (R_slopes - R_slopes[::-1])

    def nudged(self) -> "ExponentialClaims":
        """Section 2.4.2 at delta + STEP, along our roots."""
        roots = np.concatenate([self.right, self.left.real]) + STEP * self.root_slopes()
        return ExponentialClaims(self, self.delta + STEP, roots[:2], roots[2:])


@dataclass(frozen=True)
class ExponentialClaims:
    """The auxiliary quantities of section 2.4.2, as functions of delta and the four roots."""

    p: Setting
    delta: complex
    right: np.ndarray
    left: np.ndarray

    def auxiliary(self) -> tuple[complex, complex, complex, complex]:
        """Omega_1, Omega_2, nabla and V."""
        (lam1, lam2), (c1, c2), epsilon, nu = self.p.lam, self.p.c, self.p.epsilon, self.p.nu
        omega1, omega2 = 1 / np.prod(self.right + epsilon), 1 / np.prod(self.right + epsilon + nu)
        below = c1 * c2 * epsilon * (c2 * (self.right.sum() + epsilon + nu) - self.delta - lam2)
        nabla = lam1 * np.prod(c2 * self.right - self.delta - lam2) / below
        return omega1, omega2, nabla, omega1 / omega2 * nabla

    def numerator(self, i: int, sign: int = 1) -> np.ndarray:
        """G (class 1) or J (class 2) at the two left roots. The thesis has sign = -1 in J."""
        p, (omega1, _, nabla, V) = self.p, self.auxiliary()
        factor = p.lam[i] / (p.c[0] * p.c[1]) * (self.delta + p.lam[1 - i] + p.c[1 - i] * p.epsilon)
        factor -= i * p.epsilon * V
        return omega1 * (factor * (self.left + p.epsilon + p.nu) + sign * p.epsilon * (self.left + p.epsilon) * nabla)


def slope(nudged: Values) -> Values:
    return np.imag(nudged) / STEP.imag


GENERAL = Formulas(lam=(3, 1), c=(2.5, 1.75), epsilon=1.25, nu=2, delta=0.1)
EXAMPLE = Formulas(lam=(3, 1), c=(2, 2), epsilon=1, nu=2)


@chapter.check("Sections 2.2 and 2.3")
def general_penalty() -> Comparisons:
    p, zeta = GENERAL, penalised(GENERAL.b)
    poles = (S + p.epsilon) * (S + p.epsilon + p.nu)
    yield Result("(2.17), Lundberg's equation", p.lundberg(S) * poles, np.polyval(p.polynomial(), S))
    rho, r = p.right
    yield Statement("Lemma 2.2, where rho and r lie", 0 < rho < p.pole(1) < r < p.pole(0))
    *at_zero, V = p.at_zero(zeta)
    m = [p.start(i).gerber_shiu(PENALTY, delta=p.delta) for i in (0, 1)]
    yield Result("(2.21) and (2.22), m_i(0)", at_zero, [m[0](0), m[1](0)])
    yield Result("(2.23)", V, p.load(1) * m[0](0) - p.load(0) * m[1](0))
    for i in (0, 1):
        yield Result(f"(2.{30 + i}), the transform of m_{i + 1}", p.transform(i, zeta), at_s(m[i].transform))
        ell = heaviside_expansion(lambda s: (s + p.epsilon) * (s + p.epsilon + p.nu), p.left)
        forcing = p.forcing(i, zeta)
        yield Result(f"m_{i + 1}, by (2.55)", (forcing + ell.convolve(forcing))(U), m[i](U))


@chapter.check("Theorem 2.3")
def renewal_equation() -> Comparisons:
    p, zeta, ladder = GENERAL, penalised(GENERAL.b), GENERAL.ladder()
    for i in (0, 1):
        ours = p.start(i).renewal_equation(PENALTY, delta=p.delta)
        yield Result(f"class {i + 1}: (2.26), kappa", ladder.hat(0), float(ours.weight))
        yield Result(f"class {i + 1}: (2.27), eta", ladder(U) / ladder.hat(0), ours.ladder_density(U))
        theirs, misprinted = p.forcing(i, zeta)(U), p.forcing(i, zeta, misprinted=True)(U)
        yield Result(f"class {i + 1}: (2.{28 + i}), sigma, which needs zeta", theirs, ours.forcing(U), misprinted)
    p = replace(p, delta=0)
    margin = p.load(0) * p.load(1) / p.epsilon - p.load(0) * p.chi.hat(0) - p.load(1) * p.xi.hat(0)
    yield Result("kappa_0", 1 + margin / p.right[1], float(p.start(0).renewal_equation().weight))


@chapter.check("Remark 2.2")
def equal_loads() -> Comparisons:
    p = replace(EXAMPLE, c=(6, 2))
    for i in (0, 1):
        yield Result(f"psi_{i + 1} is the classical one", np.exp(-U / 2) / 2, p.start(i).ruin_probability()(U))
    m1, m2 = (p.start(i).ruin_time_transform(0.1)(0) for i in (0, 1))
    yield Statement("the classes differ when delta > 0", m1 - m2 > 0.01, erratum=True)


@chapter.check("Section 2.4.2")
def exponential_claims() -> Comparisons:
    p, nudged = GENERAL, GENERAL.nudged()
    (lam1, lam2), (c1, c2), epsilon, nu = p.lam, p.c, p.epsilon, p.nu
    A = np.concatenate([p.right, p.left.real])
    L1, L2, poles = c1 * (A - p.pole(0)), c2 * (A - p.pole(1)), (A + epsilon) * (A + epsilon + nu)
    above = (L1 + L2) * poles + lam2 * epsilon * (A + epsilon) + lam1 * epsilon * nu
    below = (c2 * L1 + c1 * L2) * poles + L1 * L2 * (2 * A + 2 * epsilon + nu)
    below += lam2 * epsilon * (L1 + c1 * A + c1 * epsilon) + c2 * lam1 * epsilon * nu
    yield Result("A_i'(delta)", above / below, slope(np.concatenate([nudged.right, nudged.left])))

    R, gap = nudged.left, nudged.left - nudged.left[::-1]
    waves = np.exp(R.real * U[:, None])
    for i, name in enumerate(("G and (2.68)", "J, with a wrong sign, and (2.70)")):
        phi, G = p.start(i).ruin_time_transform(DELTA), nudged.numerator(i)
        misprinted = waves @ (nudged.numerator(i, sign=-1) / gap).real if i else None
        yield Result(name, waves @ (G / gap).real, phi(U, delta=p.delta), misprinted)
        first = (slope(R) * G.real * U[:, None] + slope(G)) / gap.real
        right, wrong = ((waves * (first - G.real * slope(gap) / gap.real**k)).sum(axis=1) for k in (2, 1))
        ours = phi.diff(DELTA)(U, delta=p.delta)
        yield Result(f"d phi_{i + 1} / d delta, which lacks a square", right, ours, wrong)


@chapter.check("Section 2.4.3")
def example() -> Comparisons:
    p, printed = EXAMPLE, SECTION_2_4_3
    powers = [f"Lundberg polynomial: s^{k}" for k in (4, 3, 2, 1)]
    yield from numbers(powers, printed["Lundberg polynomial"], 4 * np.array(p.polynomial()[:-1]))
    yield from numbers(["r", "rho", "R_1", "R_2"], printed["roots"], [*p.right[::-1], *p.left.real])
    exponents = [-term.decay for term in terms(p.start(0).ruin_probability())]
    yield from numbers(["psi: slow exponent", "psi: fast exponent"], printed["exponents"], exponents)
    for i in (0, 1):
        name, ours = f"psi_{i + 1}", coefficients(p.start(i).ruin_probability())
        yield from numbers([f"{name}: slow term", f"{name}: fast term"], printed[name], ours)
    rho, r, R_1, R_2 = p.root_slopes()
    omega1, omega2, nabla, _ = slope(p.nudged().auxiliary())  # the thesis's own notation, with no counterpart here
    labels = [f"d A_{j} / d delta" for j in (1, 2, 3, 4)]
    labels += [f"d {name} / d delta {AT_OUR_ROOTS}" for name in ("Omega_1", "Omega_2", "nabla")]
    labels += [f"d {name} / d delta" for name in ("V", "G(A_3)", "G(A_4)", "J(A_3)", "J(A_4)")]
    values = [r, rho, R_1, R_2, omega1, omega2, nabla, p.V_slope(), *p.numerator_slopes(0), *p.numerator_slopes(1)]
    yield from numbers(labels, printed["derivatives"], values)
    for i in (0, 1):
        labels = [f"E[tau_{i + 1}; ruin]: {term}" for term in MEAN_TIME_TERMS]
        yield from numbers(labels, printed[f"mean time {i + 1}"], coefficients(p.start(i).ruin_time_moment()))
