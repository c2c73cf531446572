"""Changes to a model: each takes it, with exact arguments, and gives the changed declaration."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import sympy as sp

from ..errors import ModelError, Unsupported
from ..laws import Copula, Coupled, Density, Exponential, Law, probabilities
from ..laws.checks import nonnegative, required
from ..process.declaration import Declaration, Move, Reinsurance, State
from ..process.long_run import only_closed_class
from ..process.normal_form import Process
from ..symbols import x
from .base import Declared


def starting_in(model: Declared, state: Mapping[Hashable, sp.Expr]) -> Declaration:
    for name in state:
        required(name in model.states, f"There is no state {name!r}. The states are {list(model.states)}.")
    weights = dict(zip(state, probabilities(list(state.values()), "The probabilities of the start")))
    start = tuple(weights.get(name, sp.S.Zero) for name in model.states)
    declaration = model._declaration
    return replace(declaration, start=(sp.S.Zero,) * (len(declaration.states) - len(start)) + start)


def delayed(
    model: Declared,
    elapsed: sp.Expr | None = None,
    first_wait: Law | None = None,
    first_claim: Law | None = None,
    dependence: Copula | None = None,
) -> Declaration:
    ordinary = _ordinary(model)
    if elapsed is not None:
        nonnegative(elapsed, "elapsed")
        return _aged(ordinary, elapsed)
    if not all(move.is_claim for state in ordinary.states for move in state.moves):
        raise Unsupported(
            "Where regimes switch between claims, a first wait or claim of its own has no single meaning. Use "
            "starting_in, or declare the first step as a state of a SemiMarkov model."
        )

    def first(move: Move) -> Move:
        wait, claim = _marginals(move)
        return replace(move, law=Coupled(first_wait or wait, first_claim or claim, dependence))

    return _with_entries(ordinary, [replace(state, moves=tuple(map(first, state.moves))) for state in ordinary.states])


def stationary(model: Declared, at: str) -> Declaration:
    started = replace(_ordinary(model), start=tuple(model.state_probabilities(at).values()))
    return _aged(started, "stationary") if at == "time" else started


def dual(model: Declared) -> Declaration:
    if (loading := model._declared_loading) is not None and loading.is_positive:
        raise ModelError(
            f"This model has the positive loading {loading}. In its dual the premium is an expense above the expected "
            "gains, so ruin would be certain. Declare it with premium= instead, or with a negative loading."
        )
    if model._declaration.cover != Reinsurance():
        raise Unsupported(
            "A reinsured model has no dual. Declare the dual model with the retained claims as its gains."
        )
    return replace(model._declaration, is_dual=not model._declaration.is_dual)


def reinsured(
    model: Declared, loading: sp.Expr, share: sp.Expr | None = None, retention: sp.Expr | None = None
) -> Declaration:
    gross = model._declaration
    required(not gross.is_dual, "A dual model has gains, not claims, so there is nothing to reinsure.")
    nonnegative(1 + loading, "1 + loading")
    if share is not None:
        required(not (share.is_negative or (1 - share).is_negative), f"share must lie in [0, 1], but is {share}.")
        kept = gross.cover.retention
        cover = Reinsurance(gross.cover.share * share, kept if kept == sp.oo else kept * share)
    else:
        nonnegative(retention, "retention")
        kept = gross.cover.retention
        cover = Reinsurance(gross.cover.share, retention if kept == sp.oo else sp.Min(kept, retention))
    net, expected = replace(gross, cover=cover), model.expected_claims
    required(expected != sp.oo, "The claims have an infinite mean, so no finite premium buys reinsurance.")
    if share is not None:
        ceded = (1 - share) * expected
    else:
        ceded = expected - only_closed_class(Process.of(net).ordinary, "The price of reinsurance").expected_claims
    return replace(net, states=tuple(replace(s, premium=s.premium - (1 + loading) * ceded) for s in net.states))


def _ordinary(model: Declared) -> Declaration:
    """The declaration without a first step of its own."""
    declaration, count = model._declaration, len(model.states)
    return replace(
        declaration, states=declaration.states[:count], start=declaration.start and declaration.start[-count:]
    )


def _with_entries(ordinary: Declaration, entries: list[State]) -> Declaration:
    """One entry state for each ordinary one. The start, if there is one, moves to them."""
    start = ordinary.start and (sp.S.Zero,) * len(entries) + ordinary.start
    return replace(
        ordinary, states=(*ordinary.states, *(replace(each, is_entry=True) for each in entries)), start=start
    )


def _aged(ordinary: Declaration, age: sp.Expr | str) -> Declaration:
    if age == 0 or all(map(_is_memoryless, ordinary.states)):
        return ordinary
    return _with_entries(ordinary, [replace(state, age=age) for state in ordinary.states])


def _is_memoryless(state: State) -> bool:
    laws = [move.law for move in state.moves if isinstance(move.law, Coupled)]
    is_independent = all(law.copula is None and not (law.claim and law.claim.depends_on_wait) for law in laws)
    waits = {law.wait for law in laws}
    return len(laws) == len(state.moves) and is_independent and len(waits) == 1 and isinstance(waits.pop(), Exponential)


def _marginals(move: Move) -> tuple[Law, Law | None]:
    if isinstance(move.law, Coupled):
        return move.law.wait, move.law.claim
    wait = sp.Add(*(wait.density(x) * claim.moment(0) for wait, claim in move.law.terms))
    return Density(wait), Density(sp.Add(*(claim.density(x) * wait.moment(0) for wait, claim in move.law.terms)))
