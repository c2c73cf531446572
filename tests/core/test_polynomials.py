"""Roots and values of polynomials, against the exact numbers that they were built from."""

import numpy as np
import pytest
import sympy as sp

from ruinsym.algebra.constants import PolynomialRoot
from ruinsym.core.arithmetic import DOUBLE, EXTENDED, multiprecision
from ruinsym.core.polynomials import SparsePolynomial, polynomial_roots

z, TEN, TWO = sp.Symbol("z"), sp.S(10), sp.S(2)


def coefficients(roots):
    return sp.Poly(sp.Mul(*(z - root for root in roots)), z).all_coeffs()


@pytest.mark.parametrize(
    "roots",
    [
        [1, 1 + TEN**-20, 3],
        [1 - sp.I * TEN**-25, 1 + sp.I * TEN**-25, 3],
        [1, 1 + TEN**-12, 1 + 2 * TEN**-12, 2],
        [TEN**-60, 1, TEN**60],
        [TEN**-200, 2 * TEN**-200, 3 * TEN**-200],
        [-1, 0, 2],
        list(range(1, 21)),
    ],
    ids=["close", "close conjugates", "cluster", "far apart", "tiny", "zero", "Wilkinson"],
)
def test_named_roots_have_all_their_digits(roots):
    for found, root in zip(PolynomialRoot(0, *coefficients(roots)).siblings, roots):
        assert abs(found.evalf(40) - root) <= 1e-38 * (abs(root) or 1)


@pytest.mark.parametrize("arithmetic", [DOUBLE, EXTENDED, multiprecision(30)], ids=["double", "extended", "30 digits"])
@pytest.mark.parametrize(
    "roots",
    [[-2, 1 - sp.I, 1 + sp.I], [1, 1 + TWO**-30, 3], [TWO**-20, 1, TWO**20], [1, 1, 1, 2]],
    ids=["plain", "close", "far apart", "triple"],
)
def test_roots_of_exact_coefficients(arithmetic, roots):
    with np.errstate(all="ignore"):
        found = polynomial_roots(arithmetic, *map(arithmetic.constant, coefficients(roots)))
    for value, root in zip(found, roots):
        assert abs(value / arithmetic.constant(sp.S(root)) - 1) < 10 * arithmetic.epsilon


@pytest.mark.parametrize("arithmetic", [DOUBLE, multiprecision(30)], ids=["double", "30 digits"])
def test_a_bad_polynomial_spoils_no_other_in_its_batch(arithmetic):
    with np.errstate(all="ignore"):
        found = arithmetic.floats(polynomial_roots(arithmetic, np.array([1, 0, 1]), 0, 0, np.array([-8, -8, np.nan])))
    assert found[0] == pytest.approx([-1 - 3**0.5 * 1j, -1 + 3**0.5 * 1j, 2], rel=1e-14)
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize("arithmetic", [DOUBLE, multiprecision(30)], ids=["double", "30 digits"])
@pytest.mark.parametrize("at", [0.5, [[0.5, -0.25]]], ids=["scalar", "matrix"])
def test_a_long_geometric_sum(arithmetic, at):
    found = SparsePolynomial(tuple((k, sp.S.One) for k in range(100))).values(arithmetic, arithmetic.array(at))
    at = np.array(at)
    assert arithmetic.floats(found) == pytest.approx((1 - at**100) / (1 - at), rel=1e-14)
