"""Models in which a pole of the claims cancels in the Lundberg determinant, but still gives an exponential."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs

c = sp.Symbol("c")


def exponential(rate):
    return rs.Exponential(rate=rate)


def state(premium, *transitions):
    names = "to", "wait", "claim", "probability"
    return rs.State(premium=premium, transitions=[rs.Transition(**dict(zip(names, each))) for each in transitions])


def cycle(premium, claim):
    """The states a and b share the claim rate 2."""
    states = {
        "a": state(1, ("a", exponential(1), exponential(2), sp.S(2) / 3), ("b", exponential(1), None, sp.S(1) / 3)),
        "b": state(premium, ("c", rs.Erlang(2, rate=3), claim)),
        "c": state(2, ("a", exponential(2), exponential(1))),
    }
    return rs.RiskModel(states=states).starting_in("a")


def transient(premium, claim):
    first = state(premium, ("later", exponential(1), claim))
    return rs.RiskModel(states={"first": first, "later": state(2, ("later", exponential(1), exponential(1)))})


MODELS = [(cycle, rs.Erlang(2, rate=2)), (cycle, exponential(2)), (transient, exponential(sp.S(1) / 4))]


@pytest.mark.parametrize(("build", "claim"), MODELS)
def test_the_left_roots_are_those_of_the_lundberg_equation(build, claim):
    equation = build(2, claim).lundberg_equation()
    roots = sp.Poly(sp.numer(sp.cancel(equation.lhs - equation.rhs)), rs.s).nroots()
    expected = sorted((complex(root) for root in roots if sp.re(root) < 0), key=lambda root: -root.real)
    assert build(2, claim).lundberg_roots().left == pytest.approx(np.array(expected), rel=1e-10)
    assert [root(c=2) for root in build(c, claim).lundberg_roots().left] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("premium", [2, c])
@pytest.mark.slow
def test_the_formula_is_shown_and_derived(premium):
    psi = cycle(premium, exponential(2)).ruin_probability()
    assert psi.latex() and repr(psi)
    assert "cancel in its determinant" in (derivation := psi.derivation().latex()) and "FAILS" not in derivation
    assert psi.subs({c: 2} if premium == c else {}).verify() < 1e-10


def test_a_limit_without_parameters_is_proved():
    psi = transient(2, exponential(3)).starting_in("first").ruin_probability()
    assert psi.expr.has(sp.exp(-3 * rs.u)) and psi.prove()
