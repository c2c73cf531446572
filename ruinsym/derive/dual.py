"""The dual model, in which expenses run steadily and gains of any law come at random.

    E[exp(-delta T); T finite] = sum over the right roots of A_r (start . v_r) exp(-rho_r u)

v_r is the right null vector of L. The A_r follow because a surplus of 0 is ruin at once, at any time within a wait.
See Z. Li, "Risk models with dependence and perturbation".
"""

from functools import partial

import sympy as sp

from ..algebra.counts import whole
from ..algebra.exp_polynomial import ExpPolynomial
from ..algebra.poles import degree
from ..symbols import u
from .lundberg import product_over_others, require_solvable_waits
from .master import Master, at_start, entry_of
from .routes import Route

# The identity divides by a point's distance from z at each root. Round parameters give round roots, so the points are
# shifted by a fraction that is far from all simple ones: a convergent of the golden ratio.
_OFFSET = sp.Rational(55, 89)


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
        rows = partial(master.at_every_age, master.right) if master.plan.for_print else partial(_immediate_ruin, master)
        conditions = [row for k, state in enumerate(master.process.states) if state.can_increase for row in rows(k)]
        weights = master.weights_on_right_roots("A", conditions, why)
    return ExpPolynomial.exponential(weights * at_start(master.start, vector), -root * u)


def _immediate_ruin(master: Master, state: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """The conditions of `Master.at_every_age` on the A_r, in a form that is stable in floats.

    They are a polynomial identity in the variable of the wait's transform, at as many points as it has coefficients.
    """
    dynamics, poles = master.process.states[state], master.wait_poles[state]
    root, vector = master.right.name, master.right.null_vectors[2]
    rows = []
    for index in range(whole(degree(poles))):
        point = (index + _OFFSET) / dynamics.wait.moment(1)
        after_gain = (
            term.wait.transform(point) * term.claim.transform(root) * entry_of(vector, term.target)
            for term in master.process.terms_from(state)
        )
        row = (entry_of(vector, state) - sp.Add(*after_gain)) / (point - master.z(state, root))
        rows.append((row, dynamics.wait.tail_measure().transform(point)))
    return rows
