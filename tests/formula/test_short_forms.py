"""Formulas are as short as a textbook's, and what is written is well formed."""

import re

import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import s, u, x, y
from tests.formula.from_print import value

a, alpha, beta, c, delta, lam, mu, p, q, sigma, theta = sp.symbols("a alpha beta c delta lambda mu p q sigma theta")
R, R1, R2 = sp.symbols("R R_1 R_2")
POINT = {a: 0.5, alpha: 4, beta: 1.5, c: 3, delta: 0.1, lam: 1.25, mu: 2, p: 0.375, q: 0.25, sigma: 0.75, theta: 0.5}
POINT = {name: sp.Rational(str(each)) for name, each in (POINT | {u: 2, y: 0.5}).items()}
LAYOUT = r"\\(begin|end|text)\{[^}]*\}|\\(left|right|bigg?[lr]?|q?quad|[dt]?frac|operatorname|math[a-z]+)(?![a-z])"
WAIT, CLAIM = lam / (lam + c * R), beta / (beta - R)
MIXED = rs.Mixture([(p, rs.Exponential(rate=alpha)), (1 - p, rs.Exponential(rate=beta))])
OPEN, PENALTY = rs.GenericLaw("f"), sp.Function("w")(x, y)


def poisson(claims=None, **more):
    return rs.CramerLundberg(rate=lam, claims=claims or rs.Exponential(rate=beta), premium=c, **more)


def erlang(shape, claims=None):
    return rs.SparreAndersen(waits=rs.Erlang(shape, rate=lam), claims=claims or rs.Exponential(rate=beta), premium=c)


def threshold(claims):
    regimes = {"above": rs.Regime(rate=lam, premium=c), "below": rs.Regime(rate=a, premium=c)}
    return rs.ThresholdModel(claims=claims, threshold=rs.Exponential(rate=mu), **regimes).starting_in("below")


def binomial(**more):
    return rs.CompoundBinomial(claim_probability=q, claims=rs.Geometric(p=p), **more)


def pair(weight):
    first = weight.subs(R, R1) * R2 / (R2 - R1) * sp.exp(-R1 * u)
    return first + first.subs({R1: R2, R2: R1}, simultaneous=True)


def size(latex):
    return len(re.findall(r"\\[a-zA-Z]+|[a-zA-Z]|\d+", re.sub(LAYOUT, " ", latex)))


# Each formula with the textbook's form, and the equation whose roots on the right are R, or R_1 and R_2.
FORMS = {
    "exponential": (lambda: poisson().ruin_probability(), lam / (c * beta) * sp.exp(-(beta - lam / c) * u), None),
    "diffusion": (
        lambda: poisson(volatility=sigma).ruin_probability(),
        pair(1 - R / beta),
        sp.Eq(sigma**2 * R / 2 + lam / (beta - R), c),
    ),
    "discounted": (
        lambda: erlang(2).ruin_time_transform(delta),
        (1 - R / beta) * sp.exp(-R * u),
        sp.Eq((lam / (lam + delta + c * R)) ** 2 * CLAIM, 1),
    ),
    "deficit": (lambda: erlang(2).deficit_density(delta, given_ruin=True), beta * sp.exp(-beta * y), None),
    "mixture": (
        lambda: poisson(MIXED).ruin_probability(),
        pair((1 - R / alpha) * (1 - R / beta)),
        sp.Eq(lam * (p / (alpha - R) + (1 - p) / (beta - R)), c),
    ),
    "from 0": (lambda: poisson(rs.Erlang(3, rate=beta)).ruin_probability().subs(u, 0), 3 * lam / (c * beta), None),
    "mixture from 0": (
        lambda: poisson(MIXED).ruin_probability().subs(u, 0),
        lam / c * (p / alpha + (1 - p) / beta),
        None,
    ),
    "fgm": (
        lambda: poisson(dependence=rs.FGM(theta)).ruin_probability(),
        pair((1 - R / beta) * (1 - R / (2 * beta))),
        sp.Eq(WAIT * CLAIM * (1 - theta * c * R**2 / ((2 * lam + c * R) * (2 * beta - R))), 1),
    ),
    "stationary": (
        lambda: erlang(3).stationary().ruin_probability(),
        lam / (3 * c * beta) * sp.exp(-R * u),
        sp.Eq(WAIT**3 * CLAIM, 1),
    ),
    "mean time": (
        lambda: erlang(2).ruin_time_moment(given_ruin=True),
        2 * (1 + (beta - R) * u) / (lam + 3 * c * R - 2 * c * beta),
        sp.Eq(WAIT**2 * CLAIM, 1),
    ),
    "dual": (
        lambda: poisson().dual().ruin_time_transform(delta),
        sp.exp(-R * u),
        sp.Eq(lam * beta / (beta + R), lam + delta - c * R),
    ),
    "geometric": (lambda: binomial().ruin_probability(), q / p * ((1 - p) / (1 - q)) ** (u + 1), None),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_formula_is_nearly_as_short_as_the_textbooks(name):
    make, textbook, equation = FORMS[name]
    formula, said, names = make(), r"\psi(u) = " + sp.latex(textbook), {}
    if equation is not None:
        polynomial = sp.Poly(sp.numer(sp.cancel((equation.lhs - equation.rhs).subs(POINT))), R)
        roots = [root for root in polynomial.nroots(30) if sp.re(root) > 1e-20]
        names = dict(zip([R1, R2] if textbook.has(R1) else [R], roots, strict=True))
        said += sp.latex(equation) + "R = R_1, R_2" * textbook.has(R1) + r"\Re R > 0"
    assert value(formula, POINT) == pytest.approx(complex(textbook.subs(names).subs(POINT)), rel=1e-12)
    assert size(formula.latex()) <= 1.5 * size(said)


def test_a_family_is_printed_once():
    assert "C_j = R_k (beta - R_j)/(beta (R_k - R_j)), {j, k} = {1, 2}" in repr(FORMS["diffusion"][0]())


def test_transforms_are_over_their_rates():
    model = threshold(rs.Exponential(rate=beta))
    assert model.lundberg_equation().has(1 / (beta + mu + s))
    assert "beta - R + mu" in repr(model.ruin_probability())
    assert rs.Erlang(2, rate=beta).transform() == beta**2 / (beta + s) ** 2


def test_a_renewal_equation_is_in_products_of_operators():
    renewal = erlang(2, OPEN).renewal_equation(PENALTY, delta)
    assert str(renewal.equation.rhs) == (
        "lambda**2*T[rho_1, rho_2](gamma_1)(u)/c**2 + lambda**2*Integral(T[rho_1, rho_2](f)(y)*m(u - y), (y, 0, "
        "u))/c**2"
    )
    assert "are the roots" in renewal._repr_latex_() and "kappa" not in renewal._repr_latex_()


def test_no_name_is_a_parameter_or_e():
    taken = sp.symbols("R C_1 rho e")
    model = rs.CramerLundberg(rate=taken[0], claims=rs.Erlang(3, rate=taken[1]), premium=taken[2])
    formula = model.gerber_shiu(x, taken[3])
    assert not {name.name for name in formula.definitions} & {"R", "R_1", "C_1", "rho", "e"}
    assert r"\exp" in formula.latex() and "e^{-" not in formula.latex()
    assert "e" not in map(str, poisson(OPEN, volatility=sigma).renewal_equation(1, delta).definitions)


def test_conditions_are_all_sayable():
    formula = poisson(
        rs.Mixture([(0.5, rs.Exponential(rate=beta)), (0.5, rs.Exponential(rate=2 * beta))])
    ).ruin_probability()
    assert set(formula.conditions) == {beta > 0, c > 0, lam > 0, 4 * beta * c > 3 * lam}
    assert "NaN" not in formula.derivation().latex()
    namespace = {}
    exec(formula.code("python"), namespace)
    assert namespace["f"](0, 1, 3, 2) == pytest.approx(0.5)


def test_conditions_exclude_a_first_claim_at_the_adjustment_coefficient():
    formula = poisson().delayed(first_claim=rs.Exponential(rate=alpha)).ruin_probability()
    for rate, holds in ((sp.Rational(1, 2), False), (sp.Rational(1, 3), True)):
        assert all(each.subs({alpha: rate, beta: 1, c: 2, lam: 1}) for each in formula.conditions) == holds


def test_open_claims_with_several_states_are_written():
    regimes = {name: rs.Regime(rate=1, premium=c, claims=rs.GenericLaw(name)) for name in "fg"}
    modulated = rs.MarkovModulated(generator=[[-1, 1], [2, -2]], regimes=regimes).starting_in("f")
    assert r"\widehat{g}" in modulated.ruin_probability().latex()
    assert r"\rho_{2}" in threshold(OPEN).dual().ruin_probability().latex()


def test_no_internal_constant_shows_in_a_dual_model():
    formula = threshold(rs.Exponential(rate=beta)).dual().ruin_probability()
    assert all(
        abs(number) <= 4 and number.q == 1 for number in sp.Tuple(*formula.definitions.values()).atoms(sp.Rational)
    )


def test_a_discrete_renewal_equation_has_one_case_for_each_height():
    claims = rs.Discrete(dict.fromkeys(range(1, 11), 0.1))
    renewal = rs.CompoundBinomial(claim_probability=0.3, claims=claims, premium=3).renewal_equation(1, 0.9)
    assert max(len(each.args) for each in renewal.equation.atoms(sp.Piecewise)) == 8
    assert not renewal.equation.has(sp.And)


def test_a_discrete_definition_has_no_free_index():
    formula = binomial(premium=rs.Discrete({1: 0.5, 2: 0.25, 3: 0.25})).gerber_shiu(PENALTY, delta)
    for name, equation in formula.definitions.items():
        indices = {each for each in equation.free_symbols if each.is_Symbol and each.is_integer}
        assert indices <= name.free_symbols | {u}


def test_a_derivative_at_independence_counts_its_roots_rightly():
    slope = poisson(dependence=rs.FGM(theta)).ruin_probability().diff(theta).subs(theta, 0)
    plain = poisson(dependence=rs.FGM(theta)).ruin_probability()
    point = {each.name: float(POINT[each]) for each in slope.parameters}
    expected = (plain(2, theta=1e-5, **point) - plain(2, theta=-1e-5, **point)) / 2e-5
    assert value(slope, POINT) == pytest.approx(expected, rel=1e-6) and r"\sum" not in slope.latex()


def test_the_derivation_of_a_moment_keeps_delta_in_its_equation_and_says_when_it_goes():
    text = repr(poisson(rs.Erlang(3, rate=3)).subs({lam: 1, c: 2}).ruin_time_moment().derivation())
    assert "zeta(s) = delta - 2 s" in text and "At delta = 0" in " ".join(text.split())
