"""A DiracDelta in a density is an atom."""

import pytest
import sympy as sp
from numpy.testing import assert_allclose
from sympy import DiracDelta, exp

import ruinsym as rs
from ruinsym import t, u, x

UNIT = rs.Exponential(rate=1)
a = sp.Symbol("a")


def psi(claims):
    return rs.CramerLundberg(rate=1, claims=claims, premium=1.5).ruin_probability()


def test_a_density_with_atoms_is_the_mixture():
    law = rs.Density(exp(-x) / 2 + x * DiracDelta(2 * x - 2))
    assert law.mean() == 1 and law.cdf(1) == 1 - exp(-1) / 2
    mixture = rs.Mixture([(0.5, UNIT), (0.5, rs.Constant(1))])
    assert_allclose(psi(law)([0, 0.4, 2.5]), psi(mixture)([0, 0.4, 2.5]), rtol=1e-7)
    assert psi(rs.Density(DiracDelta(x - a)))(0.5, a=1) == pytest.approx(float(1 - exp(sp.S(1) / 3) / 3), rel=1e-7)


def test_an_atom_at_zero_keeps_the_closed_form():
    assert psi(rs.Density((exp(-x) + DiracDelta(x)) / 2)).expr == exp(-2 * u / 3) / 3


def test_a_fixed_wait_in_a_joint_density():
    joint = rs.SparreAndersen.from_joint_density(DiracDelta(t - 1) * exp(-x), premium=1.1)
    plain = rs.SparreAndersen(waits=rs.Constant(1), claims=UNIT, premium=1.1)
    assert joint.ruin_probability()(2) == pytest.approx(plain.ruin_probability()(2), rel=1e-9)


@pytest.mark.parametrize(
    "steps",
    [
        {(0, 0): DiracDelta(t - 1) * exp(-x) / 2 + exp(-t - 2 * x)},
        {(0, 0): exp(-t) * DiracDelta(x - 1) / 2, (0, 1): exp(-t) * DiracDelta(x) / 2, (1, 0): 2 * exp(-2 * t - x)},
    ],
)
def test_steps_with_atoms_agree_with_simulation(steps):
    model = rs.SemiMarkov(steps=steps, premium=1.6).starting_in(0)
    paths = model.simulate(0.7, horizon=100, paths=40_000, seed=1)
    assert abs(paths.ruin_probability - model.ruin_probability()(0.7)) < 4 * paths.standard_error


@pytest.mark.parametrize(
    "attempt, message",
    [
        (lambda: rs.Density(2 * exp(-x) - DiracDelta(x - 1)), "mass at 1"),
        (lambda: rs.Density(exp(-x) + DiracDelta(x - 1)), "gives 2"),
        (lambda: rs.Density(DiracDelta(x + 1)), "atom at -1"),
        (lambda: rs.Density(DiracDelta(x**2 - 1)), "another form"),
        (lambda: rs.Density(exp(-x) + DiracDelta(x - 1, 1)), "another form"),
        (lambda: rs.SemiMarkov(steps={(0, 0): exp(-t) * DiracDelta(x - t)}, premium=2), "does not separate"),
        (lambda: rs.SemiMarkov(steps={(0, 0): exp(-x) * DiracDelta(t)}, premium=2), "mass at 0"),
        (lambda: rs.SemiMarkov(steps={(0, 0): exp(-t) * (2 * exp(-x) - DiracDelta(x - 1))}, premium=2), "negative"),
    ],
)
def test_what_is_no_law_is_refused(attempt, message):
    with pytest.raises(rs.RuinError, match=message):
        attempt()
