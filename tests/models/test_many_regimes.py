"""Markov-modulated models with many regimes, against a matrix solution that finds no roots."""

import numpy as np
import pytest
from scipy import linalg

import ruinsym as rs


def generator(kind, size):
    rates = {
        "cycle": np.roll(np.eye(size), 1, 1),
        "birth and death": np.eye(size, k=1) + np.eye(size, k=-1) / 2,
        "steep": np.eye(size, k=1) / 8 + 2 * np.eye(size, k=-1),
        "dense": np.random.default_rng(1).integers(1, 20, (size, size)) / 64 * (1 - np.eye(size)),
    }[kind]
    return rates - np.diag(rates.sum(1))


def by_fluid_flow(switches, rates, premium, shape, claim_rates, surplus):
    """From each regime. A claim is a steady fall through its phases, and first returns solve a Riccati equation."""
    size = len(rates)
    rising = (switches - np.diag(rates)) / premium
    into = np.kron(np.diag(rates), np.eye(1, shape)) / premium
    falling = np.kron(np.diag(claim_rates), np.eye(shape, k=1) - np.eye(shape))
    out = np.kron(np.diag(claim_rates), np.eye(shape)[:, -1:])
    returns = np.zeros((size, size * shape))
    for _ in range(30):
        returns = linalg.solve_sylvester(
            rising + returns @ out, falling + out @ returns, returns @ out @ returns - into
        )
    return returns @ linalg.expm((falling + out @ returns) * surplus).sum(1)


@pytest.mark.parametrize(
    ("kind", "size", "shape", "start"),
    [
        ("cycle", 15, 1, 0),
        ("cycle", 25, 1, 0),
        ("birth and death", 40, 1, 7),
        ("dense", 16, 3, 2),
        ("steep", 16, 1, 15),
    ],
)
def test_ruin_with_many_regimes(kind, size, shape, start):
    rates, claim_rates = 1 + np.arange(size) / size, shape * (2 + np.arange(size) / 4)
    regimes = {
        k: rs.Regime(rate=rates[k], premium=1.2, claims=rs.Erlang(shape, rate=claim_rates[k])) for k in range(size)
    }
    psi = rs.MarkovModulated(generator=generator(kind, size), regimes=regimes).starting_in(start).ruin_probability()
    for surplus in (0, 0.1, 2):
        expected = by_fluid_flow(generator(kind, size), rates, 1.2, shape, claim_rates, surplus)[start]
        assert psi(surplus) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(("claims", "volatility"), [(rs.Gamma(2.5, mean=0.5), 0), (rs.Erlang(2, mean=0.5), 0.7)])
def test_a_cycle_of_equal_regimes_is_one_regime(claims, volatility):
    terms = {"rate": 1.5, "premium": 1.2, "claims": claims, "volatility": volatility}
    model = rs.MarkovModulated(generator=generator("cycle", 20), regimes=dict.fromkeys(range(20), rs.Regime(**terms)))
    expected = rs.CramerLundberg(**terms).ruin_probability()([0.3, 5])
    assert model.starting_in(3).ruin_probability()([0.3, 5]) == pytest.approx(
        expected, rel=1e-10 if volatility else 1e-7
    )
