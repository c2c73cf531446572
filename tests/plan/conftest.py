"""A naive interpreter of plans in floats, so that these tests do not rest on `ruinsym.numeric`."""

import numpy as np
import pytest
import sympy as sp

from ruinsym.algebra.indexed import PlanSymbol
from ruinsym.core.arithmetic import REAL
from ruinsym.core.axes import dimension, full_rank
from ruinsym.core.kernel import kernel
from ruinsym.plan.steps import PERTURBATION, Expand, Let, Roots, Solve
from ruinsym.symbols import s


def _value(expression, known):
    def read(symbol):
        return symbol.arranged(known[symbol.home]) if isinstance(symbol, PlanSymbol) else known[symbol]

    arrays = {symbol: np.asarray(read(symbol), float) for symbol in expression.free_symbols}
    return full_rank(kernel(expression)(REAL, arrays)[0])


def _along(values, axis):
    return full_rank(np.reshape(values, (-1,) + (1,) * (-1 - dimension(axis)))) if axis else full_rank(values[0])


def _roots(step, known):
    """Of a determinant that is a polynomial with real roots."""
    numbers = {symbol: np.asarray(value).item() for symbol, value in known.items() if np.size(value) == 1}
    polynomial = sp.Poly(sp.Matrix(step.equation.matrix).xreplace(numbers).det(), s)
    roots = np.roots([float(each) for each in polynomial.all_coeffs()]).real * (1 if step.side == "right" else -1)
    return _along(np.sort(roots[roots > 0]), step.name.axes)


def _solved(step, known):
    places = dimension(step.row), dimension(step.column)
    matrix, side = (np.moveaxis(_value(each, known), places, (-2, -1)) for each in (step.matrix, step.right_side))
    side = np.broadcast_to(side, (*side.shape[:-2], matrix.shape[-1], 1))
    return np.moveaxis(np.linalg.solve(matrix, side), (-2, -1), places[::-1])


def _run(plan, values):
    known = {PERTURBATION: 0.0, **values}
    for step in plan.steps:
        if isinstance(step, Roots):
            known[step.name] = _roots(step, known)
        elif isinstance(step, Solve):
            known[step.name] = _solved(step, known)
        elif isinstance(step, Expand):
            known[step.name] = _value(step.expansion.expression.xreplace(dict(step.arguments)), known)
        else:
            assert isinstance(step, Let)
            known[step.name] = _value(step.value, known)
    return known[plan.result].item()


@pytest.fixture
def run():
    """`run(plan, {symbol: number})` is the plan's result."""
    return _run
