"""Results in an open law f and penalty w become the paper's, and the concrete ones, once a law is put in."""

import pickle
import re
from math import comb, prod

import pytest
import sympy as sp
from sympy.core.function import AppliedUndef

import ruinsym as rs
from ruinsym import s, u, x, y
from ruinsym.algebra.exp_terms import exponential_terms, tail_terms, written_out
from ruinsym.display.expression.names import needed

GENERIC, w = rs.GenericLaw("f"), sp.Function("w")
f, tail = sp.Function("f"), sp.Function("Fbar")
LAW, PENALTY, DELTA = rs.Erlang(2, rate=2), 1 + x * y, sp.Rational(1, 20)
rate, c, theta, delta = sp.symbols("lambda c theta delta")


def fgm(claims, order=2, volatility=0):
    waits = rs.Erlang(order, rate=order)
    return rs.SparreAndersen(waits=waits, claims=claims, premium=1.5, dependence=rs.FGM(-0.5), volatility=volatility)


def concrete(expression, definitions, roots):
    """With the law, the penalty and the roots put in, and every other name by its definition."""
    numbers, functions = {}, {w: sp.Lambda((x, y), PENALTY)}

    def put(value):
        for name, function in functions.items():
            value = value.replace(name, function)
        value = GENERIC.replace(value, LAW)
        return value.replace(sp.Integral, integrated).xreplace(numbers)

    for name, equation in needed(expression, definitions).items():
        if isinstance(name, AppliedUndef) and name.args == (x,):
            functions[name.func] = sp.Lambda(x, put(equation.rhs))
        elif name.name.startswith("rho"):
            numbers[name] = sp.sympify(roots[int(name.name.partition("_")[2] or 1) - 1])
            gap = equation.lhs - equation.rhs
            here, near = (complex(put(gap.subs(name, name + step)).doit()) for step in (0, 1e-3))
            assert abs(here * 1e-3 / (near - here)) < 1e-10, "Newton's step from the root is not small"
        else:
            numbers[name] = put(equation.rhs).evalf()
    return put(expression)


def integrated(integrand, limits):
    """Of an exponential polynomial, by its antiderivative."""
    variable, low, high = limits
    primitive = -written_out(tail_terms(exponential_terms(integrand, variable)), variable)
    return (0 if high == sp.oo else primitive.subs(variable, high)) - primitive.subs(variable, low)


def hat(function, at):
    return rs.dickson_hipp(function, at).subs(x, 0)


def test_lundberg_equation_is_11_of_chadjiconstantinidis_and_vrontos():
    model = rs.SparreAndersen(waits=rs.Erlang(2, rate=rate), claims=GENERIC, premium=c, dependence=rs.FGM(theta))
    ours = GENERIC.replace(model.lundberg_equation(delta), LAW).lhs
    first, second = rate / (rate + delta - c * s), rate / (2 * rate + delta - c * s)
    bracket = 2 * sum(comb(1 + i, i) * second ** (2 + i) for i in range(2)) - first**2
    theirs = LAW.transform() * first**2 + theta * hat(LAW.pdf() * (1 - 2 * LAW.cdf()), s) * bracket
    point = {rate: 3, c: sp.Rational(7, 5), theta: sp.Rational(1, 3), delta: DELTA, s: sp.Rational(2, 7)}
    assert ours.subs(point) == theirs.subs(point) == model.subs(GENERIC, LAW).lundberg_equation(delta).lhs.subs(point)


def test_the_transform_is_24_of_the_same_paper():
    formula, roots = fgm(GENERIC).gerber_shiu(w(x, y), DELTA), fgm(LAW).lundberg_roots(DELTA).right
    assert formula.transform.has(f) and {f"rho_{j}" for j in range(1, 6)} <= set(map(str, formula.definitions))
    ours = complex(concrete(formula.transform, formula.definitions, roots).subs(s, 0.37))

    densities = LAW.pdf(), LAW.pdf() * (1 - 2 * LAW.cdf())
    gammas = [integrated(PENALTY * each.subs(x, x + y), (y, 0, sp.oo)) for each in densities]

    def combined(pair, at):
        speed, first, second = 2 / 1.5, 2.05 / 1.5 - at, 4.05 / 1.5 - at
        b = speed**2 * second**3, -0.5 * speed**2 * (2 * first**2 * (second + 2 * speed) - second**3)
        return sum(weight * complex(hat(each, at)) for weight, each in zip(b, pair))

    interpolated = sum(
        combined(gammas, root) * prod((0.37 - other) / (root - other) for other in roots if other != root)
        for root in roots
    )
    lundberg = (2.05 / 1.5 - 0.37) ** 2 * (4.05 / 1.5 - 0.37) ** 3 - combined(densities, 0.37)
    assert ours == pytest.approx((combined(gammas, 0.37) - interpolated) / lundberg, rel=1e-9)
    assert ours == pytest.approx(float(fgm(LAW).gerber_shiu(PENALTY, DELTA).transform.subs(s, 0.37)), rel=1e-9)


@pytest.mark.parametrize("volatility", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_transform_and_renewal_equation_become_the_concrete_ones(volatility):
    general, model = fgm(GENERIC, 1, volatility), fgm(LAW, 1, volatility)
    roots, formula = model.lundberg_roots(DELTA).right, general.gerber_shiu(w(x, y), DELTA)
    expected = model.gerber_shiu(PENALTY, DELTA).transform.subs(s, 0.37)
    assert complex(concrete(formula.transform, formula.definitions, roots).subs(s, 0.37)) == pytest.approx(expected)
    ours, theirs = general.renewal_equation(w(x, y), DELTA), model.renewal_equation(PENALTY, DELTA)
    assert re.search(r"T_\{\\rho_\{\d\}\} \\gamma_\{1\}", sp.latex(ours.equation))
    for part in ("weight", "ladder_density", "forcing"):
        formula, values = getattr(ours, part), getattr(theirs, part)
        value = concrete(formula.expr.subs({u: 1, y: 1}), formula.definitions, roots)
        assert complex(value) == pytest.approx(values(*[1] * len(values.variables)), rel=1e-9)


def test_classical_results():
    model, m = rs.CramerLundberg(rate=rate, claims=GENERIC, premium=c), sp.Function("m")
    inflow = sp.Integral(m(u - x) * f(x), (x, 0, u)) + sp.Integral(w(u, x - u) * f(x), (x, u, sp.oo))
    equation = model.integro_differential_equation(w(x, y), delta)["ordinary"]
    assert equation.args == ((rate + delta) * m(u) - c * m(u).diff(u), rate * inflow)
    renewal, mean = model.renewal_equation(), GENERIC.mean()
    assert (renewal.weight.expr, renewal.forcing.expr) == (
        rate * mean / c,
        rate / c * rs.dickson_hipp(tail(x), 0).subs(x, u),
    )
    survival = 1 / s - model.ruin_probability().transform
    beekman = (c - rate * mean) / (c * s - rate + rate * GENERIC.transform())
    assert sp.cancel((survival - beekman).subs(GENERIC.transform(), sp.Dummy())) == 0


def test_a_law_goes_into_models_and_formulas():
    assert fgm(GENERIC).subs(GENERIC, LAW) == fgm(LAW)
    psi = pickle.loads(pickle.dumps(fgm(GENERIC).ruin_probability()))
    assert psi.subs({GENERIC: LAW})(1) == fgm(LAW).ruin_probability()(1)
    priced = rs.CramerLundberg(rate=1, claims=GENERIC, premium=2 * GENERIC.mean())
    assert priced.ruin_probability().subs(GENERIC, rs.Exponential(mean=3))(0) == pytest.approx(0.5, rel=1e-10)
    (equation,) = priced.integro_differential_equation(w(x, y)).values()
    assert (
        GENERIC.replace(equation, LAW) == priced.subs(GENERIC, LAW).integro_differential_equation(w(x, y))["ordinary"]
    )


def test_there_are_no_numbers():
    psi = fgm(GENERIC).ruin_probability()
    for ask in (
        lambda: psi(1),
        lambda: psi(1, mu_f=1),
        lambda: psi.subs(GENERIC.mean(), 1),
        lambda: psi.lambdify(),
        lambda: float(fgm(GENERIC).adjustment_coefficient()),
        lambda: fgm(LAW).gerber_shiu(w(x, y))(1),
    ):
        with pytest.raises(rs.ModelError, match="left open"):
            ask()


@pytest.mark.parametrize("name", ["f(x)", "a}b", "", "__import__", 3, "u", "m"])
def test_the_name_is_a_plain_word(name):
    with pytest.raises(rs.ModelError, match="name"):
        rs.GenericLaw(name)
