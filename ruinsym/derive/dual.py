"""The dual model: a sum of exponentials over the right roots, for gains of any law."""

import sympy as sp

from ..algebra.exp_polynomial import ExpPolynomial
from ..algebra.indexed import listed, product, total
from ..algebra.poles import degree
from ..symbols import u
from .master import Master, entry_of

_OFFSET = sp.Rational(55, 89)  # keeps the points of the identity off the roots that round parameters give


def dual_transform(master: Master) -> ExpPolynomial:
    """E[exp(-delta T); T finite]."""
    master.equation  # noqa: B018 - refuses waits without a rational transform
    if not master.right_count:
        return ExpPolynomial()
    root, vector = master.right.name, master.right.null_vectors[2]
    why = "Ruin is immediate at u = 0, however long the current wait has lasted, which fixes the coefficients."
    if len(master.process.terms) == 1:
        own, other = master.z(0, root), master.z(0, root.along(r="q"))
        weights = master.plan.let(
            "A", master.p(master.process.terms[0], root) * product(other / (other - own), "q", "r"), why
        )
    else:
        rows, sides = zip(*(row for state in range(master.size) for row in _immediate_ruin(master, state)))
        weights = master.plan.solve("A", listed("n", rows), listed("n", sides), "n", "r", why)
    return ExpPolynomial.exponential(weights * total(listed("b", master.start) * vector, "b"), -root * u)


def _immediate_ruin(master: Master, state: int) -> list[tuple[sp.Expr, sp.Expr]]:
    """A polynomial identity in the variable of the wait's transform, at as many points as it has coefficients."""
    motion, poles = master.process.states[state], master.wait_poles[state]
    root, vector = master.right.name, master.right.null_vectors[2]
    rows = []
    for index in range(degree(poles) if motion.can_increase else 0):
        point = (index + _OFFSET) / motion.wait.moment(1)
        after_gain = (
            term.wait.transform(point) * term.claim.transform(root) * entry_of(vector, term.target)
            for term in master.process.terms_from(state)
        )
        row = (entry_of(vector, state) - sp.Add(*after_gain)) / (point - master.z(state, root))
        rows.append((row, motion.wait.tail_measure().transform(point)))
    return rows
