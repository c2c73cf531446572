"""SymPy's own functions on a formula, against mpmath on the Lundberg equation of the FGM model."""

import pickle

import mpmath as mp
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u

c, lam, theta = sp.symbols("c lambda theta")
HALF = sp.Rational(1, 2)
FGM = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2, dependence=rs.FGM(theta))
PSI = FGM.ruin_probability()


def psi(surplus, dependence):
    """Cossette, Marceau and Marri, "Analysis of ruin measures for the classical compound Poisson risk model with
    dependence".
    """

    def lundberg(r):
        return ((1 - r) * (1 + 2 * r) - 1) * (2 + 2 * r) * (2 - r) + 2 * dependence * r**2

    first, second = (mp.findroot(lundberg, mp.mpf(start)) for start in (0.5, 2))
    return sum(
        (1 - r) * (1 - r / 2) * other / (other - r) * mp.exp(-r * surplus)
        for r, other in ((first, second), (second, first))
    )


def test_a_numerical_result_keeps_the_value_of_the_call():
    psi = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.5).ruin_probability(horizon=2)
    assert float(sp.sympify(psi).subs(u, 3)) == pytest.approx(psi(3), rel=1e-9)


def test_evalf_and_subs():
    with mp.workdps(40):
        assert abs(sp.sympify(PSI).subs({u: 3, theta: HALF}).evalf(35) - psi(3, 0.5)) < 1e-33
    assert float(sp.N(PSI, subs={u: 1, theta: -1})) == pytest.approx(psi(1, -1), rel=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_diff_follows_the_roots(order):
    slope = sp.diff(sp.log(PSI), theta, order).subs({u: 3, theta: HALF})
    assert float(slope) == pytest.approx(mp.diff(lambda at: mp.log(psi(3, at)), 0.5, order), rel=1e-9)


def test_subs_where_other_roots_coincide():
    """Without dependence the polynomial keeps a triple factor from the waits. Then psi(u) = (1 - R) exp(-R u)."""
    waits, claims = rs.Erlang(2, rate=2), rs.Exponential(rate=1)
    model = rs.SparreAndersen(waits=waits, claims=claims, premium=1.5, dependence=rs.FGM(theta))
    root = (sp.sqrt(57) - 5) / 6
    assert (sp.sympify(model.ruin_probability()).subs({theta: 0, u: 0}) - (1 - root)).equals(0)


@pytest.mark.parametrize(("centre", "terms"), [(0, 3), (HALF, 2)])
@pytest.mark.slow
def test_series_has_the_taylor_coefficients(centre, terms):
    series = sp.series(sp.sympify(PSI).subs(u, 1), theta, centre, terms).removeO()
    found = [float(series.diff(theta, k).subs(theta, centre)) / mp.factorial(k) for k in range(terms)]
    assert found == pytest.approx(mp.taylor(lambda at: psi(1, at), float(centre), terms - 1), rel=1e-8)


def test_solve_never_says_that_there_is_no_solution():
    equation = sp.sympify(PSI).subs(u, 1) - sp.Rational(1, 4)
    with pytest.raises(NotImplementedError):
        sp.solve(equation, theta)
    assert psi(1, mp.mpf(sp.nsolve(equation, theta, 0.3))) == pytest.approx(0.25, rel=1e-12)


def test_solve_works_without_named_roots():
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
    assert sp.solve(sp.Eq(model.ruin_probability(), sp.Rational(1, 8)), u)[-1].equals(sp.log(16))


def test_lambdify_and_pickle():
    expression = pickle.loads(pickle.dumps(sp.sympify(PSI)))
    assert expression == sp.sympify(PSI) and expression.free_symbols == {u, theta}
    assert complex(sp.lambdify([u, theta], expression)(2, 0.25)) == pytest.approx(complex(psi(2, 0.25)), rel=1e-10)
    equation = pickle.loads(pickle.dumps(PSI.definitions))[sp.Symbol("R_2")]
    assert (equation.rank, equation.region) == (2, sp.re(sp.Symbol("R_2")) > 0)


def test_a_root_of_no_polynomial():
    model = rs.SparreAndersen(waits=rs.Gamma(1.5, rate=1), claims=rs.Exponential(rate=1), premium=c)

    def at_zero(premium):
        return 1 - mp.findroot(lambda r: (1 + premium * r) ** -1.5 - (1 - r), 0.7)

    slope = sp.diff(sp.log(model.ruin_probability()), c).subs({u: 0, c: 2})
    assert float(slope) == pytest.approx(mp.diff(lambda at: mp.log(at_zero(at)), 2), rel=1e-9)


def test_an_inversion():
    model = rs.CramerLundberg(rate=1, claims=rs.Gamma(1.5, rate=2), premium=c)
    slope = sp.diff(sp.log(model.ruin_probability()), c)  # psi(0) = 0.75 / c
    assert float(slope.subs({u: 0, c: 2})) == pytest.approx(-0.5, rel=1e-6)


def test_expr_keeps_its_plain_names():
    assert PSI.expr.free_symbols == {u, *sp.symbols("C_1 C_2 R_1 R_2")}


def test_a_call_without_values_points_to_subs():
    with pytest.raises(rs.ModelError, match="subs"):
        PSI(0)


def test_lambda_can_be_passed():
    model = rs.CramerLundberg(rate=lam, claims=rs.Exponential(rate=1), premium=2)
    formula = model.ruin_probability()
    values = [formula(0, lambda_=1), formula.subs(lambda_=1)(0), model.subs(lambda_=1).ruin_probability()(0)]
    assert [*values, formula(0, **{"lambda": 1})] == pytest.approx([0.5] * 4, rel=1e-14)
