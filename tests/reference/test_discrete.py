"""Values from an independent high-precision solution: the compound binomial model."""

import pytest
from sympy import symbols

import ruinsym as rs
from ruinsym import x, y

a, b, c = symbols("a b c")

CASES = [
    (
        0.428571428571428,
        1e-10,
        lambda: rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=0.5)).ruin_probability()(0),
    ),
    (
        0.0796861851779446,
        1e-10,
        lambda: rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=0.5)).ruin_probability()(5),
    ),
    (
        0.857142857142857,
        1e-10,
        lambda: rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=0.5)).gerber_shiu(x)(0),
    ),
    (
        0.168296497212305,
        1e-10,
        lambda: rs.CompoundBinomial(claim_probability=0.3, claims=rs.Geometric(p=0.5)).ruin_probability(horizon=10)(2),
    ),
    (
        0.288359344827393,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.3, claims=rs.Geometric(p=0.4), premium=rs.Geometric(p=0.6), premium_probability=0.7
        ).ruin_probability()(4),
    ),
    (
        1.75795278762123,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.3, claims=rs.Geometric(p=0.4), premium=rs.Geometric(p=0.6), premium_probability=0.7
        ).gerber_shiu(y**2, discount_factor=0.95)(4),
    ),
    (
        0.175048105543681,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.4, claims=rs.Discrete({1: 0.2, 3: 0.5, 7: 0.3}), premium=3, premium_probability=0.8
        ).ruin_probability()(6),
    ),
    (
        2.22777725731781,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.4, claims=rs.Discrete({1: 0.2, 3: 0.5, 7: 0.3}), premium=3, premium_probability=0.8
        ).gerber_shiu(x * y, discount_factor=0.9)(2),
    ),
    (
        0.0415244090436743,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.4, claims=rs.Discrete({1: 0.2, 3: 0.5, 7: 0.3}), premium=3, premium_probability=0.8
        ).deficit_density()(2, 3),
    ),
    (
        0.253050426519814,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.3, claims=rs.Discrete({2: 0.5, 6: 0.5}), premium=2, premium_probability=0.9
        ).ruin_probability()(5),
    ),
    (
        0.21865889212828,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=0.3, claims=rs.Geometric(p=0.5), ruin_at_zero=True
        ).ruin_probability()(3),
    ),
    (
        0.121856689453125,
        1e-10,
        lambda: rs.CompoundBinomial(
            claim_probability=a, claims=rs.Geometric(p=b), premium_probability=c
        ).ruin_probability()(3, a=0.2, b=0.5, c=0.8),
    ),
]


@pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")
@pytest.mark.parametrize(("expected", "tolerance", "value"), CASES, ids=[str(case[0]) for case in CASES])
def test_reference_value(expected, tolerance, value):
    assert float(value()) == pytest.approx(expected, rel=tolerance, abs=0)
