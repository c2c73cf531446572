"""Irreducible factors, against SymPy's own search on products that are built from known factors."""

import random

import pytest
import sympy as sp

from ruinsym.algebra.factoring import irreducible_factors

RING, a, b, c, d = sp.ring("a b c d", sp.ZZ)


def factors_of(polynomial):
    return {factor.as_expr(): order for factor, order in irreducible_factors(polynomial).powers.items()}


@pytest.mark.parametrize("seed", range(20))
def test_random_products_come_apart_as_sympy_finds(seed):
    draw = random.Random(seed)

    def factor():
        terms = (draw.choice([-2, 1, 3]) * draw.choice(RING.gens) ** draw.randint(0, 2) for _ in range(3))
        return sum(terms, RING.zero) or a

    polynomial = factor() * factor() * draw.choice([1, a, b - c])
    assert factors_of(polynomial) == {each.as_expr(): order for each, order in polynomial.factor_list()[1]}


def test_a_square_discriminant_is_no_proof_of_irreducibility():
    assert factors_of((a + b) * (a - b)) == {(a + b).as_expr(): 1, (a - b).as_expr(): 1}


def test_factors_that_lack_a_generator_never_reach_sympys_search(monkeypatch):
    """That search can take minutes on them."""
    monkeypatch.setattr(type(a), "factor_list", lambda self: pytest.fail(f"{self} was searched"))
    factors = [a * b + c**2, b - d, c**2 + 3 * d]
    assert factors_of(factors[0] * factors[1] * factors[2]) == {each.as_expr(): 1 for each in factors}
