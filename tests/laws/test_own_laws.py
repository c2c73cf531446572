"""Laws that a user declares by a subclass of Law."""

import math
import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import ruinsym as rs
from ruinsym.laws.base import Law, positive
from ruinsym.measures.rational import measure_of_density
from ruinsym.symbols import exact

a = sp.Symbol("a")
U = np.array([0, 1, 5.0])


class Lindley(Law):
    theta: float

    def conditions(self):
        return [self.theta > 0]

    def density(self, x):
        return self.theta**2 * (1 + x) * sp.exp(-self.theta * x) / (1 + self.theta)


class TwoStages(Law):
    first_rate: float
    second_rate: float = 2
    source: ClassVar[str] = "not a parameter"

    def laplace_transform(self, s):
        return self.first_rate * self.second_rate / (self.first_rate + s) / (self.second_rate + s)


class HalfNormal(Law):
    sigma: float

    def conditions(self):
        return self.sigma > 0

    def density(self, x):
        return sp.sqrt(2 / sp.pi) / self.sigma * sp.exp(-((x / self.sigma) ** 2) / 2)


class Poisson(Law):
    rate: float

    def masses(self, k):
        return sp.exp(-self.rate) * self.rate**k / sp.factorial(k)


class Logarithmic(Law):
    p: float

    def support(self):
        return 1, math.inf

    def masses(self, k):
        return -(self.p**k) / (k * sp.log(1 - self.p))


class Binomial(Law):
    n: int
    p: float

    def support(self):
        return 0, self.n

    def masses(self, k):
        return sp.binomial(self.n, k) * self.p**k * (1 - self.p) ** (self.n - k)


class Failures(Law):
    p: float

    def masses(self, k):
        return self.p * (1 - self.p) ** k


class TwoPoint(Law):
    p: float

    def masses(self):
        return {1: self.p, 2.5: 1 - self.p}


def law_with(**members):
    return type("Own", (Law,), members)


def poisson(claims, premium=2):
    return rs.CramerLundberg(rate=1, claims=claims, premium=premium)


def test_it_is_a_value():
    law = Lindley(0.5)
    assert law == Lindley(theta=sp.Rational(1, 2)) == Lindley(a).subs(a, 0.5) == pickle.loads(pickle.dumps(law))
    assert len({law, Lindley(0.5), Lindley(1), HalfNormal(0.5)}) == 3
    assert (repr(law), Lindley(a).parameters) == ("Lindley(theta=1/2)", (a,))
    assert sp.latex(law) == r"\operatorname{Lindley}\left(\text{theta} = \frac{1}{2}\right)"
    assert "Lindley" in poisson(Lindley(1))._repr_latex_()
    assert repr(TwoStages(1)) == "TwoStages(first_rate=1, second_rate=2)"
    assert r"\_" in sp.latex(TwoStages(1))
    assert TwoStages(1, 3).second_rate == 3
    assert pickle.loads(pickle.dumps(Failures(0.5))).pmf(1) == sp.Rational(1, 4)
    with pytest.raises(AttributeError, match="immutable"):
        law.theta = 1


def test_a_rational_density_has_closed_forms():
    assert sp.cancel(Lindley(a).mean() - (a + 2) / (a * (a + 1))) == 0
    # For theta = 1 and c = 2 the transform of psi is (3 s + 4) / (4 s**2 + 6 s + 1).
    roots = np.roots([4, 6, 1])
    expected = np.exp(np.outer(U, roots)) @ ((3 * roots + 4) / (8 * roots + 6))
    psi = poisson(Lindley(1)).ruin_probability()
    assert [float(psi.expr.subs(rs.u, u)) for u in U] == pytest.approx(expected, rel=1e-12)
    assert poisson(Lindley(a)).ruin_probability()(U, a=1) == pytest.approx(expected, rel=1e-10)
    assert psi.verify() < 1e-10


def test_a_transform_has_closed_forms():
    assert TwoStages(1).pdf() == 2 * sp.exp(-rs.x) - 2 * sp.exp(-2 * rs.x)
    # The transform of psi is (3 s + 7) / (4 s**2 + 10 s + 2).
    roots = np.roots([4, 10, 2])
    expected = np.exp(np.outer(U, roots)) @ ((3 * roots + 7) / (8 * roots + 10))
    assert poisson(TwoStages(1)).ruin_probability()(U) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (HalfNormal(2), stats.halfnorm(scale=2)),
        (Poisson(1.5), stats.poisson(1.5)),
        (Logarithmic(0.5), stats.logser(0.5)),
        (Binomial(4, 0.3), stats.binom(4, 0.3)),
        (Failures(0.4), stats.geom(0.4, loc=-1)),
        (law_with(masses=lambda self, k: k / 2 ** (k + 1))(), stats.nbinom(2, 0.5, loc=1)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_functions_match_scipy(law, reference):
    points, mass_or_density = np.arange(5), reference.pmf if hasattr(law, "pmf") else reference.pdf
    assert law.sf(points) == pytest.approx(reference.sf(points), rel=1e-9)
    assert law.pdf(points) == pytest.approx(mass_or_density(points), rel=1e-9)
    assert float(law.variance()) == pytest.approx(reference.var(), rel=1e-9)
    assert poisson(law, premium=4).ruin_probability()(0) == pytest.approx(reference.mean() / 4, rel=1e-7)


@pytest.mark.parametrize("law", [Lindley(1), HalfNormal(2), TwoPoint(0.5), Poisson(1.5), Failures(0.4)], ids=repr)
def test_simulation_agrees_with_the_ruin_probability_at_zero(law):
    run = poisson(law, premium=4).simulate(0, horizon=60, paths=10_000, seed=1)
    assert run.ruin_probability == pytest.approx(float(law.mean()) / 4, abs=4 * run.standard_error)


def test_masses_keep_their_symbols():
    assert TwoPoint(a).mean() == a + sp.Rational(5, 2) * (1 - a)
    assert sp.cancel(Failures(a).generating_function() - a / (1 - (1 - a) * rs.z)) == 0
    assert poisson(Poisson(a)).ruin_probability()(0, a=1) == pytest.approx(0.5, rel=1e-7)


@pytest.mark.parametrize("symbol", [a, sp.Symbol("a", positive=True)])
def test_conditions_are_checked_when_the_numbers_come(symbol):
    class Slow(Lindley):
        def conditions(self):
            return [*super().conditions(), self.theta < 3]

    psi = poisson(Slow(symbol)).ruin_probability()
    assert psi(0, a=1) == pytest.approx(0.75)
    for value, broken in [(4, "theta < 3"), (-2, "theta > 0")]:
        with pytest.raises(rs.ModelError, match=broken):
            psi(0, a=value)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: Lindley(-1), r"Lindley\(theta=-1\) is not valid: it needs theta > 0"),
        (lambda: Lindley("1"), "never parsed"),
        (lambda: Law(), "defines none"),
        (lambda: law_with(pdf=lambda self, x: sp.exp(-x))(), "Own defines none"),
        (lambda: law_with(density=lambda self, x: 1, masses=lambda self: {})(), "defines density and masses"),
        (lambda: law_with(density=lambda self, x: 2 * sp.exp(-x))(), r"Own\(\) is not valid.* gives 2"),
        (lambda: law_with(density=lambda self, x: 2 * sp.exp(-x) * sp.cos(x))(), r"negative beyond x = 1.57\.$"),
        (lambda: law_with(laplace_transform=lambda self, s: 1 / (1 + s + s**2))(), "negative"),
        (lambda: law_with(masses=lambda self, k: 2**-k)(), "sum to 2"),
        (lambda: law_with(masses=lambda self, k: (2 - k) / 2 ** (k + 1))(), "mass at 3 is negative"),
        (lambda: law_with(masses=lambda self, k: 0)(), "masses are 0"),
        (lambda: TwoPoint(2), "must not be negative"),
        (lambda: Binomial(2.5, 0.5), "support must be two integers"),
        (lambda: Binomial(a, 0.5), "support must be two integers"),
        (lambda: law_with(__annotations__={"mean": float}, density=lambda self, x: 1)(1), "mean .* would hide"),
        (lambda: dataclass(frozen=True)(law_with(density=lambda self, x: sp.exp(-x)))().mean(), "@dataclass"),
    ],
)
def test_mistakes_are_named(bad, cause):
    with pytest.raises(rs.ModelError, match=cause):
        bad()


def test_a_wrong_constructor_is_named():
    with pytest.raises(TypeError, match="theta"):
        Lindley()
    with pytest.raises(AttributeError, match="Leave out __init__"):
        law_with(__init__=lambda self: setattr(self, "rate", 1))()


def test_a_law_written_for_the_first_release_still_works():
    class Released(Law):
        def __init__(self, *, theta):
            super().__init__()
            theta = exact(theta, "theta")
            self._assume(positive(theta, "theta"))
            self._define(theta=theta)

        @cached_property
        def measure(self):
            return measure_of_density(self.theta * sp.exp(-self.theta * rs.x))

    assert poisson(Released(theta=a)).ruin_probability().subs(a, 1).expr == sp.exp(-rs.u / 2) / 2


@pytest.mark.parametrize("body", [lambda x: np.exp(-x), lambda x: 1 if x < 1 else 0, lambda x: None])
def test_a_density_that_is_not_symbolic_is_explained(body):
    law = type("Own", (rs.Law,), {"density": lambda self, x: body(x)})
    with pytest.raises(rs.ModelError, match="Own.*SymPy symbols|returns nothing"):
        law()
