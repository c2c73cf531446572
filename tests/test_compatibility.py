"""Programs that the manual of release 0.1 showed, as it showed them."""

from functools import cached_property

import pytest
import sympy as sp

import ruinsym as rs


def test_a_law_that_states_its_measure():
    from ruinsym.algebra.rational import measure_of_density

    from ruinsym.laws.base import Law, positive
    from ruinsym.symbols import exact, x

    class Lindley(Law):
        def __init__(self, *, theta):
            theta = exact(theta, "theta")
            self._assume(positive(theta, "theta"))
            self._define(theta=theta)

        @cached_property
        def measure(self):
            return measure_of_density(self.theta**2 * (1 + x) * sp.exp(-self.theta * x) / (1 + self.theta))

    psi = rs.CramerLundberg(rate=1, claims=Lindley(theta=sp.Symbol("theta")), premium=2).ruin_probability()
    assert psi(0, theta=1) == pytest.approx(0.75, rel=1e-12)


def test_a_model_that_states_its_declaration():
    from ruinsym.declaration import Declaration, Move, State

    from ruinsym.laws import Coupled
    from ruinsym.models.continuous import ContinuousModel
    from ruinsym.symbols import exact

    class Surcharged(ContinuousModel):
        def __init__(self, *, rate, claims, low, high, lapse):
            numbers = {"rate": rate, "low": low, "high": high, "lapse": lapse}
            self._define(claims=claims, **{name: exact(value, name) for name, value in numbers.items()})

        @cached_property
        def _declaration(self):
            either = rs.Exponential(rate=self.rate + self.lapse)
            share = self.rate / (self.rate + self.lapse)
            claim = Move(sp.S.One, Coupled(rs.Exponential(rate=self.rate), self.claims), target=1)
            again, back = Move(share, Coupled(either, self.claims), 1), Move(1 - share, Coupled(either, None), 0)
            states = State("low", self.low, sp.S.Zero, (claim,)), State("high", self.high, sp.S.Zero, (again, back))
            return Declaration(states, start=(sp.S.One, sp.S.Zero))

    model = Surcharged(rate=1, claims=rs.Exponential(rate=1), low=1, high=2, lapse=1)
    psi = model.ruin_probability()
    assert model.loading == sp.Rational(1, 2)
    assert psi(5) == pytest.approx(0.117416, abs=5e-7)
    assert psi.verify() < 1e-10
    assert "Lundberg" in psi.derivation().latex()
    assert model.simulate(5, horizon=200, paths=4000, seed=1).ruin_probability == pytest.approx(psi(5), abs=0.02)
