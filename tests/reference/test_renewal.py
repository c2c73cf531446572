"""Values from an independent high-precision solution: Poisson and renewal models."""

import pytest
from sympy import Rational, cos, exp, symbols

import ruinsym as rs
from ruinsym import s, t, u, x

a, b, c, theta, delta = symbols("a b c theta delta")

CASES = [
    # Poisson and renewal claims
    (
        0.577033108127529,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), loading=0.1).ruin_probability()(10),
    ),
    (
        0.0454545454545455,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), loading=0.1).adjustment_coefficient(),
    ),
    (
        0.183762508477624,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture(
                [
                    (Rational(1, 6), rs.Exponential(rate=2)),
                    (Rational(1, 3), rs.Exponential(rate=6)),
                    (Rational(1, 2), rs.Exponential(rate=4)),
                ]
            ),
            loading=0.6,
        ).ruin_probability()(1),
    ),
    (
        0.229643902940523,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Density(12 * (exp(-3 * x) - exp(-4 * x))), premium=1
        ).ruin_probability()(1),
    ),
    (
        0.498128732516979,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.Density(1.25 * exp(-x) * (1 - cos(2 * x))), loading=0.2
        ).ruin_probability()(3),
    ),
    (
        0.399088305199516,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.GeneralizedErlang([1, 2, 2]), loading=0.3).ruin_probability()(4),
    ),
    (
        0.387807878717214,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1, claims=rs.FromTransform((2 + s) / (2 * (1 + s) ** 2)), loading=0.3
        ).ruin_probability()(4),
    ),
    (
        0.0886274433223094,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=1), claims=rs.Exponential(rate=1), premium=0.6
        ).ruin_probability()(10),
    ),
    (
        0.108125154883624,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2),
            claims=rs.Mixture(
                [(0.25, rs.Exponential(rate=0.5)), (0.25, rs.Exponential(rate=2)), (0.5, rs.Exponential(rate=4))]
            ),
            premium=1.2,
        ).ruin_time_transform(0.03)(5),
    ),
    (
        0.264246194771287,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Mixture([(0.4, rs.Exponential(rate=5)), (0.6, rs.Exponential(rate=1))]),
            claims=rs.PhaseType([0.5, 0.5], [[-3, 1], [0, -2]]),
            premium=1.1,
        ).ruin_probability()(2),
    ),
    (
        3.56120049278741e-8,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(10, rate=10), claims=rs.Erlang(10, rate=10), premium=1.2
        ).ruin_probability()(10),
    ),
    # Dependence
    (
        0.624768942339488,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).ruin_probability()(0),
    ),
    (
        0.112191258846731,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).ruin_probability()(5),
    ),
    (
        0.0789725273354372,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).ruin_time_transform(0.05)(5),
    ),
    (
        0.34877322543775,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).adjustment_coefficient(),
    ),
    (
        0.0667692428128022,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(4, rate=4), claims=rs.Erlang(2, rate=2), premium=1.3, dependence=rs.FGM(0.7)
        ).ruin_probability()(3),
    ),
    (
        0.374177814801071,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Mixture(
                [(0.25, rs.Exponential(rate=0.5)), (0.25, rs.Exponential(rate=2)), (0.5, rs.Exponential(rate=4))]
            ),
            loading=0.25,
            dependence=rs.FGM(-0.5),
        ).ruin_probability()(6),
    ),
    (
        0.283012750038714,
        1e-10,
        lambda: rs.CramerLundberg(
            rate=1,
            claims=rs.Exponential(rate=1),
            premium=1.5,
            dependence=rs.Copula(a * b * (1 + 0.4 * (1 - a**2) * (1 - b)), a, b),
        ).ruin_probability()(2),
    ),
    (
        0.229532302038817,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2),
            claims=rs.Mixture([(exp(-0.5 * t), rs.Exponential(rate=3)), (1 - exp(-0.5 * t), rs.Exponential(rate=1))]),
            premium=1.5,
        ).ruin_probability()(0),
    ),
    (
        0.0856108342987593,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2),
            claims=rs.Mixture([(exp(-0.5 * t), rs.Exponential(rate=3)), (1 - exp(-0.5 * t), rs.Exponential(rate=1))]),
            loading=0.2,
        ).ruin_time_transform(0.05)(4),
    ),
    (
        0.284779286094309,
        1e-10,
        lambda: rs.SparreAndersen.from_joint_density((1 + t * x) * exp(-t - x) / 2, premium=1.4).ruin_probability()(3),
    ),
    # Derived with free parameters, then given values
    (
        0.0344230423397313,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=c, dependence=rs.FGM(theta)
        ).ruin_time_transform(delta)(5, c=1.5, theta=0.5, delta=0.05),
    ),
    (
        0.0686867284971521,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(theta)
            )
            .ruin_probability()
            .lambdify(theta)(5, 0)
        ),
    ),
    (
        0.112191258846731,
        1e-10,
        lambda: (
            rs.SparreAndersen(
                waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(theta)
            )
            .ruin_probability()
            .subs(theta, -1)
            .expr.subs(u, 5)
        ),
    ),
    (
        0.0902235221577418,
        1e-10,
        lambda: (
            rs.CramerLundberg(rate=a, claims=rs.Exponential(rate=b), premium=c)
            .ruin_probability()
            .expr.subs({a: 1, b: 2, c: 0.75, u: 3})
        ),
    ),
    # Certain ruin
    (1.0, 1e-10, lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=0.9).ruin_probability()(10)),
    (
        0.0687484817765988,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=0.9).ruin_time_transform(0.1)(10),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
