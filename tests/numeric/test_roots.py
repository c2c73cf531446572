"""Roots that are hard to find: next to a singularity, on a lattice, or very many."""

import numpy as np
import pytest
from scipy import optimize
from scipy.linalg import expm

import ruinsym as rs


@pytest.mark.parametrize("shape", [0.001, 0.01, 0.2, 10000.5])
@pytest.mark.parametrize("premium", [1.001, 1.3, 6])
def test_gamma_waits_of_any_shape(shape, premium):
    decay = optimize.brentq(lambda r: np.log1p(-r) + shape * np.log1p(premium * r / shape), 1e-9, 1 - 1e-9, xtol=1e-30)
    model = rs.SparreAndersen(waits=rs.Gamma(shape, mean=1), claims=rs.Exponential(rate=1), premium=premium)
    assert model.ruin_probability()(3) == pytest.approx((1 - decay) * np.exp(-3 * decay), rel=1e-10, abs=0)


@pytest.mark.parametrize("waits", [{1: 1.0}, {1: 0.5, 2: 0.3, 5: 0.2}, {0: 0.9, 10: 0.1}])
@pytest.mark.parametrize("shape", [5, 30])
def test_lattice_waits_with_erlang_claims(waits, shape):
    """The ladder height has the claims' phases, and its initial law is a fixed point."""

    premium = 1.3 / sum(wait * mass for wait, mass in waits.items())
    phases, exits, initial = shape * (np.eye(shape, k=1) - np.eye(shape)), shape * np.eye(shape)[-1], np.zeros(shape)
    for _ in range(3000):
        ladder, before = phases + np.outer(exits, initial), initial
        initial = sum(mass * expm(ladder * premium * wait)[0] for wait, mass in waits.items())
        if abs(initial - before).sum() < 1e-14 * initial.sum():
            break
    model = rs.SparreAndersen(waits=rs.Discrete(waits), claims=rs.Erlang(shape, mean=1), premium=premium)
    assert model.ruin_probability()(0.5) == pytest.approx(initial @ expm(ladder / 2).sum(1), rel=1e-9, abs=0)
