"""The integro-differential equations hold for the derived functions, by quadrature."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from sympy.core.function import AppliedUndef

import ruinsym as rs
from ruinsym import t, u, x, y

ERLANG, EXPONENTIAL = rs.Erlang(2, rate=2), rs.Exponential(rate=1)
FGM = {"waits": ERLANG, "claims": EXPONENTIAL, "dependence": rs.FGM(-0.5)}
THRESHOLD = rs.ThresholdModel(
    claims=EXPONENTIAL,
    threshold=rs.Exponential(rate=2),
    above=rs.Regime(rate=3, premium=2.5, volatility=1),
    below=rs.Regime(waits=ERLANG, premium=2),
)
REGIMES = {
    "calm": rs.Regime(rate=1, premium=4, claims=ERLANG),
    "a}b": rs.Regime(rate=2, premium=-1, claims=EXPONENTIAL),
}
MODULATED = rs.MarkovModulated(generator=[[-1, 1], [3, -3]], regimes=REGIMES)


def value(expression, functions, at):
    """With a Formula for each unknown. Derivatives of integrals go by Leibniz's rule."""
    if isinstance(expression, sp.Subs):
        (variable,), (point,) = expression.variables, expression.point
        return value(expression.expr, functions, {**at, variable: value(point, functions, at)})
    if isinstance(expression, AppliedUndef):
        return functions[expression.name](value(expression.args[0], functions, at))
    if isinstance(expression, sp.Derivative):
        if not isinstance(expression.expr, AppliedUndef):
            return value(expression.expr.diff(*expression.variables), functions, at)
        key = expression.expr.name, expression.derivative_count
        if key not in functions:
            functions[key] = functions[key[0]].diff(u, key[1])
        return functions[key](value(expression.expr.args[0], functions, at))
    if isinstance(expression, sp.Integral):
        *inner, (variable, *ends) = expression.limits
        integrand = sp.Integral(expression.function, *inner) if inner else expression.function
        low, high = (min(value(end, functions, at), 60) for end in ends)
        return quad(lambda point: value(integrand, functions, {**at, variable: point}), low, high, epsabs=1e-11)[0]
    if expression.is_Add or expression.is_Mul:
        return (np.sum if expression.is_Add else np.prod)([value(part, functions, at) for part in expression.args])
    if isinstance(expression, sp.Piecewise):
        return next(value(part, functions, at) for part, condition in expression.args if condition.xreplace(at))
    return float(expression.xreplace(at))


def assert_hold(equations, functions, points=(0.7,)):
    for equation in equations.values():
        for point in points:
            left, right = (value(side, functions, {u: point}) for side in equation.args)
            assert left == pytest.approx(right, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "penalty"),
    [
        (rs.SparreAndersen(**FGM, premium=1.5), x * y),
        (rs.CramerLundberg(rate=1, claims=ERLANG, premium=1.5, volatility=1), 1 + sp.Min(y, 1)),
        (rs.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=0.5, dependence=rs.FGM(1), volatility=1).dual(), 1),
        (rs.CramerLundberg(rate=1, claims=rs.Discrete({0.5: 0.5, 2: 0.5}), premium=1).dual(), 1),
    ],
)
def test_one_state(model, penalty):
    equations = model.integro_differential_equation(penalty, delta=0.1)
    assert list(equations) == ["ordinary"]
    assert_hold(equations, {"m": model.gerber_shiu(penalty, delta=0.1)})


@pytest.mark.parametrize("model", [THRESHOLD, MODULATED])
def test_two_states(model):
    equations = model.integro_differential_equation(1 + y, delta=0.1)
    assert tuple(equations) == model.states
    starts = enumerate(map(model.starting_in, model.states), 1)
    assert_hold(equations, {f"m_{index}": each.gerber_shiu(1 + y, delta=0.1) for index, each in starts})


def test_delayed():
    ordinary = rs.SparreAndersen(waits=ERLANG, claims=EXPONENTIAL, premium=1.5)
    delayed = ordinary.delayed(first_wait=rs.Exponential(rate=3), first_claim=ERLANG)
    equations = delayed.integro_differential_equation(y, delta=0.1)
    assert list(equations) == ["ordinary", "delayed"]
    assert_hold(equations, {"m": ordinary.gerber_shiu(y, 0.1), "m_d": delayed.gerber_shiu(y, 0.1)})
    assert ("delayed", "below") in THRESHOLD.stationary().integro_differential_equation()


def test_claims_of_one_size_against_erlangs_formula():
    model, load = rs.CramerLundberg(rate=1, claims=rs.Constant(1), premium=2), sp.S.Half
    terms = (sp.Piecewise((sp.exp(load * (u - k)) * (load * (k - u)) ** k, u >= k), (0, True)) for k in (0, 1))
    psi = 1 - (1 - load) * sum(terms)
    functions = {"m": sp.lambdify(u, psi), ("m", 1): sp.lambdify(u, psi.diff(u))}
    assert_hold(model.integro_differential_equation(), functions, (0.6, 1.5))


def test_other_waits_leave_an_integral_equation():
    model = rs.SparreAndersen(waits=rs.Constant(1), claims=EXPONENTIAL, premium=1.5)
    assert_hold(model.integro_differential_equation(delta=0.1), {"m": model.ruin_time_transform(0.1)})


def test_classical_equation_in_symbols():
    rate, beta, c, delta = sp.symbols("lambda beta c delta")
    m, w = sp.Function("m"), sp.Function("w")
    model = rs.CramerLundberg(rate=rate, claims=rs.Exponential(rate=beta), premium=c)
    (equation,) = model.integro_differential_equation(w(x, y), delta).values()
    density = beta * sp.exp(-beta * x)
    inflow = sp.Integral(m(u - x) * density, (x, 0, u)) + sp.Integral(w(u, x - u) * density, (x, u, sp.oo))
    assert equation.args == ((rate + delta) * m(u) - c * m(u).diff(u), rate * inflow)


def test_refusals():
    model = rs.SparreAndersen(**FGM, premium=1.5)
    with pytest.raises(rs.Unsupported, match="z or v"):
        model.integro_differential_equation(rs.z)
    with pytest.raises(rs.ModelError, match="no finite mean"):
        model.integro_differential_equation(sp.exp(2 * y))
    with pytest.raises(rs.ModelError, match="delta"):
        model.integro_differential_equation(delta=-1)
    with pytest.raises(rs.ModelError, match="penalty"):
        model.integro_differential_equation(t)
