"""Values from an independent high-precision solution: capital, reinsurance and bounds."""

import pytest
from sympy import symbols

import ruinsym as rs

a = symbols("a")

CASES = [
    (
        57.2330790541808,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=1.1).required_capital(0.005),
    ),
    (
        11.9317912524328,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).required_capital(0.01),
    ),
    (
        0.524060641830458,
        1e-10,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), loading=0.15)
            .reinsured(share=0.7, loading=0.3)
            .ruin_probability()(10)
        ),
    ),
    (
        0.326497235728295,
        1e-7,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), loading=0.15)
            .reinsured(retention=3, loading=0.3)
            .ruin_probability()(12)
        ),
    ),
    (
        0.0305701188778481,
        1e-10,
        lambda: rs.SparreAndersen(
            waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(-1)
        ).lundberg_bound()(10),
    ),
    (
        0.273704862995796,
        1e-10,
        lambda: rs.CramerLundberg(rate=1, claims=rs.Erlang(2, rate=2), premium=1.2).de_vylder().ruin_probability()(5),
    ),
    (
        0.086972476525373,
        1e-10,
        lambda: (
            rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), loading=0.15)
            .reinsured(retention=a, loading=0.3)
            .adjustment_coefficient()(a=3)
        ),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
