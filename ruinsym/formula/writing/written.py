"""A plan as one SymPy expression, with the equations that fix its names."""

import sympy as sp

from ...algebra.exceptional import in_general
from ...algebra.families import Quantity
from ...errors import Unsupported
from ...plan import Expand, Let, Plan
from .computed import Computed


def write(plan: Plan) -> sp.Expr:
    if plan.parameters or plan.inverts:
        raise Unsupported("expr needs a value for every parameter. Use subs first.")
    computed, steps = Computed(plan), {step.name: step for step in plan.pointwise}

    def value(name: Quantity) -> sp.Expr:
        match steps.get(name):
            case Expand() as step:
                return computed.expansion(step)
            case Let() as step:
                general = in_general(step.value)
                return general.xreplace({each: value(each) for each in general.atoms(Quantity)})
        return computed.constant(name)

    return value(plan.result)
