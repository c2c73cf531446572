"""How a derivation ends: with an exact proof where there is one, and else with numbers that a reader can check."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp

from ...algebra.indexed import Coefficient
from ...errors import RuinError
from ...query.evaluate import FormulaValues
from ...query.nodes import FormulaNode, Query, for_print
from ...symbols import is_open, x
from ..expression.numeric_writer import root_count
from ..expression.sample_point import valid_points
from ..expression.written import Written
from ..showing import name_of
from ..typeset.lines import COMMA, EQUALS, Line, joined
from .document import Passage

PROOF, CHECK = "Proof", "Check"
# These keep a derivation to a few seconds: the roots of an equation, and the work of a proof in products of terms.
_MAX_ROOTS, _MAX_RIGHT_ROOTS, _MAX_WORK = 8, 3, 1_500_000
_MAX_ROOTS_WITH_STATES, _FEW_PARAMETERS = 4, 2  # past both, a proof for several states runs out of that work
_DIGITS, _LARGEST_RESIDUAL = 7, 1e-6


def check(node: FormulaNode, written: Written) -> Iterator[Passage]:
    node = for_print(node) if written.is_series else node  # which has numbers
    if any(each.has(Coefficient) for each in node.derived.plan.expressions):
        if isinstance(node, Query):  # only the plan of a call has numbers
            with suppress(RuinError):
                yield from _in_numbers(replace(node, arguments={**node.arguments, "for_print": False}), written, False)
        return
    is_small = isinstance(node, Query) and not node._orders and root_count(node.derived.plan) <= _MAX_ROOTS
    with suppress(RuinError):  # it has no closed form, or is no Gerber-Shiu function
        if is_small and not (written.short.is_number or written.is_series) and not _has_long_proof(node):
            is_exact = bool(node.parameters) and not written.is_indexed and not written.short.has(sp.Float)
            proof = node.model._prove_answer(node, written if is_exact else None, _MAX_WORK)  # type: ignore[attr-defined]
            if proof:
                yield from proof._for_a_derivation(PROOF, written)
                return
    if not any(map(is_open, node.parameters)):
        with suppress(RuinError):
            yield from _in_numbers(node, written, is_small and not node.derived.plan.inverts)


def _has_long_proof(node: FormulaNode) -> bool:
    """The weights for several states hold null vectors at each root, and those for a penalty in x every right root."""
    plan = node.derived.plan
    has_states = any(len(each.matrix) > 1 for each in plan.equations)
    if has_states and len(node.parameters) > _FEW_PARAMETERS and root_count(plan) > _MAX_ROOTS_WITH_STATES:
        return True
    penalty = getattr(node, "arguments", {}).get("penalty")
    is_in_x = isinstance(penalty, sp.Basic) and penalty.has(x)
    return is_in_x and any(each.right_count > _MAX_RIGHT_ROOTS for each in plan.equations)


def _in_numbers(node: FormulaNode, written: Written, verifies: bool) -> Iterator[Passage]:
    """A value at round arguments, and the residual there of the first-step equation."""
    point = _round_point(node, written)
    if point is None or not (point or node.derived.variables):
        return
    concrete = node.replaced(point) if point else node
    at = dict(zip(concrete.derived.variables, map(sp.Integer, (2, 3, 1, 1, 2))))
    value = FormulaValues(concrete)({name: np.array(float(each)) for name, each in at.items()}, {})[0].item()
    if not np.isfinite(value) or np.iscomplex(value):
        return
    sentence = "To test an implementation of [theorem]:"
    with suppress(RuinError):  # verify does not cover every quantity
        if verifies:
            residual = max(concrete.model._verify_answer(concrete, is_brief=True), 1e-16)  # type: ignore[attr-defined]
            sentence = (
                f"We put [theorem] back into the first-step equation{' at the parameters below' * bool(point)}, by "
                "code that shares nothing with the derivation. The relative residual is below "
                f"$10^{{{int(np.ceil(np.log10(residual)))}}}$. One value is"
            )
            if residual > _LARGEST_RESIDUAL:
                sentence = (
                    f"Warning: a check of [theorem] by quadrature FAILS, with the residual {residual:.2g}. It gives"
                )
    settings = joined(sp.Eq(name, each, evaluate=False) for name, each in point.items())
    line = Line(name_of(node).xreplace(at), (EQUALS, sp.Float(value.real, _DIGITS), *[COMMA] * bool(point), *settings))
    yield Passage(CHECK, sentence, (line,))


def _round_point(node: FormulaNode, written: Written) -> dict[sp.Symbol, sp.Expr] | None:
    """Valid values of the parameters, with one decimal where the conditions allow that."""
    point = next(valid_points(node.parameters, written.conditions), None)
    rounded = {name: sp.Rational(f"{float(value):.1f}") for name, value in (point or {}).items()}
    return rounded if point and all(each.xreplace(rounded) == sp.true for each in written.conditions) else point
