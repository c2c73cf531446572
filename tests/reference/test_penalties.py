"""Values from an independent high-precision solution: penalties, the laws at ruin and delayed models."""

import pytest
from sympy import Piecewise, exp

import ruinsym as rs
from ruinsym import t, x, y

CASES = [
    # Penalties
    (
        0.163464952400995,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).gerber_shiu(y, delta=0.05)(2),
    ),
    (
        0.873975673704394,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).gerber_shiu(x * y**2 + exp(-x - 2 * y), delta=0.05)(2),
    ),
    (
        1.20084510195693,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .gerber_shiu(x + y, delta=0.02)(1)
        ),
    ),
    (
        0.263819638759209,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).gerber_shiu(exp(-y), delta=0.1)(1),
    ),
    (
        0.083266180024251,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).gerber_shiu(Piecewise((1, y <= 0.5), (0, True)))(2),
    ),
    (
        0.435659548131977,
        1e-7,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).gerber_shiu(lambda x, y: x * y, delta=0.05)(2),
    ),
    (
        0.49575148502397,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
            )
            .renewal_equation(delta=0.05)
            .weight
        ),
    ),
    # Distributions at ruin
    (
        0.0192513776493572,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).joint_density(delta=0.05)(2, 1, 0.5),
    ),
    (
        0.0318008757870984,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).joint_density(delta=0.05)(2, 3, 0.5),
    ),
    (
        0.0453585819347474,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).joint_cdf(delta=0.05)(2, 3, 0.5),
    ),
    (
        0.0382254102741278,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).surplus_density()(2, 1),
    ),
    (
        0.0745262944341209,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).deficit_density()(2, 1),
    ),
    (
        0.643874495539383,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
        ).deficit_cdf(given_ruin=True)(2, 1),
    ),
    (
        0.10459049384422,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .joint_density()(1, 2, 0.5)
        ),
    ),
    (
        0.100346758113393,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).surplus_density(delta=0.1)(1, 0.5),
    ),
    # Delayed and stationary models
    (
        0.0883198949277328,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=1),
            claims=rs.Mixture([(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]),
            premium=2,
        ).ruin_probability()(0.5),
    ),
    (
        0.342336998882281,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            )
            .delayed(elapsed=5)
            .ruin_probability()(0.5)
        ),
    ),
    (
        1.22470452882469,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            )
            .delayed(elapsed=5)
            .gerber_shiu(x * y, delta=0.03)(0.5)
        ),
    ),
    (
        0.0928176767734974,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            )
            .stationary()
            .ruin_probability()(2)
        ),
    ),
    (
        0.727272727272727,
        1e-10,
        lambda: (
            rs.SparreAndersen(waits=rs.Erlang(3, rate=3), claims=rs.Erlang(2, rate=2.5), premium=1.1)
            .stationary()
            .ruin_probability()(0)
        ),
    ),
    (
        0.292133797402529,
        1e-10,
        lambda: (
            rs.SparreAndersen(waits=rs.Erlang(3, rate=3), claims=rs.Erlang(2, rate=2.5), premium=1.1)
            .delayed(first_wait=rs.Exponential(rate=4), first_claim=rs.Exponential(rate=0.5))
            .ruin_time_transform(0.05)(3)
        ),
    ),
    # The last ladder height and the last wait
    (
        0.000612817702006379,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=1),
            claims=rs.Mixture([(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]),
            premium=2,
        ).last_ladder_density()(3, 1),
    ),
    (
        0.728672636579209,
        1e-10,
        lambda: (
            1
            - rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            ).last_ladder_cdf(given_ruin=True)(0.5, 1)
        ),
    ),
    (
        0.761582761118533,
        1e-10,
        lambda: (
            1
            - rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            )
            .delayed(elapsed=5)
            .last_ladder_cdf(given_ruin=True)(0.5, 1)
        ),
    ),
    (
        0.464793190259376,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=1),
            claims=rs.Mixture([(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]),
            premium=2,
        ).last_wait_density(given_ruin=True)(0.5, 0.5),
    ),
    (
        0.697182349278677,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=1),
                claims=rs.Mixture(
                    [(exp(-t / 3), rs.Exponential(rate=2.5)), (1 - exp(-t / 3), rs.Exponential(rate=0.5))]
                ),
                premium=2,
            )
            .delayed(elapsed=5)
            .last_wait_density(given_ruin=True)(0.5, 0.5)
        ),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
