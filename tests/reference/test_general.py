"""Values from an independent high-precision solution: laws without a rational transform, and finite horizons."""

import pytest

import ruinsym as rs
from ruinsym import t

CASES = [
    # Claims of any law
    (
        0.627127949592807,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Lomax(shape=2, scale=1), loading=0.1).ruin_probability()(10),
    ),
    (
        0.0113443371311386,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Lomax(shape=2, scale=1), loading=0.1).ruin_probability()(1000),
    ),
    (
        0.474218783481222,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.LogNormal(mu=0, sigma=1.8), loading=0.2).ruin_probability()(100),
    ),
    (
        0.204007539234929,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Gamma(2.5, rate=2), loading=0.3).ruin_probability()(5),
    ),
    (
        0.383336560560953,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Weibull(shape=0.5, scale=1), loading=0.25).ruin_probability()(20),
    ),
    (
        0.295147646508381,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Constant(1), premium=1.25).ruin_probability()(2.5),
    ),
    (
        0.783682481926661,
        1e-7,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Discrete({2: 0.25, 3: 0.5, 4: 0.25}), loading=0.1
        ).ruin_probability()(3),
    ),
    (
        0.059093338571769,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Discrete({2: 0.25, 3: 0.5, 4: 0.25}), loading=0.1
        ).adjustment_coefficient(),
    ),
    (
        0.266405831796633,
        1e-7,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Lomax(shape=3, scale=2), premium=1.2
        ).ruin_probability()(10),
    ),
    (
        0.2888410955188,
        1e-7,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Lomax(shape=3, scale=2), premium=1.2, volatility=0.5
        ).ruin_time_transform(0.05)(4),
    ),
    (
        0.305001676218471,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Lomax(shape=3, scale=2), premium=0.7).dual().ruin_probability()(4),
    ),
    # Waits of any law
    (
        0.381223753590166,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Gamma(0.5, rate=0.5), claims=rs.Exponential(rate=1), premium=1.3
        ).ruin_probability()(5),
    ),
    (
        0.0696194916792719,
        1e-10,
        lambda: rs.SparreAndersen(waits=rs.Constant(1), claims=rs.Exponential(rate=1), premium=1.3).ruin_probability()(
            5
        ),
    ),
    # Finite horizons
    (
        0.0319030240904921,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.1).ruin_probability(horizon=10)(10),
    ),
    (
        0.463400659402296,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.1).ruin_probability(horizon=t)(0, 1),
    ),
    (
        0.230863856403619,
        1e-7,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).ruin_probability(horizon=5)(2),
    ),
    (
        0.376606464025297,
        1e-7,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .ruin_probability(horizon=20)(3)
        ),
    ),
    (
        0.756932407491428,
        1e-7,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=0.8).dual().ruin_probability(horizon=40)(1)
        ),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
