"""Single waits and claims have the declared laws."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

from ruinsym import laws
from ruinsym.errors import ModelError
from ruinsym.laws import Exponential, Mixture
from ruinsym.simulation.draws import ConditionalRank, wait_and_claims, wait_sampler
from ruinsym.simulation.samplers import quantile_of, sampler_of, table_of
from ruinsym.symbols import s, t, x

COUNT = 100_000
SLOW, FAST = Exponential(rate=1), Exponential(rate=2)
a, b = sp.symbols("a b")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def assert_mean(draws, expected):
    assert abs(np.mean(draws) - float(expected)) <= 4 * np.std(draws) / np.sqrt(len(draws)) + 1e-9


def draw_pairs(rng, law, age=sp.S.Zero):
    wait, claims = wait_and_claims(law)
    waits = wait_sampler(wait, age, needs_ranks=True).draw(rng, COUNT)
    return waits, claims.draw(rng, waits)


@pytest.mark.parametrize(
    "law",
    [
        Exponential(mean=1e9),
        laws.Erlang(3, mean=1e-9),
        laws.Erlang(50, rate=2),
        laws.GeneralizedErlang([1, 1.01, 1.02, 1.03]),
        laws.PhaseType([0.5, 0.5], [[-3, 1], [1, -2]]),
        laws.FromTransform((3 + s) / (3 + 3 * s)),
        laws.Density(sp.exp(-x) * (1 - sp.cos(2 * x)) * 5 / 4),
        laws.Density(2 / (sp.pi * (1 + x**2))),
        laws.Gamma(0.2, rate=3),
        laws.LogNormal(mu=1, sigma=2),
        laws.Lomax(shape=0.7, scale=2),
        laws.Pareto(shape=2, minimum=3),
        laws.Weibull(shape=0.5, scale=2),
        laws.Uniform(1, 3),
        laws.Constant(0.3),
        laws.Discrete({0: 0.2, 1.5: 0.5, 4: 0.3}),
        laws.Empirical(np.arange(500) % 77 / 4),
        laws.Geometric(p=0.3),
        Mixture([(2, SLOW), (-1, FAST)]),
        Mixture([(0.3, laws.Constant(2)), (0.2, laws.Geometric(p=0.5)), (0.5, laws.Uniform(1, 3))]),
        laws.as_law(stats.invgauss(0.5), "claims"),
        laws.as_law(stats.poisson(3), "claims"),
    ],
    ids=lambda law: type(law).__name__,
)
def test_draws_and_quantiles_follow_the_cdf(rng, law):
    for draws in (sampler_of(law)(rng, COUNT), quantile_of(law)(rng.random(COUNT))):
        points = np.quantile(draws, [0.01, 0.2, 0.5, 0.8, 0.99, 0.999], method="lower") * (1 + 1e-12)
        for point, expected in zip(points, law.cdf(points)):
            assert_mean(draws <= point, expected)


def test_a_table_is_accurate_far_into_the_tail():
    tails = np.geomspace(0.999, 1e-9, 500)
    found = stats.gamma(0.5).sf(table_of(laws.Gamma(0.5, rate=1)).quantile(1 - tails))
    assert (abs(found - tails) < 4e-7 * np.sqrt(tails) + 2e-11).all()


def test_a_negative_density_is_refused():
    with pytest.raises(ModelError, match="negative density near 1.[34]"):
        sampler_of(laws.Density(4 * sp.exp(-2 * x) - sp.exp(-x), check=False))


@pytest.mark.parametrize(
    "copula",
    [laws.FGM(-1), laws.FGM(0), laws.FGM(1), laws.Copula(a * b * (1 + (1 - a**2) * (1 - b**4) / 8), a, b)],
)
def test_conditional_ranks_invert_the_copula(rng, copula):
    levels, ranks = np.append(rng.random((2, 500)), [[0, 0, 1 - 1e-16], [0, 1, 1]], axis=1)
    conditional = sp.lambdify((a, b), copula.cdf(a, b).diff(a))
    assert conditional(ranks, ConditionalRank(copula).quantile(levels, ranks)) == pytest.approx(levels, abs=1e-9)


def test_a_copula_joins_laws_with_atoms(rng):
    wait, claim = laws.Discrete({1: 0.5, 2: 0.5}), laws.Discrete({1: 0.25, 5: 0.75})
    waits, claims = draw_pairs(rng, laws.Coupled(wait, claim, laws.FGM(1)))
    assert_mean((waits.full == 1) & (claims == 1), laws.FGM(1).cdf(0.5, 0.25))


@pytest.mark.parametrize("weight", [sp.exp(-t), -sp.exp(-t)])
def test_weights_that_depend_on_the_wait(rng, weight):
    waits, claims = draw_pairs(rng, laws.Coupled(SLOW, Mixture([(weight, FAST), (1 - weight, SLOW)])))
    assert_mean(waits.full * claims, 1 - weight.subs(t, 0) / 8)


@pytest.mark.parametrize(
    "pdf",
    [
        (t - x) ** 2 * sp.exp(-t - x) / 2,
        (1 + sp.cos(t - x)) * sp.exp(-t - x) * 2 / 3,
        sp.exp(-t) / (1 + x) ** 2 / 2 + sp.exp(-2 * t - x),
    ],
)
def test_a_joint_density(rng, pdf):
    waits, claims = draw_pairs(rng, laws.JointDensity(pdf))
    for wait, claim in [(0.5, 0.5), (1, 3), (30, 1)]:
        expected = integrate.dblquad(sp.lambdify((x, t), pdf), 0, wait, 0, claim)[0]
        assert_mean((waits.full < wait) & (claims < claim), expected)


@pytest.mark.parametrize("age", [1, 1000])
def test_the_rest_of_an_erlang_wait(rng, age):
    waits = wait_sampler(laws.Erlang(2, rate=1), sp.S(age)).draw(rng, COUNT)
    assert_mean(waits.remaining, (age + 2) / (age + 1))


def test_the_first_claim_depends_on_the_whole_wait(rng):
    # Under FGM(1), E[X | W] = 3/2 - exp(-W); a stationary whole wait is Erlang(2).
    law = laws.Coupled(SLOW, SLOW, laws.FGM(1))
    assert_mean(draw_pairs(rng, law, sp.S.One)[1], 1.5 - np.exp(-1) / 2)
    assert_mean(draw_pairs(rng, law, "stationary")[1], 1.5 - 1 / 4)


@pytest.mark.parametrize(
    ("law", "below_one"),
    [(laws.Constant(4), 1 / 4), (laws.Uniform(0, 2), 3 / 4), (laws.Lomax(shape=1.1, scale=1), 1 - 2**-0.1)],
)
def test_a_stationary_wait_has_the_integrated_tail(rng, law, below_one):
    assert_mean(wait_sampler(law, "stationary").draw(rng, COUNT).remaining < 1, below_one)
