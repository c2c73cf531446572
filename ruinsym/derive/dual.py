"""The dual model, in which expenses run steadily and gains of any law come at random.

    E[exp(-delta T); T finite] = sum over the right roots of A_r (start . v_r) exp(-rho_r u)

v_r is the right null vector of L. The A_r follow because a surplus of 0 is ruin at once, at any time within a wait.
See Z. Li, "Risk models with dependence and perturbation".
"""

from functools import partial

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial
from ..symbols import u
from .lundberg import product_over_others, require_solvable_waits
from .master import Master, at_start
from .modes import immediate_ruin
from .routes import Route


def dual_transform(master: Master) -> ExpPolynomial:
    """E[exp(-delta T); T finite], in u."""
    require_solvable_waits(master.process)
    master.plan.notes.append(Route.DUAL)
    if not master.right_count:
        return ExpPolynomial()
    root, vector, z = master.right.name, master.right.null_vectors[2], partial(master.z, 0)
    why = "Ruin is immediate at u = 0, however long the current wait has lasted, which fixes the coefficients."
    if len(master.process.terms) == 1:
        lagrange = product_over_others(root, lambda other: z(other) / (z(other) - z(root)))
        wait = master.p(master.process.terms[0], root) / master.denominator(0, sp.S.Zero)
        weights = master.plan.let("A", wait * lagrange, why)
    else:
        states = [k for k, state in enumerate(master.process.states) if state.can_increase]
        conditions = immediate_ruin(master, master.right, states, by_derivatives=master.plan.for_print)
        weights = master.weights_on_right_roots("A", conditions, why)
    return ExpPolynomial.exponential(weights * at_start(master.start, vector), -root * u)
