"""The Laplace transform in u of a written formula, or its generating function where u is whole."""

from collections.abc import Callable

import sympy as sp

from ...algebra.exp_polynomial import ExpPolynomial, NoClosedForm
from ...algebra.integer_sums import whole_ranges
from ...algebra.regions import NotLinear, Region
from ...errors import Unsupported
from ...plan.steps import BromwichNodes
from ...query.nodes import DerivedPlan
from ...symbols import VARIABLES, s, u
from .generating import generating_function
from .pieces import Weighted, by_cases

_MAX_LISTED_POWERS = 4
_NOT_LINEAR = (
    "The transform in u is known for sums of powers times exponentials, and for multiples of an inverse transform at "
    "u. This formula is neither: transform its parts, or integrate it numerically."
)


def transform_of(derived: DerivedPlan, expression: Callable[[], sp.Expr]) -> sp.Expr:
    if u not in derived.variables:
        raise Unsupported("The transform is taken in u, which is no variable of this formula.")
    steps = derived.plan.steps
    if any(isinstance(step, BromwichNodes) and step.argument.has(u) for step in steps) and any(
        u.name in step.name.wrt for step in steps
    ):
        raise Unsupported(
            "For the transform of this derivative in u, take s * f.transform - f(0) of the formula f itself."
        )
    if u in derived.whole:
        return generating_function(derived.plan, expression(), lambda part: transform(part, is_whole=True))
    return transform(expression(), is_whole=False)


def transform(expression: sp.Expr, is_whole: bool) -> sp.Expr:
    """Sums and inverse transforms are linear, so the transform is taken inside them."""
    carriers = sorted(_carriers(expression), key=sp.default_sort_key)
    marks = [sp.Dummy() for _ in carriers]
    marked = expression.xreplace(dict(zip(carriers, marks)))
    parts = (
        [_of_terms(marked.xreplace(dict.fromkeys(marks, sp.S.Zero)), is_whole)] if expression not in carriers else []
    )
    for carrier, mark in zip(carriers, marks):
        if (weight := marked.diff(mark)).has(*marks):
            raise Unsupported(_NOT_LINEAR)
        if isinstance(carrier, sp.Sum):
            parts.append(sp.Sum(transform(weight * carrier.function, is_whole), *carrier.limits))
        elif not carrier.args[2].has(u):
            parts.append(carrier.func(transform(weight * carrier.args[0], is_whole), *carrier.args[1:]))
        else:
            parts.append(_undone(carrier, weight))
    return sp.Add(*parts)


def _carriers(node: sp.Basic) -> set[sp.Expr]:
    if isinstance(node, sp.Sum | sp.InverseLaplaceTransform):
        return {node} if node.has(u) else set()
    return set().union(*map(_carriers, node.args))


def _undone(inverse: sp.InverseLaplaceTransform, weight: sp.Expr) -> sp.Expr:
    """The transform of an inverse at u - delay, which is 0 up to the delay."""
    function, variable, argument = inverse.args[:3]
    delay = u - argument
    if variable != s or function.has(u) or delay.has(u) or delay.could_extract_minus_sign():
        raise Unsupported(_NOT_LINEAR)
    borders = (each for each in weight.atoms(sp.Rel) if each.lhs - each.rhs in (argument, -argument))
    past = {each: each.func((each.lhs - each.rhs).diff(u), 0) for each in borders}
    if (weight := sp.sympify(weight.xreplace(past))).has(u):
        raise Unsupported(_NOT_LINEAR)
    return weight * function * sp.exp(-s * delay)


def _of_terms(expression: sp.Expr, is_whole: bool) -> sp.Expr:
    # Whatever is free of u is carried along unread, since it may be any function of the other variables.
    held: dict[sp.Expr, sp.Dummy] = {}
    try:
        expansion = ExpPolynomial.of(_holding(expression, lambda node: held.setdefault(node, sp.Dummy())))
        result = (
            _summed(expansion) if is_whole else (expansion * ExpPolynomial.exponential(sp.S.One, -s * u)).integrated(u)
        )
    except (NoClosedForm, NotLinear):
        raise Unsupported(_NOT_LINEAR) from None
    by_region: dict[Region, list[Weighted]] = {}
    for shape, coefficient in result.terms:
        terms = (_rising(term) * shape.expression for term in sp.Add.make_args(coefficient))
        by_region.setdefault(shape.region, []).extend(_parts(term)[0].as_coeff_Mul() for term in terms)
    return by_cases(by_region, lambda numbers: sp.Add(*numbers)).xreplace({mark: node for node, mark in held.items()})


def _holding(node: sp.Basic, hold: Callable[[sp.Expr], sp.Dummy]) -> sp.Basic:
    if not node.has(u):
        is_elementary = isinstance(node, sp.exp | sp.Symbol) or (node.is_Pow and node.is_polynomial())
        return hold(node) if node.has(*VARIABLES) and not is_elementary else node
    if isinstance(node, sp.exp) and (rate := node.exp / u).free_symbols and not rate.has(*VARIABLES):
        return sp.exp(-hold(-rate) * u)
    if node.is_Pow and not node.base.has(*VARIABLES) and node.exp.has(u):
        return sp.exp(hold(sp.log(node.base, evaluate=False)) * node.exp)
    if isinstance(node, sp.Piecewise):
        return sp.Piecewise(*((_holding(value, hold), where) for value, where in node.args))
    return node.func(*(_holding(part, hold) for part in node.args)) if node.is_Add or node.is_Mul else node


def _summed(expansion: ExpPolynomial) -> ExpPolynomial:
    """The sum over whole u of s**u times the expansion, whose bounds on u are whole too."""
    ratio, parts = sp.Dummy(), []
    for shape, coefficient in expansion.terms:
        for first, last, region in whole_ranges(shape.region, u):
            total = (ratio**first - (ratio ** (last + 1) if last != sp.oo else 0)) / (1 - ratio)
            if (last - first).is_Integer and last - first < _MAX_LISTED_POWERS:
                total = sp.Add(*(ratio ** (first + k) for k in range(last - first + 1)))
            for _ in range(shape.power(u)):
                total = sp.factor_terms(sp.together(ratio * total.diff(ratio)))
            value = coefficient * total.xreplace({ratio: s * sp.exp(shape.rate(u))})
            parts.append((shape.without(u)._replace(region=region), value))
    return ExpPolynomial(tuple(parts))


def _rising(term: sp.Expr) -> sp.Expr:
    """With 1 / (s + R) in place of -1 / (-s - R)."""
    factors = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(term)):
        is_falling = base.is_Add and power.is_Integer and base.coeff(s) == -1
        factors += [sp.S.NegativeOne**power, (-base) ** power] if is_falling else [base**power]
    return sp.Mul(*factors)


def _parts(node: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The real and the imaginary part, with every symbol taken to be real."""
    if not node.has(sp.I):
        return node, sp.S.Zero
    if node == sp.I:
        return sp.S.Zero, sp.S.One
    if node.is_Add:
        real, imaginary = zip(*map(_parts, node.args))
        return sp.Add(*real), sp.Add(*imaginary)
    if isinstance(node, sp.exp):
        growth, angle = _parts(node.exp)
        return sp.exp(growth) * sp.cos(angle), sp.exp(growth) * sp.sin(angle)
    scale, factors = sp.S.One, []
    for factor in sp.Mul.make_args(node):
        base, power = factor.as_base_exp() if factor.is_Pow else (factor, sp.S.One)
        if not factor.has(sp.I):
            scale *= factor
            continue
        if not power.is_Integer or not (base.is_Add or base == sp.I or isinstance(base, sp.exp)):
            raise Unsupported(_NOT_LINEAR)
        a, b = _parts(base)
        scale *= (a**2 + b**2) ** min(power, 0)
        factors += [(a, b if power > 0 else -b)] * abs(int(power))
    real, imaginary = sp.S.One, sp.S.Zero
    for a, b in factors:
        real, imaginary = real * a - imaginary * b, real * b + imaginary * a
    return scale * real, scale * imaginary
