"""Values from an independent high-precision solution: several states, volatility, dual models and moments."""

import pytest
from sympy import exp, symbols

import ruinsym as rs
from ruinsym import t, x

a, c = symbols("a c")

CASES = [
    # Several states
    (
        0.519891145562363,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .ruin_probability()(2)
        ),
    ),
    (
        0.403481972563852,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("below")
            .ruin_time_transform(0.05)(2)
        ),
    ),
    (
        0.802578998835415,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in({"above": 0.3, "below": 0.7})
            .ruin_probability()(0)
        ),
    ),
    (
        0.333602637556344,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-0.25, 0.25], [0.75, -0.75]],
                regimes={
                    "calm": rs.Regime(rate=1, premium=1.5, claims=rs.Exponential(rate=1)),
                    "storm": rs.Regime(rate=3, premium=4, claims=rs.Erlang(2, rate=1.5)),
                },
            )
            .starting_in("calm")
            .ruin_probability()(5)
        ),
    ),
    (
        0.221505746716422,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-0.25, 0.25], [0.75, -0.75]],
                regimes={
                    "calm": rs.Regime(rate=1, premium=1.5, claims=rs.Exponential(rate=1)),
                    "storm": rs.Regime(rate=3, premium=4, claims=rs.Erlang(2, rate=1.5)),
                },
            )
            .starting_in("storm")
            .ruin_time_transform(0.1)(5)
        ),
    ),
    (
        0.375267850751546,
        1e-10,
        lambda: (
            rs.SemiMarkov(steps={("A", "B"): exp(-t - x), ("B", "A"): 8 * t * exp(-2 * t - 2 * x)}, premium=1)
            .starting_in("A")
            .ruin_probability()(2)
        ),
    ),
    (
        0.519891145562363,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=a),
                above=rs.Regime(rate=3, premium=c),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .ruin_probability()(2, a=2, c=3.5)
        ),
    ),
    # Diffusion
    (
        0.506630702459924,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).ruin_probability()(3),
    ),
    (
        0.0917693084566822,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).ruin_probability(cause="oscillation")(3),
    ),
    (
        0.354065933713385,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).ruin_probability(cause="claim")(0.25),
    ),
    (
        1.0,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
            premium=1,
            volatility=0.8,
        ).ruin_probability()(0),
    ),
    (
        0.47912467900851,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Exponential(rate=1),
                threshold=rs.Erlang(2, rate=1),
                above=rs.Regime(rate=3, premium=2.5, volatility=1),
                below=rs.Regime(rate=1, premium=2, volatility=1),
            )
            .starting_in("above")
            .ruin_probability(cause="claim")(1)
        ),
    ),
    (
        0.358063742617298,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Exponential(rate=1),
                threshold=rs.Erlang(2, rate=1),
                above=rs.Regime(rate=3, premium=2.5, volatility=1),
                below=rs.Regime(rate=1, premium=2, volatility=1),
            )
            .starting_in("below")
            .gerber_shiu(1, delta=0.1, oscillation=0.5)(1)
        ),
    ),
    (
        0.325659439238716,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2),
            claims=rs.Exponential(rate=1),
            premium=1.5,
            dependence=rs.FGM(0.5),
            volatility=0.5,
        ).ruin_time_transform(0.05)(1),
    ),
    # Dual models
    (
        0.305156117944944,
        1e-10,
        lambda: (
            rs.CramerLundberg(
                rate=1,
                claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
                premium=0.5,
            )
            .dual()
            .ruin_probability()(3)
        ),
    ),
    (
        0.551329427501944,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=0.7, dependence=rs.FGM(0.5)
            )
            .dual()
            .ruin_time_transform(0.05)(1)
        ),
    ),
    (
        0.431383006123356,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Exponential(rate=1),
                threshold=rs.Exponential(rate=0.5),
                above=rs.Regime(rate=2, premium=1, volatility=0.5),
                below=rs.Regime(rate=3, premium=1.5, volatility=0.5),
            )
            .dual()
            .starting_in("above")
            .ruin_probability()(1)
        ),
    ),
    (
        0.14279406179085,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Exponential(rate=1),
                threshold=rs.Exponential(rate=0.5),
                above=rs.Regime(rate=2, premium=1, volatility=0.5),
                below=rs.Regime(rate=3, premium=1.5, volatility=0.5),
            )
            .dual()
            .starting_in("below")
            .ruin_time_transform(0.1)(2)
        ),
    ),
    # Moments of the ruin time
    (
        100.909090909091,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.1).ruin_time_moment(given_ruin=True)(
            10
        ),
    ),
    (
        2.53086997236548,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("above")
            .ruin_time_moment(1)(2)
        ),
    ),
    (
        126.788032312803,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Erlang(2, rate=2),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=3, premium=3.5),
                below=rs.Regime(rate=1, premium=1.4),
            )
            .starting_in("below")
            .ruin_time_moment(2, given_ruin=True)(2)
        ),
    ),
    (
        16.0,
        1e-10,
        lambda: (
            rs.CramerLundberg(
                rate=1,
                claims=rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))]),
                premium=1,
                volatility=0.3,
            )
            .dual()
            .ruin_time_moment()(4)
        ),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
