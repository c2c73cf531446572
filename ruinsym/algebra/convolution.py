"""Convolutions of piecewise exponential polynomials."""

import sympy as sp

from .exp_polynomial import SCRATCH, ExpPolynomial
from .regions import Bound


def convolution(first: ExpPolynomial, second: ExpPolynomial, variable: sp.Symbol) -> ExpPolynomial:
    """The integral of first(variable - a) second(a) over 0 < a < variable.

    >>> x = sp.Symbol("x")
    >>> convolution(ExpPolynomial.of(sp.exp(-x)), ExpPolynomial.of(sp.exp(-x)), x).expression
    x*exp(-x)
    """
    part = SCRATCH[0]
    integrand = (first.at({variable: variable - part}) * second.at({variable: part})).where(part < variable)
    # The integral falls to 0 with the variable, so the formula for positive values holds at 0 too.
    positive = Bound(variable, True)
    terms = integrand.integrated(part).terms
    return ExpPolynomial.collected(
        (shape._replace(region=shape.region - {positive}), weight) for shape, weight in terms
    )
