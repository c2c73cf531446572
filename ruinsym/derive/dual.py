"""The dual model, in which expenses run steadily and gains of any law come at random.

    E[exp(-delta T); T finite] = sum over the right roots of A_r (start . v_r) exp(-rho_r u)

v_r is the right null vector of L. The A_r follow because a surplus of 0 is ruin at once, at any time within a wait.
See Z. Li, "Risk models with dependence and perturbation".
"""

from functools import partial

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial
from ..algebra.poles import degree
from ..symbols import t, u
from .lundberg import product_over_others, require_solvable_waits
from .master import Master, at_start, entry_of

# The identity divides by a point's distance from z at each root. Round parameters give round roots, so the points are
# shifted by a fraction that is far from all simple ones: a convergent of the golden ratio.
_OFFSET = sp.Rational(55, 89)


def dual_transform(master: Master) -> ExpPolynomial:
    """E[exp(-delta T); T finite], in u."""
    require_solvable_waits(master.process)
    if not master.right_count:
        return ExpPolynomial()
    root, vector, z = master.right.name, master.right.null_vectors[2], partial(master.z, 0)
    why = "Ruin is immediate at u = 0, however long the current wait has lasted, which fixes the coefficients."
    if len(master.process.terms) == 1:
        lagrange = product_over_others(root, lambda other: z(other) / (z(other) - z(root)))
        weights = master.plan.let("A", master.p(master.process.terms[0], root) * lagrange, why)
    else:
        rows = _at_every_age if master.plan.for_print else _immediate_ruin
        conditions = [row for state in range(master.size) for row in rows(master, state)]
        weights = master.weights_on_right_roots("A", conditions, why)
    return ExpPolynomial.exponential(weights * at_start(master.start, vector), -root * u)


def _at_every_age(master: Master, state: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """Conditions on the A_r for ruin at once from u = 0 in that state: the value there is 1 at any age of the wait.

    They are the first derivatives of that identity in the age, which are short but lose digits at high orders.
    """
    dynamics, root, vector = master.process.states[state], master.right.name, master.right.null_vectors[2]
    rows, value, terms = [], entry_of(vector, state), master.process.terms_from(state)
    for order in range(degree(master.wait_poles[state]) if dynamics.can_increase else 0):
        rows.append((value, dynamics.wait.tail(t).diff(t, order).xreplace({t: sp.S.Zero})))
        rates = (term.wait.density(t).diff(t, order).xreplace({t: sp.S.Zero}) for term in terms)
        gains = (rate * k.claim.transform(root) * entry_of(vector, k.target) for rate, k in zip(rates, terms))
        value = master.z(state, root) * value - sp.Add(*gains)
    return rows


def _immediate_ruin(master: Master, state: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """The same conditions, in a stable form.

    They are a polynomial identity in the variable of the wait's transform, at as many points as it has coefficients.
    """
    dynamics, poles = master.process.states[state], master.wait_poles[state]
    root, vector = master.right.name, master.right.null_vectors[2]
    rows = []
    for index in range(degree(poles) if dynamics.can_increase else 0):
        point = (index + _OFFSET) / dynamics.wait.moment(1)
        after_gain = (
            term.wait.transform(point) * term.claim.transform(root) * entry_of(vector, term.target)
            for term in master.process.terms_from(state)
        )
        row = (entry_of(vector, state) - sp.Add(*after_gain)) / (point - master.z(state, root))
        rows.append((row, dynamics.wait.tail_measure().transform(point)))
    return rows
