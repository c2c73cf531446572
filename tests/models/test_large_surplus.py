"""Lundberg's bound and leading terms, against the exact formulas and classical results."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import ruinsym as rs
from ruinsym import t, u, x, y

ERLANG, EXPONENTIAL, LOMAX = rs.Erlang(2, rate=2), rs.Exponential(rate=1), rs.Lomax(shape=3, scale=2)
FGM = rs.SparreAndersen(waits=ERLANG, claims=EXPONENTIAL, premium=1.5, dependence=rs.FGM(-1))
GAMMA = rs.CramerLundberg(rate=1, claims=rs.Gamma(2.5, mean=1), premium=1.25)
c, beta, delta = sp.symbols("c beta delta")


def modulated(first, second, premium=3):
    regimes = {"a": rs.Regime(rate=1, premium=premium, claims=first), "b": rs.Regime(rate=2, premium=3, claims=second)}
    return rs.MarkovModulated(generator=[[-1, 1], [3, -3]], regimes=regimes)


def random_model(seed):
    generator = np.random.default_rng(seed)

    def law():
        slow, fast = generator.integers(1, 4), generator.integers(4, 12)
        mixture = rs.Mixture([(0.25, rs.Exponential(rate=slow)), (0.75, rs.Exponential(rate=fast))])
        return [rs.Erlang(2, rate=fast), mixture, rs.GeneralizedErlang([slow, fast])][generator.integers(3)]

    if seed % 4 == 0:
        return modulated(law(), law(), premium=[-1, 3][seed % 8 // 4]).starting_in("ab"[generator.integers(2)])
    if seed % 4 == 1:
        above, below = rs.Regime(waits=law(), premium=5), rs.Regime(rate=1, premium=3, volatility=seed % 8 // 4)
        return rs.ThresholdModel(claims=law(), threshold=law(), above=above, below=below).stationary()
    options = {"waits": law(), "claims": law(), "dependence": rs.FGM(generator.integers(-1, 2))}
    if seed % 4 == 2:
        return rs.SparreAndersen(**options, loading=-0.4, volatility=seed % 8 // 4).dual()
    model = rs.SparreAndersen(**options, loading=0.4, volatility=seed % 8 // 4)
    return model.delayed(elapsed=0.5) if seed > 8 else model


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_is_a_bound_with_the_right_decay(seed):
    model, points = random_model(seed), np.array([0, 0.05, 0.3, 1, 3, 10, 30])
    ratios = model.lundberg_bound(0.1)(points) / model.ruin_time_transform(0.1)(points)
    assert (ratios >= 1 - 1e-10).all()
    assert ratios[-1] == pytest.approx(ratios[-2], rel=0.02)


def test_the_constant():
    assert FGM.lundberg_bound()(10) == pytest.approx(0.0305701188778481, rel=1e-10)
    perturbed = rs.SparreAndersen(waits=ERLANG, claims=EXPONENTIAL, premium=1.5, volatility=1)
    assert [model.lundberg_bound()(0) for model in (GAMMA, perturbed)] == pytest.approx([1, 1], rel=1e-10)
    # R = 1/2, and C = E[exp(R (X - c W))] over the first step.
    classical = rs.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=c)
    delayed = classical.delayed(first_wait=rs.Exponential(rate=3), first_claim=rs.Exponential(rate=beta))
    assert delayed.lundberg_bound()(0, c=2, beta=2) == pytest.approx(4 / 3 * 3 / 4, rel=1e-10)
    with pytest.raises(rs.NoAdjustmentCoefficient, match="first step"):
        delayed.lundberg_bound()(0, c=2, beta=0.25)
    with pytest.raises(rs.NoAdjustmentCoefficient, match="heavy tail"):
        rs.CramerLundberg(rate=1, claims=LOMAX, premium=2).lundberg_bound()


@pytest.mark.parametrize(
    ("ask", "others"),
    [
        (lambda: FGM.gerber_shiu(x * y, 0.05), ()),
        (lambda: FGM.gerber_shiu(sp.Min(x, 2)), ()),
        (lambda: FGM.gerber_shiu(sp.exp(0.9 * x)), ()),
        (lambda: FGM.gerber_shiu(sp.exp(0.9 * x) * sp.cos(x)), ()),
        (lambda: FGM.joint_density(0.1, given_ruin=True), (1, 0.5)),
        (lambda: FGM.surplus_cdf(), (1,)),
        (lambda: FGM.stationary().deficit_density(), (1,)),
        (lambda: FGM.delayed(first_claim=rs.Exponential(rate=0.1)).ruin_probability(), ()),
        (lambda: FGM.dual().ruin_time_transform(0.1), ()),
        (lambda: modulated(ERLANG, ERLANG).starting_in("b").ruin_probability(), ()),
        (lambda: FGM.ruin_probability() - FGM.ruin_probability() / 2 + FGM.ruin_time_transform(1), ()),
        (lambda: GAMMA.ruin_probability(), ()),
        (lambda: GAMMA.gerber_shiu(y, 0.1), ()),
        (lambda: GAMMA.surplus_density(), (1,)),
        (lambda: GAMMA.deficit_cdf().subs(y, 1), ()),
    ],
)
def test_leading_terms_are_reached(ask, others):
    formula, far = ask(), 120
    assert formula.asymptotic()(far, *others) == pytest.approx(formula(far, *others), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("claims", "premium"),
    [(rs.Geometric(p=0.5), 1), (rs.Discrete({1: 0.5, 4: 0.5}), 1), (rs.Discrete({2: 0.5, 6: 0.5}), 2)],
)
def test_discrete_time(claims, premium):
    model = rs.CompoundBinomial(claim_probability=c, claims=claims, premium=premium, ruin_at_zero=premium == 1)
    far = [200, 201]
    for formula in (model.ruin_probability(), model.gerber_shiu(x * y, 0.9), model.deficit_density().subs(y, 2)):
        exact = formula(far, c=0.3)
        assert formula.asymptotic()(far, c=0.3) == pytest.approx(exact, rel=1e-9, abs=0)
        assert formula.subs(c, 0.3).asymptotic()(far) == pytest.approx(exact, rel=1e-9, abs=0)


def test_written_forms():
    rate = sp.Symbol("lambda")
    leading = rs.CramerLundberg(rate=rate, claims=EXPONENTIAL, premium=c).ruin_time_moment().asymptotic()
    expected = rate**2 * u * sp.exp(-u * (c - rate) / c) / (c**2 * (c - rate))
    assert sp.simplify(leading.expr - expected) == 0
    bound = rs.SparreAndersen(waits=ERLANG, claims=EXPONENTIAL, premium=c, volatility=1).lundberg_bound()
    assert "inf" in bound.latex()


def test_cramer_lundberg_constant():
    decay = float(GAMMA.adjustment_coefficient())
    constant = (1.25 - 1) / ((1 - decay / 2.5) ** -3.5 - 1.25)
    assert GAMMA.ruin_probability().asymptotic()([0, 2]) == pytest.approx(constant * np.exp([0, -2 * decay]), rel=1e-9)


def test_a_delay_multiplies_the_limit_as_in_woo_38_and_41():
    delayed = FGM.delayed(first_wait=rs.Exponential(rate=3), first_claim=ERLANG)
    decay = float(FGM.adjustment_coefficient(0.1))
    mean = (2 / (2 - decay)) ** 2 * 3 / (3 + 0.1 + 1.5 * decay)
    first, ordinary = (model.ruin_time_transform(0.1).asymptotic()(1) for model in (delayed, FGM))
    renewal = delayed.renewal_equation(delta=0.1)
    ladder = quad(lambda height: np.exp(decay * height) * renewal.ladder_density(height), 0, 60)[0]
    assert [first / ordinary, float(renewal.weight) * ladder] == pytest.approx([mean, mean], rel=1e-8)


def test_only_the_highest_power_stays():
    model = rs.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=c)
    mean = model.ruin_time_moment(given_ruin=True).asymptotic()  # (c + u) / (c (c - 1)) in full
    assert mean(3, c=[2, 4]) == pytest.approx([3 / 2, 3 / 12], rel=1e-10)
    assert mean.subs(c, 2)([0, 3]) == pytest.approx([0, 3 / 2], rel=1e-10)
    moment = GAMMA.ruin_time_moment()
    exact = moment(np.array([40, 60])) / GAMMA.ruin_probability()([40, 60])
    assert (moment / GAMMA.ruin_probability()).asymptotic()(20) == pytest.approx(exact[1] - exact[0], rel=1e-5)
    assert FGM.survival_probability().asymptotic()(1) == 1


def test_parameters_decide_which_term_leads():
    model = rs.CramerLundberg(rate=1, claims=EXPONENTIAL, premium=2).delayed(first_claim=rs.Exponential(rate=beta))
    psi = model.ruin_probability()
    leading = pickle.loads(pickle.dumps(psi.asymptotic()))
    assert leading(150, beta=[0.25, 2]) == pytest.approx(psi(150, beta=[0.25, 2]), rel=1e-10, abs=0)
    # The first claim's rate meets R = 1/2, which leaves (5 + u) exp(-u / 2) / 8.
    assert psi([0, 2], beta=0.5) == pytest.approx([5 / 8, 7 / 8 * np.exp(-1)], rel=1e-10)
    assert leading([0, 2], beta=0.5) == pytest.approx([0, 2 / 8 * np.exp(-1)], rel=1e-10)


def test_heavy_tails():
    poisson = rs.CramerLundberg(rate=1, claims=LOMAX, premium=c)
    leading = poisson.ruin_probability().asymptotic()
    assert leading(8, c=1.25) == pytest.approx(4 * (1 + 8 / 2) ** -2, rel=1e-10)
    with pytest.warns(rs.CertainRuinWarning):
        assert leading(8, c=0.5) == 1
    assert FGM.delayed(first_claim=LOMAX).ruin_probability().asymptotic()(8) == pytest.approx(5.0**-3, rel=1e-10)
    discounted = poisson.ruin_time_transform(delta).asymptotic()
    assert discounted(8, c=1.25, delta=[0, 0.1]) == pytest.approx([4 * 5.0**-2, 10 * 5.0**-3], rel=1e-10)


@pytest.mark.parametrize(
    ("model", "force"),
    [
        (rs.SparreAndersen(waits=ERLANG, claims=LOMAX, premium=2, dependence=rs.FGM(1), volatility=1), 0),
        (modulated(LOMAX, EXPONENTIAL).starting_in("b"), 0),
        (modulated(LOMAX, EXPONENTIAL).starting_in("b"), 1),
    ],
)
def test_heavy_tails_in_other_models(model, force):
    formula = model.ruin_time_transform(force)
    assert formula.asymptotic()(3000) == pytest.approx(formula.with_tolerance(1e-3)(3000), rel=0.01, abs=0)


def test_refusals():
    heavy = rs.CramerLundberg(rate=1, claims=LOMAX, premium=2)
    variance = FGM.ruin_time_moment(2, given_ruin=True) - FGM.ruin_time_moment(given_ruin=True) ** 2
    for formula, message in [
        (heavy.gerber_shiu(y), "constant penalty"),
        (FGM.ruin_probability(horizon=t), "horizon"),
        (variance, "could cancel"),
        (GAMMA.deficit_cdf(), "fixed y"),
        (GAMMA.gerber_shiu(sp.exp(2.4 * x), 1), "no root"),
    ]:
        with pytest.raises(rs.Unsupported, match=message):
            formula.asymptotic()
    with pytest.raises(rs.ModelError, match="no variable u"):
        FGM.ruin_probability().subs(u, 1).asymptotic()
