"""Identities and simulation, on seeded random models."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import ruinsym as rs
from benchmarks.random_models import FAMILIES, Draws
from ruinsym import t, v, x, y, z

GRID = np.array([0, 0.3, 1, 2.5, 8])
INSURERS = [family for family in FAMILIES if family != "dual"]
EARTHQUAKE = rs.SparreAndersen(
    waits=rs.Erlang(2, rate=1),
    claims=rs.Mixture([(sp.exp(-t / 3), rs.Exponential(rate=2.5)), (1 - sp.exp(-t / 3), rs.Exponential(rate=0.5))]),
    premium=1.2,
)


def close(first, second, rtol=1e-9):
    np.testing.assert_allclose(first, second, rtol=rtol, atol=0)


def integral(function, *breaks):
    """By Gauss-Legendre on panels that grow away from 0 and from each break."""
    edges = np.unique([0, *(start + step for start in (0, *breaks) for step in (0, *np.geomspace(1e-3, 400, 30)))])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    return (halves * weights * function(edges[:-1, None] + halves * (nodes + 1))).sum()


def agrees_with_sample(value, sample):
    assert abs(value - sample.mean()) < 4.5 * sample.std() / len(sample) ** 0.5


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("family", FAMILIES)
def test_simulation_agrees_with_the_transform_and_a_horizon(family, seed):
    model = Draws(seed).model(family, volatile=0.5 * (seed - 1))
    times = model.simulate(1, horizon=40, paths=20_000, seed=seed).time
    agrees_with_sample(model.ruin_time_transform(0.3)(1), np.nan_to_num(np.exp(-0.3 * times)))
    agrees_with_sample(model.ruin_probability(horizon=7)(1), times <= 7)


@pytest.mark.parametrize("family", FAMILIES)
def test_causes_sum_to_a_total_that_falls_with_u(family):
    model = Draws(3).model(family, volatile=0.7)
    total = model.ruin_probability()(GRID)
    close(sum(model.ruin_probability(cause=cause)(GRID) for cause in ("claim", "oscillation")), total)
    assert total[0] <= 1 and (np.diff(total) < 0).all()
    close(model.survival_probability()(GRID[1:]), 1 - total[1:])


@pytest.mark.parametrize("seed", range(3))
def test_equal_regimes_reduce_to_one_state(seed):
    draws = Draws(seed)
    claims, volatility = draws.law(1), draws.volatility(0.5)
    single = rs.CramerLundberg(rate=1, claims=claims, loading=0.3, volatility=volatility)
    alike = {"rate": 1, "premium": single.premium, "volatility": volatility}
    modulated = rs.MarkovModulated(
        generator=[[-1, 1], [2, -2]], regimes=dict.fromkeys("ab", rs.Regime(claims=claims, **alike))
    )
    threshold = rs.ThresholdModel(
        claims=claims, threshold=draws.law(1), above=rs.Regime(**alike), below=rs.Regime(**alike)
    )
    expected = single.gerber_shiu(1 + x * y, delta=0.1)(GRID)
    for model in (modulated.starting_in("b"), threshold.starting_in("above")):
        close(model.gerber_shiu(1 + x * y, delta=0.1)(GRID), expected)


@pytest.mark.parametrize("seed", range(3))
def test_no_volatility_is_the_limit_of_a_small_one(seed):
    draws, sigma = Draws(seed), sp.Symbol("sigma")
    model = rs.SparreAndersen(waits=draws.law(1), claims=draws.law(1), loading=0.4, volatility=sigma)
    psi = model.ruin_probability()
    close(psi(GRID[1:], sigma=1e-5), psi(GRID[1:], sigma=0), rtol=1e-8)


@pytest.mark.parametrize("family", INSURERS)
@pytest.mark.slow
def test_the_shortcuts_agree_with_the_greens_function(family):
    model = Draws(4).model(family)
    through_x = sp.Piecewise((1, x > 1), (0, True)), sp.Piecewise((1, x <= 1), (0, True))
    for penalty in (sp.S.One, y):
        parts = [model.gerber_shiu(penalty * part, delta=0.1, oscillation=0)(GRID) for part in through_x]
        close(sum(parts), model.gerber_shiu(penalty, delta=0.1, oscillation=0)(GRID))


@pytest.mark.parametrize("loading", [Fraction(1, 3), Fraction(-1, 5)])
@pytest.mark.parametrize("family", FAMILIES)
def test_moments_are_slopes_of_the_transform(family, loading):
    model, step = Draws(5).model(family, loading), 1e-6
    with pytest.warns(rs.CertainRuinWarning) if loading < 0 else np.errstate():
        first, second, third = (model.ruin_time_transform(k * step)(1.5) for k in range(3))
    close(model.ruin_time_moment()(1.5), (3 * first - 4 * second + third) / (2 * step), rtol=1e-4)


@pytest.mark.parametrize("family", INSURERS)
@pytest.mark.parametrize("name", ["surplus", "deficit", "ruin_claim", "last_ladder", "last_wait"])
@pytest.mark.slow
def test_each_density_integrates_to_its_cdf_and_to_the_transform(family, name):
    model = Draws(6).model(family, volatile=0 if name.startswith("last") else 0.5)
    if (family, name) == ("modulated", "last_wait"):
        with pytest.raises(rs.Unsupported, match="simulate"):
            model.last_wait_density()
        return
    density, cdf = (getattr(model, f"{name}_{kind}")(delta=0.1) for kind in ("density", "cdf"))
    close(integral(lambda at: density(1, at), 1), model.ruin_time_transform(0.1, cause="claim")(1), rtol=1e-8)
    close(integral(lambda at: density(1, at) * (at < 1.7), 1, 1.7), cdf(1, 1.7), rtol=1e-8)


@pytest.mark.parametrize("family", ["copula", "threshold", "delayed"])
def test_the_joint_law_has_its_marginals(family):
    model = Draws(7).model(family)
    joint = model.joint_density(delta=0.1)
    close(integral(lambda at: joint(1, at, 0.5), 1), model.deficit_density(delta=0.1)(1, 0.5), rtol=1e-8)
    close(integral(lambda at: joint(1, 2, at)), model.surplus_density(delta=0.1)(1, 2), rtol=1e-8)
    close(model.joint_cdf(delta=0.1).diff(x, y)(1, 2, 0.5), joint(1, 2, 0.5))
    close(model.joint_cdf(delta=0.1, given_ruin=True)(1, 500, 500), 1)


@pytest.mark.parametrize(
    "model",
    [EARTHQUAKE, EARTHQUAKE.delayed(elapsed=2), Draws(8).model("threshold", volatile=0)],
    ids=["ordinary", "delayed", "threshold"],
)
def test_the_history_of_ruin_agrees_with_simulation(model):
    paths = model.simulate(1.5, horizon=60, paths=60_000, seed=1)
    discount = np.exp(-0.2 * paths.time)
    for penalty, sample in [
        (z, paths.lowest),
        (v * y, paths.previous * paths.deficit),
        (x * z * v, paths.surplus * paths.lowest * paths.previous),
    ]:
        agrees_with_sample(model.gerber_shiu(penalty, delta=0.2)(1.5), np.nan_to_num(discount * sample))
    agrees_with_sample(model.last_wait_cdf(0.2)(1.5, 1), np.nan_to_num(discount * (paths.last_wait <= 1)))


def test_the_four_parts_sum_to_the_joint_density():
    parts, at = EARTHQUAKE.pre_ruin_density(delta=0.1), (1.5, 2.5, 0.5)
    total = (
        parts[True, True](*at)
        + quad(lambda v: parts[True, False](*at, v), 1.5, 2.5)[0]
        + quad(
            lambda z: parts[False, True](*at, z) + integral(lambda v: parts[False, False](*at, z, v), z, 2.5), 0, 1.5
        )[0]
    )
    close(total, EARTHQUAKE.joint_density(delta=0.1)(*at), rtol=1e-8)


def test_visits_count_the_claims_before_ruin():
    model = rs.CramerLundberg(rate=2, claims=rs.Erlang(2, rate=4), premium=1.3)
    # Discounted claims up to ruin, the last one included, number rate (1 - phi) / delta.
    phi = model.ruin_time_transform(0.5)(1)
    close(integral(lambda at: model.visit_density(0.5)(1, at), 1) + phi, 2 * (1 - phi) / 0.5, rtol=1e-8)
