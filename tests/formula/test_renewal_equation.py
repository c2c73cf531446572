"""The written renewal equation of a law with many atoms."""

import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u, y


def test_each_ladder_height_is_one_case_and_the_ruin_probability_solves_it():
    largest = 9
    claims = rs.Discrete(dict.fromkeys(range(1, largest + 1), sp.Rational(1, largest)))
    model = rs.CompoundBinomial(claim_probability=sp.Rational(1, 20), claims=claims)
    right, psi = model.renewal_equation().equation.rhs, model.ruin_probability()
    (convolution,) = right.atoms(sp.Sum)
    assert len(convolution.function.args) <= largest + 1
    assert not convolution.has(sp.And)
    for start in (0, 3, largest + 2):
        heights = range(convolution.limits[0][1], start + 1)
        total = sp.Add(*(convolution.function.subs({y: height, u: start}) for height in heights))
        value = right.xreplace({convolution: total}).subs(u, start).replace(sp.Function("m"), lambda k: psi(int(k)))
        assert float(value) == pytest.approx(psi(start), rel=1e-10, abs=0)
