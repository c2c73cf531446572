"""Values from an independent high-precision solution: repeated roots, cancellation and other numerical traps."""

import pytest
from sympy import exp, symbols

import ruinsym as rs
from ruinsym import x, y

theta = symbols("theta")

CASES = [
    # exactly double left root: -3/10, -11/10, -11/10
    (
        0.26327613448488,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture(
                [(0.74, rs.Exponential(rate=1)), (0.246, rs.Erlang(2, rate=1)), (0.014, rs.Erlang(3, rate=1))]
            ),
            premium=2,
        ).ruin_probability()(3),
    ),
    # exactly double right root: 0, 5/4, 5/4; a penalty in x needs them
    (
        0.446005068244185,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Mixture(
                [(0.3125, rs.Exponential(rate=1)), (0.59375, rs.Erlang(2, rate=1)), (0.09375, rs.Erlang(3, rate=1))]
            ),
            claims=rs.Exponential(rate=1),
            premium=1,
        ).gerber_shiu(x)(2),
    ),
    # three right roots and three left roots almost meet, on poles
    (
        0.0728795537727189,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Erlang(2, rate=2), premium=1.5, dependence=rs.FGM(1e-12)
        ).gerber_shiu(x * y, delta=0.05)(3),
    ),
    # equal regimes: double roots with a 2-dimensional null space; equals (2/3) exp(-2/3)
    (
        0.342278079355061,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-2, 1, 1], [1, -2, 1], [1, 1, -2]],
                regimes={k: rs.Regime(rate=1, premium=1.5, claims=rs.Exponential(rate=1)) for k in "abc"},
            )
            .starting_in("a")
            .gerber_shiu(y)(2)
        ),
    ),
    # identical regimes: a right root sits on the wait transform's pole; equals exp(-1/2)
    (
        0.606530659712633,
        1e-10,
        lambda: (
            rs.ThresholdModel(
                claims=rs.Exponential(rate=1),
                threshold=rs.Exponential(rate=2),
                above=rs.Regime(rate=1, premium=0.8),
                below=rs.Regime(rate=1, premium=0.8),
            )
            .starting_in("above")
            .dual()
            .ruin_probability()(2)
        ),
    ),
    # volatility in one state only, and that state loses money; not 1 at u = 0
    (
        0.122150936418611,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-1, 1], [2, -2]],
                regimes={
                    "a": rs.Regime(rate=1, premium=2, claims=rs.Exponential(rate=1)),
                    "b": rs.Regime(rate=2, premium=1, claims=rs.Erlang(2, rate=2), volatility=0.7),
                },
            )
            .starting_in("a")
            .ruin_probability(cause="oscillation")(0)
        ),
    ),
    # negative loading: 0 is a left root that moves with delta, the moment is polynomial in u
    (
        1498.12717909057,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Erlang(2, rate=2), premium=0.8
        ).ruin_time_moment(2)(5),
    ),
    # three left roots near -3e12 agree to 16 digits; u is inside the boundary layer
    (
        0.0497870683680326,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(3, rate=3), claims=rs.Exponential(rate=1), premium=1.5, volatility=1e-6
        ).ruin_probability(cause="oscillation")(1e-12),
    ),
    # R is 1e-17 from the claim pole: q(-R) cancels though the sum has one term
    (
        3.01854091286231e-18,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(10, rate=10), claims=rs.Exponential(rate=1), premium=1.2
        ).ruin_time_transform(500)(1),
    ),
    # penalty 3 exp(-3 x): its pole -6 is a Lundberg root
    (
        0.326883101910391,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=3, claims=rs.Mixture([(0.5, rs.Exponential(rate=3)), (0.5, rs.Exponential(rate=7))]), premium=1
        ).gerber_shiu(3 * exp(-3 * x))(0.5),
    ),
    # rational generator, irrational claim poles
    (
        0.208907276891645,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.PhaseType([0.5, 0.5], [[-3, 1], [1, -2]]), premium=1
        ).deficit_density()(2, 0.5),
    ),
    # tiny finite-horizon value: Euler's aliasing term psi(u, 3T) dwarfs it
    (
        2.00344126871795e-16,
        1e-7,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.2).ruin_probability(horizon=0.5)(40),
    ),
    # dual: psi(u, T) jumps at T = u/c
    (
        0.55006390910833,
        1e-7,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=0.8).dual().ruin_probability(horizon=30)(2)
        ),
    ),
    # lattice of span 3: three roots on the unit circle, and u is off the lattice
    (
        0.75,
        1e-10,
        lambda: rs.CompoundBinomial(claim_probability=0.3, claims=rs.Discrete({3: 0.5, 9: 0.5}), premium=3).gerber_shiu(
            y
        )(4),
    ),
    # as an extra state, the first wait gives a triple right root; equals 1/1.3
    (
        0.769230769230769,
        1e-10,
        lambda: (
            rs.SparreAndersen(waits=rs.Erlang(3, rate=3), claims=rs.Erlang(2, rate=2), premium=1.3)
            .stationary()
            .ruin_probability()(0)
        ),
    ),
    # high order
    (
        8.43977087532254e-5,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(50, rate=50), claims=rs.Erlang(50, rate=50), premium=1.2
        ).ruin_probability()(1),
    ),
    (
        0.00356022136790389,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(200, rate=200), claims=rs.Erlang(200, rate=200), premium=1.2
        ).ruin_probability()(0.1),
    ),
    (
        2.39341849148251e-146,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(200, rate=200), claims=rs.Erlang(200, rate=200), premium=1.2
        ).ruin_probability()(10),
    ),
    # the unit of money must not matter
    (
        0.0886274433223094,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=1), claims=rs.Exponential(mean=1e9), premium=0.6e9
        ).ruin_probability()(1e10),
    ),
    # weights typed as Python fractions
    (
        0.491373890492985,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Mixture([(1 / 3, rs.Exponential(rate=0.5)), (2 / 3, rs.Exponential(rate=2))]), premium=1.1
        ).ruin_probability()(10),
    ),
    # a phase-type law with complex poles
    (
        0.418438369683852,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.PhaseType([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0.25, 0, -2]]), premium=2.5
        ).ruin_probability()(2),
    ),
    # rates 1% apart
    (
        0.275179060903245,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.GeneralizedErlang([8, 8.08, 8.16, 8.24, 8.32, 8.4, 8.48, 8.56]), premium=1.2
        ).ruin_probability()(3),
    ),
    # a reducible chain: one profitable class, one losing
    (
        0.561976654353583,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-2, 1, 1], [0, 0, 0], [0, 0, 0]],
                regimes={
                    "now": rs.Regime(rate=1, premium=1.5, claims=rs.Exponential(rate=1)),
                    "good": rs.Regime(rate=1, premium=2, claims=rs.Exponential(rate=1)),
                    "bad": rs.Regime(rate=1, premium=0.8, claims=rs.Exponential(rate=1)),
                },
            )
            .starting_in("now")
            .ruin_probability()(3)
        ),
    ),
    # a state that pays out between claims
    (
        0.404769591428155,
        1e-10,
        lambda: (
            rs.MarkovModulated(
                generator=[[-1, 1], [2, -2]],
                regimes={
                    "a": rs.Regime(rate=1, premium=3, claims=rs.Exponential(rate=1)),
                    "b": rs.Regime(rate=1, premium=-0.5, claims=rs.Exponential(rate=1)),
                },
            )
            .starting_in("b")
            .ruin_probability()(2)
        ),
    ),
    # a derivative through the roots, where they meet
    (
        -0.0663165247951163,
        1e-8,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(theta)
            )
            .ruin_probability()
            .diff(theta)(3, theta=0)
        ),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
