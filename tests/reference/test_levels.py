"""Values from an independent high-precision solution: dividends, stops, scale functions and injections."""

import pytest
from sympy import Piecewise, symbols

import ruinsym as rs
from ruinsym import u, y

b, c, delta = symbols("b c delta")
PLAIN = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.5)
MIXTURE = rs.Mixture([(0.25, rs.Exponential(rate=0.5)), (0.75, rs.Exponential(rate=3))])
MIXED = rs.CramerLundberg(rate=1, claims=MIXTURE, premium=1)
VOLATILE = rs.CramerLundberg(rate=1, claims=MIXTURE, premium=1, volatility=0.5)
DEPENDENT = rs.SparreAndersen(
    waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(0.5)
)
WEATHER = rs.MarkovModulated(
    generator=[[-0.25, 0.25], [0.75, -0.75]],
    regimes={
        "calm": rs.Regime(rate=1, premium=1.5, claims=rs.Exponential(rate=1)),
        "storm": rs.Regime(rate=3, premium=4, claims=rs.Erlang(2, rate=1.5)),
    },
)
DUAL = rs.CramerLundberg(rate=1, claims=rs.Erlang(2, rate=2), premium=0.75).dual()

CASES = [
    (5.63891081165949, 1e-10, lambda: PLAIN.with_dividends(barrier=5).dividends(0.05)(2)),
    (10.8622002705145, 1e-10, lambda: PLAIN.with_dividends(barrier=5).dividends(0.05)(7)),
    (15.670359741738, 1e-10, lambda: PLAIN.with_dividends(barrier=5).dividends(0)(2)),
    (55.3105200505082, 1e-10, lambda: PLAIN.with_dividends(barrier=5).dividends(0.05, order=2)(2)),
    (25.340719483476, 1e-10, lambda: PLAIN.with_dividends(barrier=5).ruin_time_moment()(2)),
    (1.0, 1e-10, lambda: PLAIN.with_dividends(barrier=5).ruin_probability()(2)),
    (0.952380952380952, 1e-10, lambda: MIXED.with_dividends(barrier=0).dividends(0.05)(0)),
    (4.46194003598188, 1e-10, lambda: MIXED.with_dividends(barrier=6).gerber_shiu(y**2, delta=0.03)(1)),
    (3.53311621926311, 1e-10, lambda: VOLATILE.with_dividends(barrier=6).dividends(0.03)(1)),
    (0.086701924291618, 1e-10, lambda: VOLATILE.with_dividends(barrier=6).ruin_probability(cause="oscillation")(1)),
    (
        1.82849261188657,
        1e-10,
        lambda: (
            rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=rs.Erlang(2, rate=2), premium=1.1)
            .with_dividends(barrier=3)
            .dividends(0.03)(1)
        ),
    ),
    (5.03613326447746, 1e-10, lambda: DEPENDENT.with_dividends(barrier=4).dividends(0.05)(1)),
    (1083.40084168307, 1e-10, lambda: DEPENDENT.with_dividends(barrier=4).ruin_time_moment(2)(1)),
    (4.06408138277368, 1e-10, lambda: WEATHER.starting_in("storm").with_dividends(barrier=8).dividends(0.05)(3)),
    (3.87690393659207, 1e-10, lambda: DUAL.with_dividends(barrier=5).dividends(0.04)(2)),
    (
        5.63891081165949,
        1e-10,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=c)
            .with_dividends(barrier=b)
            .dividends(delta)(2, b=5, c=1.5, delta=0.05)
        ),
    ),
    (1.5912302124905e44, 1e-10, lambda: PLAIN.with_dividends(barrier=300).ruin_time_moment()(2)),
    (9.47000857164496e-111, 1e-10, lambda: DEPENDENT.with_dividends(barrier=400).dividends(0.5)(1)),
    (5.13505492448652, 1e-10, lambda: PLAIN.optimal_barrier(0.05, capital=0)),
    (13.3555215388755, 1e-10, lambda: VOLATILE.optimal_barrier(0.01, capital=1)),
    (3.99651390316906, 1e-10, lambda: DUAL.optimal_barrier(0.04)),
    (
        0.0,
        1e-10,
        lambda: rs.CramerLundberg(rate=10, claims=rs.Erlang(2, rate=1), premium=21.4).optimal_barrier(0.1, capital=0),
    ),
    (
        0.366322922415372,
        1e-10,
        lambda: rs.CramerLundberg(rate=10, claims=rs.Erlang(2, rate=1), premium=21.4, volatility=1.4).optimal_barrier(
            0.1, capital=0.1
        ),
    ),
    (0.580557142951979, 1e-10, lambda: PLAIN.with_dividends(threshold=3, rate=0.25).ruin_probability()(1)),
    (4.40990849490022e-6, 1e-10, lambda: PLAIN.with_dividends(threshold=3, rate=0.25).ruin_probability()(60)),
    (2.66784884270164, 1e-10, lambda: MIXED.with_dividends(threshold=3, rate=0.2).dividends(0.05)(4)),
    (
        0.549170197916245,
        1e-10,
        lambda: VOLATILE.with_dividends(threshold=2, rate=0.1).ruin_probability(cause="claim")(3),
    ),
    (
        0.274604686964673,
        1e-10,
        lambda: (
            DEPENDENT.with_dividends(threshold=2, rate=0.2).with_dividends(threshold=5, rate=0.1).ruin_probability()(3)
        ),
    ),
    (
        1.47437174679996,
        1e-10,
        lambda: DEPENDENT.with_dividends(threshold=2, rate=0.4).with_dividends(barrier=4).dividends(0.2)(1),
    ),
    (
        0.171031636581582,
        1e-10,
        lambda: WEATHER.starting_in("calm").with_dividends(threshold=5, rate=0.1).gerber_shiu(y, delta=0.05)(6),
    ),
    (
        0.815952039139547,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=MIXTURE, premium=Piecewise((1, u < 3), (0.8, True))
        ).ruin_probability()(2),
    ),
    (
        0.679072882676156,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Exponential(rate=1), premium=Piecewise((0.8, u < 2), (1.5, True))
        ).ruin_probability()(1),
    ),
    (0.551665461884914, 1e-10, lambda: MIXED.reach_probability(6)(1)),
    (0.382130386149841, 1e-10, lambda: DEPENDENT.reach_probability(6, delta=0.1)(1)),
    (0.405737903570417, 1e-10, lambda: DUAL.reach_probability(4)(1)),
    (0.273519272639994, 1e-10, lambda: VOLATILE.stopped_at(5).ruin_probability(cause="claim")(2)),
    (0.12865056750335, 1e-10, lambda: DEPENDENT.stopped_at(5).gerber_shiu(y, delta=0.05)(2)),
    (4.41193839060266, 1e-10, lambda: MIXED.scale_function(0.1)(4)),
    (2.54531290189929, 1e-10, lambda: MIXED.scale_function()(4)),
    (1.44967120285983, 1e-10, lambda: MIXED.injections(0.05)(2)),
    (2.6173878392759, 1e-10, lambda: VOLATILE.injections(0.05)(0)),
    (0.550064427014248, 1e-10, lambda: DEPENDENT.with_dividends(barrier=3).injections(0.2)(1)),
    (
        0.556745523352395,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.LogNormal(mu=0, sigma=1), loading=0.2).reach_probability(16)(4),
    ),
    (
        1.82849261188657,
        1e-7,
        lambda: (
            rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=rs.Gamma(2.0000000001, rate=2), premium=1.1)
            .with_dividends(barrier=3)
            .dividends(0.03)(1)
        ),
    ),
]


@pytest.mark.parametrize(("expected", "tolerance", "compute"), CASES)
@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
def test_value(expected, tolerance, compute):
    assert compute() == pytest.approx(expected, rel=tolerance, abs=0)
