"""Closed forms from the literature solve the equation, and their neighbours do not."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

from ruinsym import laws
from ruinsym.errors import ModelError
from ruinsym.laws import Constant, Coupled, Erlang, Exponential, Mixture
from ruinsym.process.declaration import Declaration, IndexedState, Move
from ruinsym.process.normal_form import Process
from ruinsym.symbols import exact, t, u, x, y
from ruinsym.verification.equation import FirstStepEquation
from ruinsym.verification.functions import candidate_of
from ruinsym.verification.residual import largest_residual

UNIT = Exponential(rate=1)
ONE, HALF = sp.S.One, sp.S.Half
RIGHT, WRONG = 1e-9, 1e-5
exp = sp.exp


def renewal(premium, volatility=0, waits=UNIT, claims=UNIT, **rest):
    state = IndexedState(
        "only", exact(premium, "c"), exact(volatility, "sigma"), (Move(ONE, Coupled(waits, claims), 0),)
    )
    return Declaration((state,), (ONE,), **rest)


def residual(declaration, *candidates, penalty=1, oscillation=1, delta=0, lower=()):
    equation = FirstStepEquation(Process.of(declaration), sp.S(penalty), oscillation, delta)
    functions = [[candidate_of(sp.S(candidate)) for candidate in row] for row in (*lower, candidates)]
    return largest_residual(equation, functions)


def assert_only_solution(declaration, *candidates, **settings):
    assert residual(declaration, *candidates, **settings) < RIGHT
    assert residual(declaration, *candidates[:-1], 1.001 * candidates[-1], **settings) > WRONG


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-15)


@pytest.mark.parametrize(("money", "time"), [(1, 1), (10**9, 10**-7), (10**-9, 10**7)])
def test_poisson_claims_in_any_unit(money, time):
    model = renewal(2 * money / time, waits=Exponential(mean=time), claims=Exponential(mean=money))
    assert_only_solution(model, exp(-u / 2 / money) / 2)


@pytest.mark.parametrize("share", [1, 1e-4])
def test_the_survival_probability_cannot_be_mixed_in(share):
    psi = exp(-u / 2) / 2
    assert residual(renewal(2), psi + share * (1 - psi)) > share / 2


def test_growing_solutions_are_caught():
    # With delta = 1/2 the exponents solve 2 r**2 + r/2 - 1/2 = 0, and (1 + r) exp(r u) makes the same claim term.
    falling, rising = sorted(np.roots([2, 0.5, -0.5]))
    right = (1 + falling) * exp(falling * u)
    assert_only_solution(renewal(2), right, delta=0.5)
    assert residual(renewal(2), right + 1e-9 * ((1 + rising) * exp(rising * u) - right), delta=0.5) == math.inf


@pytest.mark.parametrize(("premium", "other"), [(HALF, 2 * exp(u)), (1, 2 + u)])
def test_certain_ruin(premium, other):
    assert_only_solution(renewal(premium), ONE)
    assert residual(renewal(premium), other) == math.inf


def test_a_tiny_loading():
    premium = 1 + sp.Rational(1, 10**12)
    assert residual(renewal(premium), exp(-(1 - 1 / premium) * u) / premium) < RIGHT
    assert residual(renewal(premium), 1) > 0.5


@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        (y**2, 2),
        (exp(9 * y / 10), 10),
        (sp.sqrt(y), sp.gamma(1.5)),
        (sp.Piecewise((1, y <= 0.7), (0, True)), 1 - exp(-0.7)),
        (sp.Max(y - 30, 0), exp(-30)),
    ],
)
def test_exponential_claims_have_an_exponential_deficit(penalty, mean):
    assert_only_solution(renewal(2), mean * exp(-u / 2) / 2, penalty=penalty)


def test_a_penalty_on_the_surplus():
    # The renewal equation m = m * exp(-u) / 2 + exp(-2 u) / 4, solved by hand.
    assert_only_solution(renewal(2), exp(-u / 2) / 12 + exp(-2 * u) / 6, penalty=exp(-x))


def test_a_penalty_without_a_mean():
    with pytest.raises(ModelError, match="no finite mean"):
        residual(renewal(2), exp(-u), penalty=exp(3 * y))


@pytest.mark.parametrize(
    ("waits", "transform"),
    [
        (Erlang(50, rate=50), lambda z: (1 + z / 50) ** -50),
        (laws.Gamma(0.2, mean=1), lambda z: (1 + 5 * z) ** -0.2),
        (Constant(1), lambda z: np.exp(-z)),
        (laws.Uniform(0.5, 1.5), lambda z: (np.exp(-z / 2) - np.exp(-1.5 * z)) / z),
        (laws.Geometric(p=0.5), lambda z: 1 / (2 * np.exp(z) - 1)),
        (laws.Lomax(shape=2, scale=1), lambda z: 2 * np.exp(z) * float(sp.expint(3, z))),
    ],
)
@pytest.mark.slow
def test_waits_of_any_law(waits, transform):
    rate = root(lambda r: transform(0.1 + 2 * r) - (1 - r), 0.01, 0.99)
    assert_only_solution(renewal(2, waits=waits), (1 - rate) * exp(-rate * u), delta=0.1)


def test_constant_claims():
    # The sum of Erlang's formula, far enough for every point that counts; then Cramer's approximation is exact.
    terms = [
        sp.Piecewise((exp((u - k) / 4) * ((k - u) / 4) ** k / sp.factorial(k), u >= k), (0, True)) for k in range(12)
    ]
    rate = root(lambda r: np.expm1(r) - 4 * r, 1, 5)
    psi = sp.Piecewise((1 - 3 * sp.Add(*terms) / 4, u < 12), (3 / (np.exp(rate) - 4) * exp(-rate * u), True))
    assert_only_solution(renewal(4, claims=Constant(1)), psi)


@pytest.mark.parametrize(("premium", "volatility"), [(2, 1), (2, 1e-3), (2, 30), (0, 1), (-1, 0.5)])
def test_diffusion_by_cause(premium, volatility):
    # The rates solve (D r**2 - c r - 1 - delta)(1 - r) + 1 = 0.
    cubic = np.polyadd(np.polymul([volatility**2 / 2, -premium, -1.1], [-1, 1]), [1])
    rates = np.sort(np.roots(cubic))[1:]
    for oscillation, penalty in ((1, 0), (0, 1)):
        weights = np.linalg.solve([np.ones(2), 1 / (1 - rates)], [oscillation, penalty])
        candidate = sum(weight * exp(-rate * u) for weight, rate in zip(weights, rates))
        settings = {"penalty": penalty, "oscillation": oscillation, "delta": 0.1}
        assert residual(renewal(premium, volatility), candidate, **settings) < RIGHT
    # This solves the integro-differential equation, but misses the value 1 at 0.
    assert residual(renewal(premium, volatility), (1 - rates[0]) * exp(-rates[0] * u), delta=0.1) > 0.99 * rates[0]


@pytest.mark.parametrize("waits", [Constant(1), laws.Gamma(0.4, rate=1), Erlang(3, rate=1)])
def test_brownian_motion_does_not_feel_empty_claims(waits):
    assert_only_solution(renewal(1, 2, waits, Constant(0)), exp(-u / 2))


def test_zero_and_negative_premiums():
    assert_only_solution(renewal(0), exp(-u / 2) / 2, delta=1)
    assert_only_solution(renewal(-1), (1 + exp(-2 * u)) / 2, penalty=0)


@pytest.mark.parametrize("volatility", [0, 1])
def test_a_dual_model_with_heavy_gains(volatility):
    rate = root(lambda r: volatility / 2 * r**2 + r / 2 - 1 + 2 * np.exp(r) * float(sp.expint(3, r)), 0.01, 9)
    model = renewal(HALF, volatility, claims=laws.Lomax(shape=2, scale=1), is_dual=True)
    assert_only_solution(model, exp(-rate * u))
    assert residual(model, 1) > 0.5


def test_a_delayed_model():
    # Woo, "Some remarks on delayed renewal risk models", (56): only the constant changes.
    (state,) = renewal(2).states
    entry = replace(state, moves=(Move(ONE, Coupled(Erlang(2, rate=3), UNIT), 0),), is_entry=True)
    assert_only_solution(Declaration((state, entry), (sp.S.Zero, ONE)), exp(-u / 2) / 2, exp(-u / 2) * 9 / 16)


def test_each_closed_class_has_its_own_limit():
    good, bad = (
        replace(renewal(c).states[0], moves=(Move(ONE, Coupled(UNIT, UNIT), i),)) for i, c in enumerate((2, 1))
    )
    undecided = IndexedState("first", sp.S.Zero, sp.S.Zero, tuple(Move(HALF, Coupled(UNIT, None), i) for i in (0, 1)))
    model = Declaration((good, bad, undecided), None)
    assert_only_solution(model, exp(-u / 2) / 2, ONE, exp(-u / 2) / 4 + HALF)
    assert residual(model, 1, 1, 1) > 0.5


def test_moments_of_the_ruin_time():
    delta = sp.Symbol("delta")
    rate = (1 - delta + sp.sqrt((1 - delta) ** 2 + 8 * delta)) / 4
    moments = [((-1) ** n * ((1 - rate) * exp(-rate * u)).diff(delta, n)).subs(delta, 0) for n in range(3)]
    assert_only_solution(renewal(2), moments[2], lower=[[moments[0]], [moments[1]]])
    assert_only_solution(renewal(HALF), 2 * (1 + u), lower=[[1]])


@pytest.mark.parametrize(
    ("decay", "fast", "slow"),
    [
        (0.5, (0.0711385440307139, 2.72611056853693), (0.1583937580081028, 0.8478757687088427)),
        (1, (0.0499755210860354, 2.7690937726761637), (0.26379296752529546, 0.7434542500799464)),
    ],
)
def test_misprinted_signs_are_caught(decay, fast, slow):
    # "On an Erlang(2) risk model with dependence between interclaim arrivals and claim sizes", section 6.1.
    claims = Mixture([(exp(-decay * t), Exponential(rate=3)), (1 - exp(-decay * t), UNIT)])
    model = renewal(1.5, waits=Erlang(2, rate=2), claims=claims)
    fast, slow = (weight * exp(-rate * u) for weight, rate in (fast, slow))
    assert residual(model, slow + fast) < RIGHT
    assert residual(model, slow - fast) > 0.1


def test_candidates_that_are_no_functions():
    assert residual(renewal(2), 1 / u) == math.inf
    assert residual(renewal(2), 0) == 1
    with pytest.raises(ModelError, match="must be real"):
        residual(renewal(2), exp(sp.I * u))
