"""Long sums of powers as polynomials, for expressions that are evaluated again and again."""

from collections import Counter, defaultdict
from functools import lru_cache

import sympy as sp

from ...algebra.polynomial import polynomial

_LONG = 32  # summands, or factors of a power
_ROOT = 16  # a product whose powers may overflow is formed from so high a root of each, and then raised


@lru_cache(maxsize=4096)
def gathered(expression: sp.Expr) -> sp.Expr:
    """The same expression, in which a long sum costs one product for each summand."""
    sums = [node for node in expression.atoms(sp.Add) if len(node.args) > _LONG]
    return expression.xreplace({node: _as_polynomials(node) for node in sums}) if sums else expression


def in_range(expression: sp.Expr) -> sp.Expr:
    """A product of high powers as one power of a product, since a huge factor may overflow beside a tiny one."""
    powers = [each.as_base_exp() for each in sp.Mul.make_args(expression)]
    if len(powers) < 2 or not all(exponent.is_Integer and abs(exponent) > _LONG for _, exponent in powers):
        return expression
    root = sp.Mul(*(base ** int(exponent / _ROOT) for base, exponent in powers))
    rest = sp.Mul(*(base ** (exponent - _ROOT * int(exponent / _ROOT)) for base, exponent in powers))
    return sp.Mul(sp.Pow(root, _ROOT, evaluate=False), rest, evaluate=False)


def _as_polynomials(node: sp.Add) -> sp.Expr:
    powers = (power for power in node.atoms(sp.Pow) if power.exp.is_Integer)
    bases = Counter((power.base, 1 if power.exp > 0 else -1) for power in powers)
    if not bases:
        return node
    (base, sign), _ = bases.most_common(1)[0]
    groups: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    for summand in node.args:
        number, factors = summand.as_coeff_Mul(rational=True)
        own = [each for each in sp.Mul.make_args(factors) if each.is_Pow and each.base == base and each.exp.is_Integer]
        power = max(sign * int(own[0].exp), 0) if own else 0
        rest = sp.Mul(*(each for each in sp.Mul.make_args(factors) if not (power and each is own[0])))
        groups[rest][power] += number
    return sp.Add(*(gathered(rest) * polynomial(sorted(terms.items()), base**sign) for rest, terms in groups.items()))
