"""Which method a Gerber-Shiu query takes, and the predicates that decide it."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import v, x, y, z
from ruinsym.derive.gerber_shiu import METHODS, method_for
from ruinsym.derive.penalty import Penalty, as_exp_polynomial, can_integrate, can_sum
from ruinsym.process.normal_form import Process, StateDynamics, Term

a, p = sp.Symbol("a"), sp.Symbol("p", positive=True)
ERLANG, GAMMA = rs.Erlang(2, rate=2).measure, rs.Gamma(2.5, mean=1).measure


def indicator(event):
    return sp.Piecewise((1, event), (0, True))


def renewal(wait=ERLANG, claim=ERLANG, is_dual=False):
    state = StateDynamics("ordinary", sp.Integer(2), sp.S.Zero, wait, False)
    return Process((state,), (Term(0, 0, wait, claim, True),), (sp.S.One,), is_dual)


ROUTES = [
    ("layers", rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2).stopped_at(3)._started, 1),
    ("dual model", renewal(is_dual=True), 1),
    ("no penalty", renewal(), 0),
    ("last minimum", renewal(), z * v),
    ("last minimum", renewal(claim=GAMMA), z * v),
    ("particular solution", renewal(wait=GAMMA), x * z * sp.sqrt(y)),
    ("inversion in x", renewal(wait=GAMMA), indicator(x > 1)),
    ("quadrature", renewal(), sp.sqrt(z)),
    ("quadrature", renewal(), indicator(p * x > z)),
    ("residues", renewal(), y**2),
    ("residues", renewal(wait=GAMMA), indicator(p * y > 1)),
    ("Green's function", renewal(), x * y),
    ("ladder heights", renewal(wait=GAMMA), sp.sqrt(y)),
    ("Bromwich integral", renewal(claim=GAMMA), 1),
    ("Bromwich integral", renewal(), sp.sqrt(y)),
    ("Bromwich integral", renewal(), indicator(a * y > 1)),
]


@pytest.mark.parametrize(("name", "process", "penalty"), ROUTES, ids=[f"{name}: {w}" for name, _, w in ROUTES])
def test_the_first_method_that_applies_is_taken(name, process, penalty):
    assert method_for(process, Penalty(sp.sympify(penalty))).name == name


def test_every_method_has_a_case_above():
    assert {method.name for method in METHODS} == {name for name, _, _ in ROUTES}


@pytest.mark.parametrize(
    ("event", "expected"),
    [(2 * y > x, True), (p * y > x, True), (a * y > 1, False), (a * x > 1, False), ((p * y > x) & (y < x), False)],
    ids=str,
)
def test_an_integral_needs_to_know_which_bounds_are_upper_limits(event, expected):
    assert can_integrate(as_exp_polynomial(indicator(event)), y, x) == expected


@pytest.mark.parametrize(
    ("event", "expected"), [(y > 2 * x, True), (2 * y > 3, True), (2 * y > x, False), (y > a, False)], ids=str
)
def test_a_sum_needs_limits_without_rounding(event, expected):
    assert can_sum(as_exp_polynomial(indicator(event)), y) == expected


@pytest.mark.parametrize("slope", [1 + sp.sqrt(2), 1 + p], ids=str)
def test_a_slope_that_is_a_sum(slope):
    """With exponential claims the deficit is exponential too, and psi(u) = exp(-u / 2) / 2."""
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
    value = model.gerber_shiu(indicator(slope * y > 1))(1, **({"p": 2} if slope.has(p) else {}))
    assert value == pytest.approx(np.exp(-0.5 - 1 / float(slope.subs(p, 2))) / 2, rel=1e-8)
