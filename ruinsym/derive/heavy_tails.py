"""Ruin from a large surplus with subexponential claims, which comes by one huge claim.

    psi(u) ~ sum over k of (frequency of term k) (the integral from u to oo of the tail of g_k) / drift

For one state this is the formula of Embrechts and Veraverbeke, "Estimates for the probability of ruin with special
emphasis on the possibility of large claims".
"""

import sympy as sp

from ..errors import Unsupported
from ..process.long_run import closed_classes
from ..process.normal_form import Process, Term
from ..symbols import u


def has_heavy_tail(process: Process) -> bool:
    """Whether some claim has no exponential moment."""
    return any(claim.decay == 0 for claim in process.claims)


def discounted_tail(process: Process, delta: sp.Expr) -> sp.Expr:
    """The leading term of E[exp(-delta T)] for delta > 0: each claim's tail times its discounted number."""
    return _tails(process, delta, list(range(len(process.states))), list(process.terms))


def integrated_tail(process: Process) -> sp.Expr:
    """The leading term of psi(u) under a positive loading, where the surplus drifts past every level above u."""
    closed, *others = closed_classes(process)
    if others:
        raise Unsupported("With heavy tails, asymptotic() needs one closed class of states. Start in one of them.")
    lasting = (
        closed.visits[term.source] * term.wait.moment(0) * term.claim.general().laplace(sp.S.Zero, 1, low=u)
        for term in closed.terms
        if term.claim.decay == 0
    )
    # A passing state's claim counts only if its law is its own: a tail is negligible beside its integral.
    recurring = {term.claim for term in closed.terms}
    passing = [state for state in range(len(process.states)) if state not in closed.members]
    own = [term for term in process.terms if term.claim not in recurring]
    return sp.Add(*lasting) / closed.drift + _tails(process, sp.S.Zero, passing, own)


def _tails(process: Process, delta: sp.Expr, states: list[int], terms: list[Term]) -> sp.Expr:
    """The sum over the terms of their tails, weighted by the discounted visits before the process leaves `states`."""
    assert process.start is not None
    if not (heavy := [term for term in terms if term.claim.decay == 0]):
        return sp.S.Zero
    step = sp.zeros(len(process.states))
    for term in process.terms:
        step[term.source, term.target] += term.wait.transform(delta) * term.claim.moment(0)
    staying = sp.eye(len(states)) - step.extract(states, states)
    start = sp.Matrix([process.start[state] for state in states])
    visits = dict(zip(states, staying.T.LUsolve(start, iszerofunc=lambda entry: entry == 0)))
    return sp.Add(*(visits[term.source] * term.wait.transform(delta) * term.claim.tail(u) for term in heavy))
