"""The threshold model with diffusion and one premium. Class 1 follows a claim above its threshold."""

import numpy as np

import ruinsym as rs
from paper_checks.calculus import Exponentials, Values, convolution, decay, heaviside_expansion
from paper_checks.common import PENALTY, Formula, S, U, at_s, coefficients, penalised, terms
from paper_checks.framework import Comparisons, Paper, Result, numbers
from paper_checks.printed.threshold_thesis import SECTION_3_4_3
from paper_checks.threshold_thesis.setting import CLASSES, Setting

chapter = Paper("Chapter 3")


class Formulas(Setting):
    """Here zeta is that of the common penalty; "w" is ruin by a claim, and "d" ruin by oscillation."""

    @property
    def zeta(self) -> Exponentials:
        return penalised(self.b)

    @property
    def drift(self) -> float:
        return self.c[0] / self.D

    @property
    def load(self) -> np.ndarray:
        return np.divide(self.lam, self.D)

    @property
    def A(self) -> np.ndarray:
        """(3.29) and (3.30)."""
        return np.sqrt(self.drift**2 / 4 + self.load + self.delta / self.D) - self.drift / 2

    @property
    def a(self) -> np.ndarray:
        return self.A + self.drift

    def quadratic(self, i: int, s: Values) -> Values:
        return s**2 + self.drift * s - self.load[i] - self.delta / self.D

    def lundberg(self, s: Values) -> Values:
        """The left side of (3.20)."""
        first, second = self.quadratic(0, s), self.quadratic(1, s)
        return first * second + self.load[0] * second * self.xi.hat(s) + self.load[1] * first * self.chi.hat(s)

    def slopes(self, sources: np.ndarray) -> np.ndarray:
        """The two derivatives at u = 0: the common form of (3.23), (3.24), (3.26) and (3.27)."""
        chi = self.chi.hat(self.right)
        diagonal, off = self.quadratic(1, self.right) + self.load[1] * chi, self.load[0] * chi
        above = [sources[0] * column[1] - sources[1] * column[0] for column in (off, diagonal)]
        return np.array(above) / (diagonal[0] * off[1] - diagonal[1] * off[0])

    def slopes_w(self, zeta: Exponentials) -> np.ndarray:
        return self.slopes(self.load[0] * self.quadratic(1, self.right) * zeta.hat(self.right))

    def slopes_d(self) -> np.ndarray:
        bracket = self.quadratic(1, self.right) + (self.load[1] - self.load[0]) * self.chi.hat(self.right)
        return self.slopes(-(self.drift + self.right) * bracket)

    def difference(self, slopes: np.ndarray) -> float:
        """The left side of (3.25) or (3.28)."""
        return self.load[1] * slopes[0] - self.load[0] * slopes[1]

    def smoothed(self, i: int, g: Exponentials) -> Exponentials:
        """The pair of terms in g that (3.39), (3.40) and (3.41) share."""
        return self.load[i] * ((self.A[1 - i] + self.a[i]) * decay(self.a[i]).convolve(g) - g)

    def ladder(self) -> Exponentials:
        """T_rho T_r h_2, with h_2 from (3.39)."""
        return self.TT(self.smoothed(0, self.xi) + self.smoothed(1, self.chi))

    def forcing_w(self, i: int, misprinted: bool = False) -> Exponentials:
        """T_rho T_r vartheta_i: (3.40) and (3.41), or as (3.35) and (3.36) have them."""
        slopes, both = self.slopes_w(self.zeta), decay(self.a[0]).convolve(decay(self.a[1]))
        first = -(self.A[1 - i] + self.a[i]) * slopes[i] * decay(self.a[i])
        last = self.smoothed(i, (self.xi, self.chi)[i] if misprinted else self.zeta)
        return self.TT(first + self.difference(slopes) * both.convolve(self.cross(i)) + last)

    def forcing_d(self, i: int) -> Exponentials:
        """T_rho T_r varpi_i: (3.52) and (3.53)."""
        slopes, both = self.slopes_d(), decay(self.a[0]).convolve(decay(self.a[1]))
        first = (self.A[1 - i] + self.a[i]) * (self.A[i] - slopes[i]) * decay(self.a[i])
        spread = self.load[1] - self.load[0]
        kernel = spread * both.derivative() + (self.difference(slopes) + self.drift * spread) * both
        return self.TT(first + kernel.convolve(self.cross(i)))

    def ell(self, shift: float, factor: tuple[float, float] = (0, 1)) -> Exponentials:
        """(3.74), with a linear factor in its numerator. The shift is nu, where the thesis has epsilon."""
        return heaviside_expansion(
            lambda s: (s + self.epsilon) * (s + self.epsilon + shift) * np.polyval(factor, s), self.left
        )

    def phi_w(self, i: int, zeta: Exponentials, shift: float) -> Exponentials:
        """(3.75) and (3.77)."""
        slopes, pole = self.slopes_w(zeta), self.load[1 - i] + self.delta / self.D
        inner = self.TT(zeta, 2) - zeta + self.drift * self.TT(zeta, 1) + pole * self.TT(zeta)
        source = self.difference(slopes) * self.TT(self.cross(i)) + self.load[i] * inner
        return slopes[i] * self.ell(shift) + self.ell(shift).convolve(source)

    def phi_d(self, i: int, shift: float, sign: int = 1) -> Exponentials:
        """(3.83) and (3.84). The latter has sign = -1."""
        slopes, spread, cross = self.slopes_d(), self.load[1] - self.load[0], self.cross(i)
        source = (self.difference(slopes) + spread * self.drift) * self.TT(cross) - sign * spread * self.TT(cross, 1)
        return self.ell(shift, (1, self.right.sum() + 2 * self.drift + slopes[i])) + self.ell(shift).convolve(source)

    def phi(self, i: int) -> Exponentials:
        """Section 3.4.2: the transform of the time of ruin, by either cause."""
        return self.phi_w(i, self.b.T(0), self.nu) + self.phi_d(i, self.nu)

    def ours_w(self, i: int) -> Formula:
        return self.start(i).gerber_shiu(PENALTY, delta=self.delta, oscillation=0)

    def ours_d(self, i: int) -> Formula:
        return self.start(i).ruin_time_transform(self.delta, cause="oscillation")


GENERAL = Formulas(lam=(3, 1), c=(2.5, 2.5), epsilon=1.25, nu=2, delta=0.1, sigma=1.5)
EXAMPLE = Formulas(lam=(3, 1), c=(2, 2), epsilon=1, nu=2, sigma=1)


@chapter.check("Sections 3.1 to 3.3")
def equations() -> Comparisons:
    p = GENERAL
    w, d = [p.ours_w(i) for i in (0, 1)], [p.ours_d(i) for i in (0, 1)]
    yield Result("phi_w(0), which is 0 and not 1", [0, 0], [m(0) for m in w], misprinted=[1, 1])
    for number, pair, source in ((4, w, p.zeta(U)), (6, d, 0)):
        inflow = convolution(pair[0], p.xi, U) + convolution(pair[1], p.chi, U) + source
        for i, m in enumerate(pair):
            flow = p.c[i] * m.diff(rs.u)(U) + p.D * m.diff(rs.u).diff(rs.u)(U) + p.lam[i] * inflow
            yield Result(f"Proposition 3.1, (3.{number + i})", flow / (p.lam[i] + p.delta), m(U))
    poles = (S + p.epsilon) * (S + p.epsilon + p.nu)
    yield Result("(3.20), Lundberg's equation", p.lundberg(S) * poles, np.polyval(p.polynomial(), S))
    slopes_w, slopes_d = p.slopes_w(p.zeta), p.slopes_d()
    yield Result("(3.23) and (3.24), phi_w'(0)", slopes_w, [m.diff(rs.u)(0) for m in w])
    yield Result("(3.26) and (3.27), phi_d'(0)", slopes_d, [m.diff(rs.u)(0) for m in d])
    for i, j in CLASSES:
        cross = p.cross(i).hat(S)
        above = p.quadratic(j, S) * (slopes_w[i] - p.load[i] * p.zeta.hat(S)) + p.difference(slopes_w) * cross
        yield Result(f"Proposition 3.2, (3.{13 + i})", above / p.lundberg(S), at_s(w[i].transform))
        bracket = p.difference(slopes_d) + (p.load[1] - p.load[0]) * (p.drift + S)
        above = p.quadratic(j, S) * (S + p.drift + slopes_d[i]) + bracket * cross
        yield Result(f"Proposition 3.2, (3.{15 + i})", above / p.lundberg(S), at_s(d[i].transform))
    kept = 1 - p.ladder().hat(S)
    for i in (0, 1):
        right, wrong = (p.forcing_w(i, misprinted).hat(S) / kept for misprinted in (False, True))
        yield Result(f"Proposition 3.5, where (3.{35 + i}) needs zeta", right, at_s(w[i].transform), wrong)
        yield Result(f"Proposition 3.6, (3.{50 + i})", p.forcing_d(i).hat(S) / kept, at_s(d[i].transform))
    by_claim, by_oscillation = (
        p.start(0).renewal_equation(w, p.delta, oscillation=w0) for w, w0 in ((PENALTY, 0), (0, 1))
    )
    yield Result("The numerator of (3.37)", p.forcing_w(0).hat(S), at_s(by_claim.forcing.transform))
    yield Result("The numerator of (3.50)", p.forcing_d(0).hat(S), at_s(by_oscillation.forcing.transform))


@chapter.check("Theorem 3.7")
def renewal_equation() -> Comparisons:
    p, ladder, w0 = GENERAL, GENERAL.ladder(), 2
    for i in (0, 1):
        ours = p.start(i).renewal_equation(PENALTY, delta=p.delta, oscillation=w0)
        yield Result(f"class {i + 1}: (3.57), kappa", ladder.hat(0), float(ours.weight))
        yield Result(f"class {i + 1}: (3.58), eta", ladder(U) / ladder.hat(0), ours.ladder_density(U))
        yield Result(f"class {i + 1}: (3.{59 + i}), sigma", (p.forcing_w(i) + w0 * p.forcing_d(i))(U), ours.forcing(U))


@chapter.check("Section 3.4.1")
def rational_claims() -> Comparisons:
    p = GENERAL
    for i in (0, 1):
        right, wrong = (p.phi_w(i, p.zeta, shift)(U) for shift in (p.nu, p.epsilon))
        yield Result(f"(3.{75 + 2 * i}), where (3.74) has epsilon for nu", right, p.ours_w(i)(U), wrong)
    yield Result("(3.83), with epsilon for nu", p.phi_d(0, p.nu)(U), p.ours_d(0)(U), p.phi_d(0, p.epsilon)(U))
    yield Result("(3.84), with a wrong sign too", p.phi_d(1, p.nu)(U), p.ours_d(1)(U), p.phi_d(1, p.nu, sign=-1)(U))


@chapter.check("Section 3.4.3")
def example() -> Comparisons:
    p, printed = EXAMPLE, SECTION_3_4_3
    powers = [f"Lundberg polynomial over s: s^{k}" for k in (4, 3, 2, 1, 0)]
    yield from numbers(powers, printed["Lundberg polynomial"], p.polynomial()[1:-1])
    names = ["r", "rho", "R_1", "R_2", "R_4: real part", "R_4: imaginary part"]
    yield from numbers(names, printed["roots"], [*p.right[::-1], *p.left[:3].real, p.left.imag.max()])
    slow, second, wave, _ = (-term.decay for term in terms(p.start(0).ruin_probability()))
    names = ["psi: slow exponent", "psi: second exponent", "psi: exponent of the waves"]
    yield from numbers(names, printed["exponents"], [slow, second, wave])
    for prefix, cause in (("psi_w,", "claim"), ("psi_d,", "oscillation"), ("psi_", None)):
        for i in (0, 1):
            name, ours = f"{prefix}{i + 1}", coefficients(p.start(i).ruin_probability(cause=cause))
            yield from numbers(
                [f"{name}: {term} term" for term in ("slow", "second", "cos", "sin")], printed[name], ours
            )
