"""Random models beside a direct solution of their Markov chain."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import stats

import ruinsym as rs
from paper_checks.markov_chain import Chain, geometric
from ruinsym import x, y

pytestmark = pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")

SURPLUSES = np.array([0, 1, 2, 3, 4, 7, 12, 25])
SEEDS = range(10)
PENALTIES = [
    (x * y + 1, lambda x, y: x * y + 1),
    (sp.Rational(7, 10) ** x * y**2, lambda x, y: 0.7**x * y**2),
    (sp.Min(y, 2) + sp.Piecewise((1, x > 2.5), (0, True)), lambda x, y: np.minimum(y, 2) + (x > 2.5)),
    (sp.sqrt(y) / (1 + x), lambda x, y: np.sqrt(y) / (1 + x)),
    (lambda x, y: np.log(2 + x + y), lambda x, y: np.log(2 + x + y)),
]
EVENTS = {
    "joint": lambda x, y, a, b, test: test(x, a) & test(y, b),
    "surplus": lambda x, y, a, b, test: test(x, a),
    "deficit": lambda x, y, a, b, test: test(y, a),
    "ruin_claim": lambda x, y, a, b, test: test(x + y, a),
}


def random_law(rng, kind, largest, unit):
    """A law of ruinsym's, and its masses."""
    if kind == "finite":
        amounts = unit * rng.choice(largest + 1, rng.integers(1, 4), replace=False)
        weights = rng.integers(1, 6, len(amounts))
        masses = {int(amount): Fraction(int(w), int(weights.sum())) for amount, w in zip(amounts, weights)}
        return rs.Discrete(masses), masses
    if kind == "geometric":
        p = rng.integers(4, 9) / 10
        return rs.Geometric(p=p), geometric(p)
    if kind == "poisson":
        law = stats.poisson(rng.integers(1, 4))
        return law, dict(enumerate(law.pmf(np.arange(100))))
    (first, a), (second, b) = (
        random_law(rng, each, largest, 1) for each in ("geometric", rng.choice(["finite", "geometric"]))
    )
    return rs.Mixture([(0.25, first), (0.75, second)]), {k: 0.25 * a.get(k, 0) + 0.75 * b.get(k, 0) for k in {*a, *b}}


def random_model(seed):
    """With a drift far enough from 0, on either side, for a short chain."""
    rng = np.random.default_rng(seed)
    claim_kind = ["finite", "geometric", "mixture", "finite", "poisson"][seed % 5]
    unit = int(rng.integers(2, 4)) if seed % 5 == 3 else 1
    while True:
        premium_kind = "finite" if unit > 1 else rng.choice(["finite", "finite", "geometric", "mixture"])
        (claims, claim_masses), (premium, premium_masses) = (
            random_law(rng, claim_kind, 7, unit),
            random_law(rng, premium_kind, 4, unit),
        )
        chances, at_zero = rng.choice([0.2, 0.5, 0.8, 1], 2), bool(rng.random() < 0.4)
        chain = Chain(chances[0], claim_masses, premium_masses, chances[1], at_zero, 400 * unit)
        if abs(chain.drift) > 0.4 * unit and chain.gerber_shiu()[3] > 0:
            options = {"premium": premium, "premium_probability": chances[1], "ruin_at_zero": at_zero}
            return rs.CompoundBinomial(claim_probability=chances[0], claims=claims, **options), chain


def agree(ours, chain_values):
    assert_allclose(ours, chain_values, rtol=1e-9, atol=1e-25)


@pytest.mark.parametrize("seed", SEEDS)
def test_ruin_probability_and_time(seed):
    model, chain = random_model(seed)
    agree(model.ruin_probability()(SURPLUSES), chain.gerber_shiu()[SURPLUSES])
    agree(model.ruin_time_transform(0.9)(SURPLUSES), chain.gerber_shiu(discount=0.9)[SURPLUSES])
    order = 1 + seed % 2
    agree(model.ruin_time_moment(order)(SURPLUSES), chain.ruin_time_moment(order)[SURPLUSES])


@pytest.mark.parametrize("seed", SEEDS)
def test_penalties(seed):
    model, chain = random_model(seed)
    for place in (seed // 5, seed // 5 + 2):
        (penalty, function), discount = PENALTIES[place % 5], [1, 0.95][(seed + place) % 2]
        agree(model.gerber_shiu(penalty, discount)(SURPLUSES), chain.gerber_shiu(function, discount)[SURPLUSES])


@pytest.mark.parametrize("seed", SEEDS)
def test_laws_at_ruin(seed):
    model, chain = random_model(seed)
    name, event = list(EVENTS.items())[seed % 4]
    for kind, test in (("density", np.equal), ("cdf", np.less_equal)):
        law = getattr(model, f"{name}_{kind}")(0.95)
        for corner in [(0, 0), (1, 1), (2, 3), (4, 2), (6, 0)]:
            expected = chain.gerber_shiu(lambda x, y: event(x, y, *corner, test), 0.95)  # noqa: B023
            agree(law(SURPLUSES, *corner[: len(law.variables) - 1]), expected[SURPLUSES])


@pytest.mark.parametrize("seed", SEEDS)
def test_horizons(seed):
    model, chain = random_model(seed)
    masses, periods = chain.ruin_time_masses(20)[:, SURPLUSES], np.arange(21)[:, None]
    agree(model.ruin_time_density()(SURPLUSES, periods), masses)
    agree(model.ruin_probability(rs.t)(SURPLUSES, periods), masses.cumsum(0))
    assert_allclose(model.survival_probability(20)(SURPLUSES), 1 - masses.sum(0), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("seed", SEEDS)
def test_renewal_equation_holds(seed):
    model, chain = random_model(seed)
    penalty, function = PENALTIES[seed % 2]
    renewal, at = model.renewal_equation(penalty, 0.9), np.arange(12)
    m = chain.gerber_shiu(function, 0.9)[at]
    agree(float(renewal.weight) * np.convolve(m, renewal.ladder_density(at))[at] + renewal.forcing(at), m)
    assert renewal.ladder_density(np.arange(200)).sum() == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("at_zero", [False, True])
@pytest.mark.parametrize(
    "chance, claims, masses, premium",
    [
        (0.5, rs.Geometric(p=0.5), geometric(0.5), 1),
        (0.5, rs.Discrete({3: 0.5, 9: 0.5}), {3: 0.5, 9: 0.5}, 3),
        (0.5, rs.Discrete({1: 0.5, 7: 0.5}), {1: 0.5, 7: 0.5}, 2),
        (1, rs.Discrete({1: 0.5, 9: 0.5}), {1: 0.5, 9: 0.5}, 5),
        (0.5, stats.poisson(4), dict(enumerate(stats.poisson(4).pmf(np.arange(80)))), 2),
    ],
)
def test_zero_loading(chance, claims, masses, premium, at_zero):
    model = rs.CompoundBinomial(claim_probability=chance, claims=claims, premium=premium, ruin_at_zero=at_zero)
    chain = Chain(chance, masses, {premium: 1}, 1, at_zero, 200)
    agree(model.gerber_shiu(x + y**2)(SURPLUSES), chain.gerber_shiu(lambda x, y: x + y**2)[SURPLUSES])
    agree(model.deficit_cdf()(SURPLUSES, 2), chain.gerber_shiu(lambda x, y: y <= 2)[SURPLUSES])
    agree(model.surplus_density()(SURPLUSES, 6), chain.gerber_shiu(lambda x, y: x == 6)[SURPLUSES])
    assert model.ruin_probability()(5) == 1
    assert model.ruin_time_moment()(5) == np.inf


def test_symbols_hold_across_loadings_and_at_the_ends_of_their_ranges():
    a, b, c, d = sp.symbols("a b c d")
    claims = rs.Mixture([(0.5, rs.Geometric(p=b)), (0.5, rs.Constant(3))])
    model = rs.CompoundBinomial(claim_probability=a, claims=claims, premium=2, premium_probability=c)
    m, by_horizon = model.gerber_shiu(x * y, d), model.ruin_probability(6)
    for values in [
        (0.2, 0.5, 0.8, 0.9),
        (0.9, 0.4, 0.5, 1),
        (1, 0.5, 1, 1),
        (0.3, 1, 1, 1),
        (0.8, 0.5, 1, 1),
        (0, 0.5, 0.5, 1),
        (0.5, 0.5, 0, 0.5),
    ]:
        named = dict(zip("abc", values))
        masses = {k: mass / 2 + (k == 3) / 2 for k, mass in geometric(values[1]).items()}
        chain = Chain(values[0], masses, {2: 1}, values[2])
        agree(m(SURPLUSES, d=values[3], **named), chain.gerber_shiu(np.multiply, values[3])[SURPLUSES])
        agree(by_horizon(SURPLUSES, **named), chain.ruin_time_masses(6).sum(0)[SURPLUSES])


@pytest.mark.parametrize(
    "claims, masses",
    [
        (rs.Discrete({2: 0.5, 6: 0.5}), {2: 0.5, 6: 0.5}),
        (stats.poisson(3), dict(enumerate(stats.poisson(3).pmf(np.arange(80))))),
    ],
)
def test_derivatives_in_a_probability(claims, masses):
    a, step = sp.Symbol("a"), 1e-5
    model = rs.CompoundBinomial(claim_probability=a, claims=claims, premium=2, premium_probability=0.9)
    low, high = (Chain(0.3 + change, masses, {2: 1}, 0.9) for change in (-step, step))
    for formula, values in [
        (model.ruin_probability(), lambda chain: chain.gerber_shiu()),
        (model.gerber_shiu(y, 0.9), lambda chain: chain.gerber_shiu(lambda x, y: y, 0.9)),
        (model.ruin_probability(9), lambda chain: chain.ruin_time_masses(9).sum(0)),
    ]:
        slope = (values(high) - values(low))[SURPLUSES] / (2 * step)
        assert_allclose(formula.diff(a)(SURPLUSES, a=0.3), slope, rtol=1e-6)


def test_a_repeated_root():
    masses = {2: Fraction(3, 10), 3: Fraction(31, 50), 4: Fraction(2, 25)}
    model = rs.CompoundBinomial(claim_probability=Fraction(2, 7), claims=rs.Discrete(masses))
    assert_allclose(model.lundberg_roots().left, [1.25, -5, -5], rtol=1e-12)
    expected = Chain(2 / 7, masses, {1: 1}).gerber_shiu(lambda x, y: y)[SURPLUSES]
    agree(model.gerber_shiu(y)(SURPLUSES), expected)
    written = model.gerber_shiu(y).expr
    agree([float(written.subs(rs.u, at)) for at in SURPLUSES], expected)


@pytest.mark.parametrize(
    "claims, chance, premium, size",
    [
        (stats.poisson(100), 1, 110, 1500),
        (stats.nbinom(2.5, 0.25), 0.5, 6, 800),
        (stats.binom(80, 0.1), 0.25, 3, 800),
        (stats.logser(0.6), 0.3, 1, 400),
        (stats.randint(1, 101), 0.1, 12, 1500),
    ],
)
def test_laws_of_scipy(claims, chance, premium, size):
    model = rs.CompoundBinomial(claim_probability=chance, claims=claims, premium=premium)
    chain = Chain(chance, dict(enumerate(claims.pmf(np.arange(400)))), {premium: 1}, size=size)
    agree(model.gerber_shiu(y, 0.99)(SURPLUSES), chain.gerber_shiu(lambda x, y: y, 0.99)[SURPLUSES])


def test_many_amounts_over_a_horizon():
    """This is large enough for the sums to go by FFT, and the far tail must keep its relative accuracy."""
    masses = dict.fromkeys(range(1, 301), 1 / 300)
    model = rs.CompoundBinomial(claim_probability=0.1, claims=rs.Discrete(masses), premium=20)
    net = np.append(0.9, np.full(300, 0.1 / 300))
    psi = np.zeros(12_000)
    for _ in range(100):
        psi = np.convolve(np.append(np.ones(300), psi), net)[320 : 320 + len(psi)]
    at = np.array([0, 100, 3000, 9000])
    assert psi[9000] < 1e-20
    assert_allclose(model.ruin_probability(100)(at), psi[at], rtol=1e-10)


@pytest.mark.parametrize("chance", [0.2, 0.9])
def test_few_claim_amounts_allow_a_premium_of_any_law(chance):
    masses, premium = {2: 0.5, 9: 0.5}, stats.poisson(3)
    model = rs.CompoundBinomial(claim_probability=chance, claims=rs.Discrete(masses), premium=premium)
    chain = Chain(chance, masses, dict(enumerate(premium.pmf(np.arange(40)))))
    agree(model.ruin_probability()(SURPLUSES), chain.gerber_shiu()[SURPLUSES])
    agree(model.ruin_time_transform(0.9)(SURPLUSES), chain.gerber_shiu(discount=0.9)[SURPLUSES])
    agree(model.gerber_shiu(x * y, 0.9)(SURPLUSES), chain.gerber_shiu(lambda x, y: x * y, 0.9)[SURPLUSES])
    agree(model.deficit_cdf()(SURPLUSES, 2), chain.gerber_shiu(lambda x, y: y <= 2)[SURPLUSES])
    with pytest.raises(rs.Unsupported, match="premium"):
        rs.CompoundBinomial(claim_probability=chance, claims=stats.poisson(2), premium=premium).gerber_shiu(y)


def test_the_outer_roots_alone_agree_with_the_inner_ones_alone():
    model = rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=1 / 200), premium=110)
    agree(model.gerber_shiu(lambda y: 1, 0.9)(SURPLUSES), model.ruin_time_transform(0.9)(SURPLUSES))


def test_a_penalty_whose_ratio_meets_a_root():
    model = rs.CompoundBinomial(claim_probability=0.2, claims=rs.Geometric(p=0.6))
    capped, a = sp.Piecewise((1, x <= 3), (0, True)), sp.Symbol("a")
    expected = Chain(0.2, geometric(0.6), {1: 1}).gerber_shiu(lambda x, y: 2.5**x * (x <= 3))[SURPLUSES]
    agree(model.gerber_shiu(2.5**x * capped)(SURPLUSES), expected)
    agree(model.gerber_shiu(a**x * capped)(SURPLUSES, a=2.5), expected)


def game(seed):
    """A walk with few steps down and a rare large prize, whose equation has over 100 roots inside the circle."""
    rng = np.random.default_rng(seed)
    claims, masses = random_law(rng, ["finite", "geometric", "mixture"][seed % 3], [3, 7, 45][seed // 3 % 3], 1)
    prize, small = int(rng.integers(105, 140)), int(rng.integers(1, 3))
    chance = min(round(max(float(claims.mean()), 1) * rng.choice([0.1, 6, 20]) / prize, 4), 0.9)
    premiums = {0: (1 - chance) * 0.75, small: (1 - chance) * 0.25, prize: chance}
    premium = rs.Discrete({amount: round(mass, 8) for amount, mass in premiums.items()})
    model = rs.CompoundBinomial(claim_probability=0.9, claims=claims, premium=premium, ruin_at_zero=seed % 2 == 1)
    return model, Chain(0.9, masses, premiums, 1, seed % 2 == 1, 1500)


@pytest.mark.parametrize("seed", range(9))
def test_a_game_with_a_large_prize(seed):
    model, chain = game(seed)
    (penalty, function), discount = PENALTIES[seed % 5], [1, 0.95][seed // 2 % 2]
    agree(model.ruin_time_transform(discount)(SURPLUSES), chain.gerber_shiu(discount=discount)[SURPLUSES])
    agree(model.gerber_shiu(penalty, discount)(SURPLUSES), chain.gerber_shiu(function, discount)[SURPLUSES])
    agree(model.deficit_cdf(0.9)(SURPLUSES, 2), chain.gerber_shiu(lambda x, y: y <= 2, 0.9)[SURPLUSES])


@pytest.mark.parametrize("prize", [101, 5101, 10**6])
def test_a_game_that_loses_one_unit_at_a_time_needs_one_root(prize):
    """The fortune must pass every level on its way down, so ruin from u has the probability r**u."""
    chance = Fraction(51, 100 * prize)
    premium = rs.Discrete({0: Fraction(3, 4), 2: Fraction(1, 4) - chance, prize + 1: chance})
    model = rs.CompoundBinomial(claim_probability=1, claims=rs.Constant(1), premium=premium, ruin_at_zero=True)
    with mpmath.workdps(40):
        p = mpmath.mpf(chance.numerator) / chance.denominator

        def excess(rate):
            return (0.75 * mpmath.exp(rate) + (0.25 - p) * mpmath.exp(-rate) + p * mpmath.exp(-prize * rate) - 1) / rate

        rate = mpmath.findroot(excess, (1e-3 / prize, 1 / prize), solver="anderson")
        capital = mpmath.ceil(mpmath.log(20) / rate)
        expected = float(mpmath.exp(-rate * 50 * prize))
    assert model.required_capital(0.05) == capital
    assert model.ruin_probability()(50 * prize) == pytest.approx(expected, rel=1e-10)
    assert model.ruin_probability().asymptotic()(50 * prize) == pytest.approx(expected, rel=1e-10)
    assert model.gerber_shiu(x + y + 1)(50 * prize) == pytest.approx(2 * expected, rel=1e-10)
