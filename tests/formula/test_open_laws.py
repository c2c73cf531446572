"""Explicit forms for open laws: concrete ones are put into what is written, and plain quadrature does the rest."""

import pickle

import pytest
import sympy as sp

import ruinsym as rs
from paper_checks.general.reading import Reader, of_laws, of_roots
from ruinsym import s, u, x, y

c, delta, lam, theta = sp.symbols("c delta lambda theta")
F, W = rs.GenericLaw("f"), sp.Function("w")(x, y)
LAW, PENALTY = rs.Erlang(2, rate=2), (1 + x) * y
VALUES = {c: 2, lam: 1.5, theta: -0.5, delta: 0.25}
GIVEN = {**{name.name: value for name, value in VALUES.items()}, **of_laws(f=LAW), "w": lambda x, y: (1 + x) * y}
POISSON = rs.CramerLundberg(rate=lam, claims=F, premium=c)
ERLANG = rs.SparreAndersen(waits=rs.Erlang(2, rate=lam), claims=F, premium=c)
FGM = rs.SparreAndersen(waits=rs.Erlang(2, rate=lam), claims=F, premium=c, dependence=rs.FGM(theta))
QUANTITIES = {
    "psi": lambda model, w: model.ruin_probability(),
    "phi": lambda model, w: model.ruin_time_transform(delta),
    "penalty": lambda model, w: model.gerber_shiu(w, delta),
    "series": lambda model, w: model.renewal_equation(w, delta).solution,
    "joint density": lambda model, w: model.joint_density(delta),
    "joint cdf": lambda model, w: model.joint_cdf(),
    "surplus density": lambda model, w: model.surplus_density(),
    "surplus cdf": lambda model, w: model.surplus_cdf(delta),
    "deficit density": lambda model, w: model.deficit_density(delta, given_ruin=True),
    "deficit cdf": lambda model, w: model.deficit_cdf(delta),
    "claim density": lambda model, w: model.ruin_claim_density(delta),
    "claim cdf": lambda model, w: model.ruin_claim_cdf(),
}


def concrete(model):
    model = model.subs(F, LAW) if any(each.name == "mu_f" for each in model.parameters) else model
    return model.subs({name: VALUES[name] for name in model.parameters})


def reader(formula, model):
    roots = concrete(model).lundberg_roots(VALUES[delta] if delta in formula.parameters else 0)
    return Reader(formula.definitions, GIVEN | of_roots(roots))


def expected(quantity, model):
    formula = QUANTITIES[quantity](concrete(model), PENALTY)
    return formula.subs(delta, VALUES[delta]) if formula.parameters else formula


def cases(**models):
    """Each quantity for the first model, and for one of the others."""
    first, *others = models
    return [
        pytest.param(
            models[name], quantity, id=f"{name}, {quantity}", marks=[pytest.mark.slow] * (name != first or k > 4)
        )
        for k, quantity in enumerate(QUANTITIES)
        for name in (first, others[k % len(others)])
    ]


@pytest.mark.parametrize(("model", "quantity"), cases(poisson=POISSON, erlang=ERLANG, fgm=FGM))
def test_an_explicit_solution_has_the_concrete_models_values(model, quantity):
    formula, exact = QUANTITIES[quantity](model, W), expected(quantity, model)
    assert formula.expr.has(sp.Sum) or any(each.has(sp.Sum) for each in formula.definitions.values())
    assert not formula.expr.has(sp.InverseLaplaceTransform) and len(formula.latex()) < 2000
    read = reader(formula, model)
    for start in (0.75, 2.0):
        at = dict(zip(map(str, formula.variables), (start, 1.25, 0.5)))
        assert read(formula.expr, **at) == pytest.approx(exact(*at.values()), rel=5e-5)


@pytest.mark.parametrize(("model", "quantity"), cases(erlang=ERLANG, fgm=FGM, delayed=ERLANG.delayed(elapsed=1)))
def test_a_value_at_zero_needs_no_inversion(model, quantity):
    formula, exact = QUANTITIES[quantity](model, W).subs(u, 0), expected(quantity, model)
    assert not sp.Tuple(formula.expr, *formula.definitions.values()).has(sp.InverseLaplaceTransform)
    at = dict(zip(map(str, formula.variables), (1.25, 0.5)))
    assert reader(formula, model)(formula.expr, **at) == pytest.approx(exact(0, *at.values()), rel=1e-5)


def test_the_classical_results():
    mean, density, tail = POISSON.parameters[-1], sp.Function("f"), sp.Function("Fbar")
    assert POISSON.ruin_probability().subs(u, 0).expr == lam * mean / c
    assert POISSON.joint_density().subs(u, 0).expr == lam * density(x + y) / c
    assert POISSON.deficit_density().subs(u, 0).expr == lam * tail(y) / c
    lognormal = rs.CramerLundberg(rate=1, claims=rs.LogNormal(mu=0, sigma=1), premium=2)
    assert lognormal.ruin_probability().subs(u, 0).expr == sp.exp(sp.S.Half) / 2


def test_a_negative_loading_is_not_written_as_a_positive_one():
    model = rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=rs.Gamma(1.5, mean=1), premium=0.5)
    assert float(model.gerber_shiu(2).subs(u, 0).expr) == pytest.approx(2)
    assert float(model.renewal_equation().weight.expr) == pytest.approx(1)


@pytest.mark.parametrize("model", [POISSON, ERLANG])
@pytest.mark.slow
def test_an_open_penalty_is_integrated_against_the_joint_density(model):
    formula = model.subs(F, LAW).gerber_shiu(W, delta)
    assert isinstance(formula.expr, sp.Integral) and formula.expr.has(W)
    value = reader(formula, model)(formula.expr, u=1.5)
    assert complex(value) == pytest.approx(expected("penalty", model)(1.5), rel=1e-6)


@pytest.mark.parametrize("model", [POISSON, pytest.param(ERLANG.stationary(), marks=pytest.mark.slow)])
def test_the_series_of_a_concrete_model(model):
    formula = concrete(model).renewal_equation(PENALTY, 0.25).solution
    assert formula(2) == pytest.approx(expected("penalty", model)(2), rel=1e-12)
    value = Reader(formula.definitions, {})(formula.expr, u=2.0)
    assert complex(value) == pytest.approx(formula(2), rel=2e-5)
    assert pickle.loads(pickle.dumps(formula)).expr == formula.expr
    assert float(sp.sympify(formula).subs(u, 2)) == pytest.approx(formula(2))


@pytest.mark.parametrize("ruin_at_zero", [False, True])
def test_the_series_in_discrete_time(ruin_at_zero):
    claims = rs.Discrete({1: 0.5, 2: 0.25, 4: 0.25})
    model = rs.CompoundBinomial(claim_probability=0.25, claims=claims, ruin_at_zero=ruin_at_zero)
    formula = model.renewal_equation(y + 1).solution
    value = Reader(formula.definitions, {}, is_discrete=True)(formula.expr, u=3)
    assert formula.expr.has(sp.Sum) and value == pytest.approx(model.gerber_shiu(y + 1)(3), rel=1e-12)


@pytest.mark.slow
def test_the_transforms_of_a_series_and_of_the_forcing_term():
    equation, exact = ERLANG.renewal_equation(W, delta), concrete(ERLANG).renewal_equation(PENALTY, VALUES[delta])
    for ours, theirs in ((equation.forcing, exact.forcing), (equation.solution, exact.solution)):
        value = reader(ours, ERLANG)(ours.transform, s=0.4)
        assert complex(value) == pytest.approx(float(theirs.transform.subs(s, 0.4)), rel=1e-5)


def test_new_names_avoid_the_users():
    kappa, eta, n = sp.symbols("kappa eta n")
    model = rs.CramerLundberg(rate=kappa, claims=rs.GenericLaw("phi"), premium=eta * n)
    formula = model.gerber_shiu(y, delta)
    names = {name.name for name in formula.definitions}
    assert names.isdisjoint({"kappa", "eta", "n", "phi"})
    assert all(n not in each.variables for part in formula.definitions.values() for each in part.atoms(sp.Sum))


@pytest.mark.parametrize("quantity", ["psi", "penalty", "series", "joint density"])
def test_derivations(quantity):
    formula = QUANTITIES[quantity](ERLANG, W)
    assert "series" in formula.derivation().latex() and "Bromwich" not in formula.derivation().latex()
    assert "Bromwich" not in formula.subs(u, 0).derivation().latex()


def test_no_variable_of_integration_captures_a_users_symbol():
    xi = sp.Symbol("xi")
    model = rs.CramerLundberg(rate=xi, claims=F, premium=c)
    formula = model.gerber_shiu(y * sp.exp(-xi * y), delta)
    value = Reader(formula.definitions, GIVEN | {"xi": 1.5} | of_roots(concrete(POISSON).lundberg_roots(0.25)))
    assert value(formula.expr, u=1.0) == pytest.approx(
        concrete(POISSON).gerber_shiu(y * sp.exp(-1.5 * y), 0.25)(1), 1e-5
    )
    joint = rs.SparreAndersen.from_joint_density(sp.Function("p")(rs.t, x), premium=xi)
    assert xi in joint.lundberg_equation().free_symbols
    moved = rs.SparreAndersen(waits=rs.GenericLaw("k"), claims=F, premium=c).ruin_probability().subs(u, rs.v)
    assert "tau(v, vprime)" in str(moved.expr) and "(v, v)" not in repr(moved)


@pytest.mark.parametrize("start", [1, rs.t, 2 * u])
@pytest.mark.parametrize("quantity", ["psi", "penalty", "joint density"])
@pytest.mark.slow
def test_a_series_stays_one_at_another_surplus(quantity, start):
    formula = QUANTITIES[quantity](POISSON, W).subs(u, start)
    assert not formula.expr.has(sp.InverseLaplaceTransform)
    at = {each.name: {"u": 0.5, "t": 1.0, "x": 0.75, "y": 0.5}[each.name] for each in formula.variables}
    exact = expected(quantity, POISSON)(1, *(at[name] for name in "xy" if name in at))
    assert reader(formula, POISSON)(formula.expr, **at) == pytest.approx(exact, rel=5e-5)
