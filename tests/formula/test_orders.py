"""A symbolic Erlang order: calls take whole numbers, and what is written holds for each of them."""

import pickle

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from paper_checks.general.reading import Reader, of_laws, of_roots
from ruinsym import s, t, u, x, y

n, m, c, delta, lam, theta, beta = sp.symbols("n m c delta lambda theta beta")
VALUES = {"c": 2, "lambda": 2.5, "theta": -0.5, "delta": 0.25, "beta": 2, "m": 2}
F, LAW = rs.GenericLaw("f"), rs.Erlang(2, rate=3)
WAITS, EXPONENTIAL = rs.Erlang(n, rate=lam), rs.Exponential(rate=beta)
A, B = sp.symbols("a b")
CUBIC = rs.Copula(A * B + A * (1 - A) * (1 - 2 * A) * B * (1 - B) / 2, A, B)


def renewal(claims=EXPONENTIAL, waits=WAITS, **more):
    return rs.SparreAndersen(waits=waits, claims=claims, premium=c, **more)


def psi(model):
    return model.ruin_probability()


def phi(model):
    return model.ruin_time_transform(delta)


def penalised(model):
    return model.gerber_shiu(x * y, delta)


BY_WAIT = rs.Mixture([(sp.exp(-t), EXPONENTIAL), (1 - sp.exp(-t), rs.Exponential(rate=3))])
CASES = {
    "waits": (renewal(), psi),
    "claims": (rs.CramerLundberg(rate=0.5, claims=rs.Erlang(n, rate=beta), premium=c), phi),
    "both": (renewal(rs.Erlang(m, mean=0.5), dependence=rs.FGM(theta)), psi),
    "a mean": (renewal(waits=rs.Erlang(n + 1, mean=1)), penalised),
    "FGM": (renewal(dependence=rs.FGM(theta)), lambda model: model.joint_density(delta)),
    "a cubic copula": (renewal(dependence=CUBIC), phi),
    "weights in the wait": (renewal(BY_WAIT), penalised),
    "a mixture": (renewal(waits=rs.Mixture([(0.5, WAITS), (0.5, rs.Exponential(rate=1))])), penalised),
    "volatility": (renewal(volatility=0.5), phi),
    "dual": (renewal(rs.Exponential(rate=0.25)).dual(), phi),
    "stationary": (renewal(dependence=rs.FGM(theta)).stationary(), phi),
    "elapsed": (renewal().delayed(elapsed=0.5), phi),
    "quota share": (
        rs.CramerLundberg(rate=1, claims=rs.Erlang(n, mean=1), loading=1).reinsured(share=0.5, loading=1),
        psi,
    ),
    "open claims": (renewal(F, dependence=rs.FGM(theta)), penalised),
    "open claims from 0": (renewal(F, dependence=rs.FGM(theta)), lambda model: psi(model).subs(u, 0)),
    "open claims, delayed": (renewal(F).delayed(elapsed=0.5), phi),
}


def at_order(item, order):
    item = item.subs(F, LAW) if any(each.name == "mu_f" for each in item.parameters) else item
    return item.subs({each: {**VALUES, "n": order}[each.name] for each in item.parameters})


@pytest.mark.parametrize("order", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_what_is_written_holds_for_each_order(name, order):
    model, quantity = CASES[name]
    formula, concrete = quantity(model), at_order(model, order)
    roots = concrete.lundberg_roots(VALUES["delta"] if delta in formula.parameters else 0)
    read = Reader(formula.definitions, {**VALUES, "n": order, **of_laws(f=LAW), **of_roots(roots)})
    at, exact = dict(zip(map(str, formula.variables), (0.75, 1.25, 0.5))), at_order(quantity(concrete), order)
    assert read(formula.expr, **at) == pytest.approx(exact(*at.values()), rel=5e-5 if "open" in name else 1e-8)
    assert len(formula.latex()) < 3500 and formula.derivation().steps


def test_the_lundberg_equation_and_the_count_of_its_roots():
    model = renewal(dependence=rs.FGM(theta))
    for order in (1, 2, 4):
        general = model.lundberg_equation(delta).lhs.subs(n, order).doit()
        point = {each: sp.Rational(k + 2, 7) for k, each in enumerate(sorted(general.free_symbols, key=str))}
        assert general.xreplace(point) == model.subs(n, order).lundberg_equation(delta).lhs.xreplace(point)
    roots = model.lundberg_roots(delta)
    assert (roots.right_count, roots.left_count) == (3 * n - 1, 2)
    assert repr(roots) == "Roots(right_count=3*n - 1, left_count=2)"
    assert "$3 n - 1$ roots" in phi(model).derivation().latex()
    assert sp.Contains(n, sp.S.Naturals) in phi(model).conditions
    with pytest.raises(rs.Unsupported, match="3\\*n - 1 right roots"):
        _ = roots.right


def test_the_law_itself():
    law = rs.Erlang(n, rate=lam)
    assert (law.mean(), sp.factor(law.variance()), law.transform()) == (n / lam, n / lam**2, lam**n / (lam + s) ** n)
    for function in ("pdf", "sf", "cdf"):
        general = getattr(law, function)().subs(n, 3).doit()
        assert sp.simplify(general - getattr(rs.Erlang(3, rate=lam), function)()) == 0


def test_calls_and_sweeps_take_whole_orders():
    formula = psi(rs.SparreAndersen(waits=rs.Erlang(n, mean=1), claims=rs.Exponential(rate=1), premium=c))
    # psi(0) = 1 - R, and R solves (1 + c R / n)**n (1 - R) = 1.
    orders, premiums = np.array([[1], [2], [7]]), np.array([1.5, 3])
    decay = 1 - formula(0, n=orders, c=premiums)
    assert (1 + premiums * decay / orders) ** orders * (1 - decay) == pytest.approx(np.ones((3, 2)), rel=1e-10)
    assert rs.sweep(formula, u=0, n=[1, 2, 7], c=premiums) == pytest.approx(1 - decay)
    assert pickle.loads(pickle.dumps(formula))(0, n=1, c=2) == formula.lambdify(n, c)(0, 1, 2) == pytest.approx(0.5)
    assert formula.diff(c)(0, n=1, c=2) == pytest.approx(-0.25)
    assert formula.evalf(20, {n: 1, c: 2, u: 0}) == sp.Float(0.5, 20)


def test_quantities_without_a_general_form_still_have_numbers():
    general = rs.CramerLundberg(rate=1, claims=rs.Erlang(n, mean=1), premium=2)
    for quantity in (lambda model: model.ruin_probability(horizon=2), lambda model: model.gerber_shiu(y)):
        assert quantity(general)(1, n=3) == pytest.approx(quantity(general.subs(n, 3))(1))
        assert repr(quantity(general)) == "<Formula in u, n>"
        with pytest.raises(rs.Unsupported, match="while n is a symbol"):
            _ = quantity(general).expr
    assert general.required_capital(0.01)(n=1) == pytest.approx(2 * np.log(50))


def test_a_question_may_be_invalid_at_some_orders():
    coefficient = rs.CramerLundberg(rate=1, claims=rs.Erlang(n, rate=1), premium=1.5).adjustment_coefficient()
    assert coefficient(n=[1, 2]) == pytest.approx([1 / 3, np.nan], nan_ok=True)


@pytest.mark.parametrize("order", [0, -1, 2.5])
def test_other_orders_are_refused(order):
    with pytest.raises(rs.ModelError, match="1, 2, 3"):
        psi(renewal())(1, n=order, c=2, beta=1, lambda_=1)


def test_what_needs_a_number_says_so():
    formula = psi(renewal())
    with pytest.raises(rs.Unsupported, match="whole numbers only"):
        formula.diff(n)
    with pytest.raises(rs.Unsupported, match="while n is a symbol"):
        formula.code("python")
    with pytest.raises(rs.Unsupported, match="no short closed form"):
        formula.prove()
    with pytest.raises(rs.ModelError, match="1, 2, 3"):
        rs.Erlang(sp.Symbol("n", negative=True), rate=1)


def test_indices_avoid_the_users_letters():
    i, r = sp.symbols("i r")
    formula = psi(renewal(F, rs.Erlang(i, rate=r), dependence=rs.FGM(theta)))
    folds = sp.Tuple(formula.expr, *formula.definitions.values()).atoms(sp.Sum, sp.Product)
    assert folds and {index.name for each in folds for index in each.variables}.isdisjoint({"i", "r"})


@pytest.mark.parametrize("premium", [0.5, 1, 2])
def test_the_written_region_has_the_root_on_the_boundary_where_it_counts(premium):
    model = rs.SparreAndersen(waits=rs.Erlang(n, mean=1), claims=rs.Exponential(rate=1), premium=premium)
    formula, concrete = model.deficit_cdf(), model.subs(n, 2)
    read = Reader(formula.definitions, {"n": 2, **of_roots(concrete.lundberg_roots())})
    assert read(formula.expr, u=1.0, y=0.5) == pytest.approx(concrete.deficit_cdf()(1, 0.5))


def test_a_root_that_is_singled_out_is_told_from_the_others():
    assert "in order from the imaginary axis" in repr(psi(renewal(F)).subs(u, 0))
    assert "in order from" not in repr(phi(renewal(F)).subs(u, 0))
    with pytest.raises(rs.Unsupported, match="while n is a symbol"):
        _ = renewal().stationary().surplus_density().expr
