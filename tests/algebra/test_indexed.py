"""Sums and products over indexed symbols, against the same expressions written out in SymPy."""

import pickle

import numpy as np
import pytest
import sympy as sp

from ruinsym.algebra.indexed import (
    Kronecker,
    PlanSymbol,
    axes_of,
    dimension,
    listed,
    member,
    product,
    ranked,
    total,
    total_derivative,
)
from ruinsym.core.arithmetic import REAL
from ruinsym.core.axes import Axis
from ruinsym.core.kernel import kernel

J, L = Axis.LEFT_ROOT, Axis.OTHER_LEFT_ROOT
a = sp.Symbol("a")
R, SLOPE = PlanSymbol("R", J), PlanSymbol("R", J).derivative(a)
OTHER = R.reindexed(J, L)
MEMBERS = [3 + a, a**2, 2 * sp.exp(a)]  # what R stands for
AT = {a: 0.7}
derive = total_derivative({a: sp.S.One, R: SLOPE, OTHER: SLOPE.reindexed(J, L)})


def value(expression):
    stored = {
        name: np.reshape([float(each.subs(AT)) for each in members], (-1,) + (1,) * (-1 - dimension(J)))
        for name, members in ((R, MEMBERS), (SLOPE, [each.diff(a) for each in MEMBERS]))
    }
    names = {name: name.arranged(stored[name.home]) for name in expression.atoms(PlanSymbol)}
    return kernel(expression)(REAL, {a: np.array(AT[a]), **names})[0].item()


CASES = {
    "sum": (total(a * R**2, J), sum(a * r**2 for r in MEMBERS)),
    "product": (product((R + a) / (1 + R), J), sp.prod((r + a) / (1 + r) for r in MEMBERS)),
    "sum over pairs": (
        total(total(R / (R + OTHER**2), L, J), J),
        sum(r / (r + q**2) for r in MEMBERS for q in MEMBERS if q != r),
    ),
    "product over the others": (
        total(sp.exp(-R) * product(OTHER / (OTHER - R), L, J), J),
        sum(sp.exp(-r) * sp.prod(q / (q - r) for q in MEMBERS if q != r) for r in MEMBERS),
    ),
    "diagonal": (total(total(Kronecker(R, OTHER) * R * OTHER, L), J), sum(r**2 for r in MEMBERS)),
    "member": (member(sp.log(R), J, 2), sp.log(MEMBERS[2])),
    "least member": (ranked(a * R, J, 0, R), a * MEMBERS[1]),
    "list": (total(listed(J, [a, sp.S.Zero, a**3]) * R, J), a * MEMBERS[0] + a**3 * MEMBERS[2]),
}


@pytest.mark.parametrize(("indexed", "written"), CASES.values(), ids=CASES)
def test_values_and_derivatives(indexed, written):
    assert axes_of(indexed) == set()
    assert value(indexed) == pytest.approx(float(written.subs(AT)), rel=1e-13)
    assert value(derive(indexed)) == pytest.approx(float(written.diff(a).subs(AT)), rel=1e-12)


def test_a_family_of_one_has_no_axis():
    single = PlanSymbol("R")
    assert total(single, J) == product(single, J) == member(single, J, 0) == listed(J, [single]) == single
    assert (total(single, L, J), product(single, L, J)) == (0, 1)


def test_a_plan_symbol_equals_no_symbol_of_a_user_and_survives_a_pickle():
    assert PlanSymbol("a") != a
    assert R != OTHER and OTHER.home == R
    assert pickle.loads(pickle.dumps(SLOPE.reindexed(J, L))) == SLOPE.reindexed(J, L)
