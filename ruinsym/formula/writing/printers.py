"""Expressions as LaTeX that can go into a paper, and as plain text for a terminal."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from decimal import Decimal
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from ...latex import SafePrinter, subscript, symbol_latex
from .arranging import Arrangement, is_decimal
from .notation import Entry, Unless


class _Arranged:
    """Sums and products in the order of an `Arrangement`. A subclass supplies the signs between them."""

    _print: Any

    def arrange(self, digits: int, sample: Mapping[sp.Basic, complex]) -> None:
        self.digits, self.arrangement = digits, Arrangement(sample)

    def signed(self, terms: list[sp.Expr]) -> Iterator[str]:
        """Each term with its sign, which the first lacks if it is a plus."""
        for place, term in enumerate(terms):
            is_negative, body = self._unsigned(term)
            yield ("-" * is_negative if not place else "- " if is_negative else "+ ") + body

    def _print_Add(self, total: sp.Expr, order: Any = None) -> str:
        return " ".join(self.signed(self.arrangement.terms(total)))

    def _print_Mul(self, product: sp.Expr) -> str:
        return next(self.signed([product]))

    def _print_Float(self, number: sp.Expr) -> str:
        mantissa, _, power = f"{Decimal(str(number)):.{self.digits - 1}e}".partition("e")
        is_exact = Decimal(f"{mantissa}e{power}") == Decimal(str(number))
        if not -5 < int(power) < self.digits:
            return self._scientific(mantissa.rstrip("0").rstrip(".") if is_exact else mantissa, int(power))
        shown = f"{Decimal(f'{mantissa}e{power}'):f}"
        return shown.rstrip("0").rstrip(".") if is_exact and "." in shown else shown

    def _print_Rational(self, number: sp.Rational) -> str:
        if is_decimal(number):
            return self._print_Float(sp.Float(number, self.digits + 15))
        return str(number.p) if number.q == 1 else self._print_Mul(number)

    _print_Integer = _print_Half = _print_Rational

    def _unsigned(self, term: sp.Expr) -> tuple[bool, str]:
        is_negative, above, below, after = self.arrangement.factors(term)
        if len(factors := above + after) == 1 and not below and not factors[0].is_Add:
            return is_negative, self._print(factors[0])
        return is_negative, self._quotient(above, below, after)

    def _inline(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        under = self._product(below)
        return (self._product(above) or "1") + (
            f"/{self.bracketed(under) if len(below) > 1 else under}" if below else ""
        )

    def _factor(self, factor: sp.Expr) -> str:
        return self.bracketed(self._print(factor)) if factor.is_Add else self._print(factor)

    def _base(self, base: sp.Expr) -> str:
        is_plain = base.is_Symbol or (base.is_Integer and base > 0) or isinstance(base, sp.Indexed | AppliedUndef)
        return self._print(base) if is_plain or (base.is_Float and base > 1e-4) else self.bracketed(self._print(base))

    def bracketed(self, body: str) -> str:
        return f"({body})"

    def _product(self, factors: list[sp.Expr]) -> str:
        raise NotImplementedError

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr], after: list[sp.Expr]) -> str:
        raise NotImplementedError

    def _scientific(self, mantissa: str, power: int) -> str:
        raise NotImplementedError


class Text(_Arranged, StrPrinter):
    """0.641670 exp(-0.348773 u) - 0.0169012 exp(-2.15172 u)."""

    def __init__(self, digits: int = 6, sample: Mapping[sp.Basic, complex] | None = None) -> None:
        super().__init__()
        self.arrange(digits, sample or {})

    def _product(self, factors: list[sp.Expr]) -> str:
        return " ".join(map(self._factor, factors))

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr], after: list[sp.Expr]) -> str:
        if not below or (all(each.is_Symbol for each in after) and after) or (after and not above):
            return self._inline(above + after, below)
        return " ".join(filter(None, [self._inline(above, below), self._product(after)]))

    def _scientific(self, mantissa: str, power: int) -> str:
        return f"{mantissa}e{power}"

    def _print_Pow(self, power: sp.Expr, rational: bool = False) -> str:
        if power.exp.is_Number and power.exp < 0:
            return self._print_Mul(power)
        return (
            f"sqrt({self._print(power.base)})"
            if power.exp == sp.S.Half
            else f"{self._base(power.base)}^{self._base(power.exp)}"
        )

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return symbol.name

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        shown = (
            f"{self._print(value)} " + ("otherwise" if where == sp.true else f"if {self._print(where)}")
            for value, where in cases.args
        )
        return f"{{{'; '.join(shown)}}}"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {'=' if relation.rel_op == '==' else relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, conditions: sp.And) -> str:
        return " and ".join(
            f"({self._print(each)})" if isinstance(each, sp.Or) else self._print(each) for each in conditions.args
        )

    def _print_Or(self, conditions: sp.Or) -> str:
        return " or ".join(map(self._print, conditions.args))

    def _print_Sum(self, fold: sp.Sum) -> str:
        body, (index, low, high), but = fold.function, fold.limits[-1], ""
        body = fold.func(body, *fold.limits[:-1]) if len(fold.limits) > 1 else body
        if isinstance(body, Unless):
            body, but = body.args[0], f", {index} != {body.args[2]}"
        return f"{type(fold).__name__.lower()}({self._print(body)}, {index} = {self._print(low)}..{self._print(high)}{but})"

    _print_Product = _print_Integral = _print_Sum

    def _print_Entry(self, entry: Entry) -> str:
        return f"[{', '.join(map(self._print, entry.args[1:]))}][{entry.args[0]}]"

    def _print_KroneckerDelta(self, delta: sp.Expr) -> str:
        return f"[{' = '.join(map(self._print, sorted(delta.args, key=lambda each: each.is_number)))}]"

    def _print_Det(self, determinant: sp.Expr) -> str:
        return f"det {determinant.args[0]}({self._print(determinant.args[1])})"

    def _print_Derivative(self, slope: sp.Derivative) -> str:
        ((variable, order),) = slope.variable_count[:1]
        if isinstance(slope.expr, AppliedUndef) and len(slope.variable_count) == 1:
            return self._print(slope.expr).replace("(", "'" * order + "(" if order < 4 else f"^({order})(", 1)
        return super()._print_Derivative(slope)

    def _print_Subs(self, at: sp.Subs) -> str:
        return f"{self._print(at.expr)} at {at.variables[0]} = {self._print(at.point[0])}".join("()")

    def _print_InverseLaplaceTransform(self, inverse: sp.Expr) -> str:
        return f"inverse_laplace({', '.join(map(self._print, inverse.args[:3]))})"


class Latex(_Arranged, SafePrinter):
    """Fractions are built up only on the main line; inside fractions and exponents they take a slash."""

    def __init__(self, digits: int = 6, sample: Mapping[sp.Basic, complex] | None = None) -> None:
        super().__init__({"mat_delim": "", "mat_str": "pmatrix", "ln_notation": True})
        self.arrange(digits, sample or {})
        self._depth = 0

    @contextmanager
    def inside(self) -> Iterator[None]:
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def bracketed(self, body: str) -> str:
        return rf"\left({body}\right)" if re.search(r"\\(frac|sum|prod|int|begin|sqrt|left)", body) else f"({body})"

    def _product(self, factors: list[sp.Expr]) -> str:
        parts = [self._factor(factor) for factor in factors]
        operators = [k for k, factor in enumerate(factors[:-1]) if isinstance(factor, sp.Sum | sp.Product)]
        parts = [self.bracketed(part) if k in operators else part for k, part in enumerate(parts)]
        spaced = [not self._depth and (factor.is_Function or factor.is_Derivative) for factor in factors]
        joints = (
            r" \cdot " if part[0].isdigit() else r"\," if space else " " for part, space in zip(parts[1:], spaced[1:])
        )
        return "".join(parts[:1] + [joint + part for joint, part in zip(joints, parts[1:])])

    def _quotient(self, above: list[sp.Expr], below: list[sp.Expr], after: list[sp.Expr]) -> str:
        if self._depth or not below:
            return self._inline(above + after, below)
        if not above and all(each.is_Symbol for each in after):
            above, after = after, []
        with self.inside():
            top, bottom = (
                self._print(side[0]) if len(side) == 1 else self._product(side) or "1" for side in (above, below)
            )
        rest = self._product(after)
        return rf"\frac{{{top}}}{{{bottom}}}" + r"\," * (bool(rest) and not rest.startswith(r"\left")) + rest

    def _scientific(self, mantissa: str, power: int) -> str:
        return rf"{mantissa} \times 10^{{{power}}}".removeprefix(r"1 \times ")

    def _small(self, expression: sp.Basic) -> str:
        with self.inside():
            return self._print(expression)

    def _print_Pow(self, power: sp.Expr) -> str:
        if power.exp.is_Number and power.exp < 0:
            return self._print_Mul(power)
        if power.exp == sp.S.Half:
            return rf"\sqrt{{{self._small(power.base)}}}"
        with self.inside() if power.exp.is_Number else nullcontext():
            base = self._base(power.base)
        return (f"{{{base}}}" if "^" in base and power.base.is_Atom else base) + f"^{{{self._small(power.exp)}}}"

    def _print_ExpBase(self, function: sp.exp, exp: str | None = None) -> str:
        return f"e^{{{self._small(function.exp)}}}"

    def _print_sin(self, function: sp.Expr, exp: str | None = None) -> str:
        return rf"\{type(function).__name__}{self.bracketed(self._small(function.args[0]))}"

    _print_cos = _print_sin

    def _print_ImaginaryUnit(self, unit: sp.Expr) -> str:
        return r"\mathrm{i}"

    def _print_Indexed(self, member: sp.Indexed) -> str:
        return self._with_indices(member.base.label.name, member.indices)

    def _with_indices(self, stem: str, indices: Any) -> str:
        letter, _, own = symbol_latex(stem).partition("_")
        numbers, shown = re.findall(r"^\{(\w+)\}", own), [self._small(index) for index in indices]
        shown = [",".join(numbers + shown)] if numbers else shown
        return letter + subscript(shown) + re.sub(r"^\{\w+\}", "", own) if indices else symbol_latex(stem)

    def _print_AppliedUndef(self, call: AppliedUndef, exp: str | None = None, marks: str = "") -> str:
        count = getattr(call.func, "subscripts", 0)
        name = getattr(call.func, "latex", None) or self._with_indices(call.name, call.args[:count])
        arguments = ", ".join(map(self._small, call.args[count:]))
        return (
            (f"{{{name}}}" if marks and "^" in name else name)
            + marks
            + (self.bracketed(arguments) if arguments else "")
        )

    def _print_Function(self, call: sp.Function, exp: str | None = None) -> str:
        if isinstance(call, AppliedUndef):
            return self._print_AppliedUndef(call)
        return super()._print_Function(call, exp)

    def _print_Derivative(self, slope: sp.Derivative) -> str:
        order = slope.derivative_count
        if isinstance(slope.expr, AppliedUndef) and slope.expr.args[-1:] == tuple(set(slope.variables)):
            return self._print_AppliedUndef(slope.expr, marks="'" * order if order < 4 else f"^{{({order})}}")
        return super()._print_Derivative(slope)

    def _print_Subs(self, at: sp.Subs) -> str:
        if isinstance(at.expr, sp.Derivative) and isinstance(call := at.expr.expr, AppliedUndef):
            moved = call.xreplace(dict(zip(at.variables, at.point)))
            return self._print_AppliedUndef(moved, marks="'" * at.expr.derivative_count)
        return super()._print_Subs(at)

    def _print_Sum(self, fold: sp.Sum) -> str:
        body, (index, low, high) = fold.function, fold.limits[-1]
        body = fold.func(body, *fold.limits[:-1]) if len(fold.limits) > 1 else body
        limits = f"_{{{self._print(index)}={self._small(low)}}}^{{{self._small(high)}}}"
        if isinstance(body, Unless):
            body, limits = body.args[0], rf"_{{{self._print(index)} \ne {self._print(body.args[2])}}}"
        shown = self._print(body)
        is_open = body.is_Add or shown.startswith("-")
        return (
            r"\sum" if isinstance(fold, sp.Sum) else r"\prod"
        ) + f"{limits} {self.bracketed(shown) if is_open else shown}"

    _print_Product = _print_Sum

    def _print_Integral(self, integral: sp.Integral) -> str:
        if len(integral.limits[-1]) < 3:
            return super()._print_Integral(integral)
        body, (variable, low, high) = integral.function, integral.limits[-1]
        body = sp.Integral(body, *integral.limits[:-1]) if len(integral.limits) > 1 else body
        return rf"\int_{{{self._small(low)}}}^{{{self._small(high)}}} {self._factor(body)}\,d{self._print(variable)}"

    def _print_InverseLaplaceTransform(self, inverse: sp.Expr) -> str:
        function, variable, at = inverse.args[:3]
        return (
            rf"\mathcal{{L}}^{{-1}}_{{{self._print(variable)}}}\left[{self._print(function)}\right]({self._small(at)})"
        )

    def _print_Entry(self, entry: Entry, exp: str | None = None) -> str:
        members = r" \\ ".join(map(self._small, entry.args[1:]))
        return rf"\begin{{pmatrix}} {members} \end{{pmatrix}}_{{{self._print(entry.args[0])}}}"

    def _print_Det(self, determinant: sp.Expr, exp: str | None = None) -> str:
        return rf"\det {self._print(determinant.args[0])}({self._small(determinant.args[1])})"

    def _print_MatrixBase(self, matrix: sp.MatrixBase) -> str:
        rows = r" \\ ".join(" & ".join(map(self._small, row)) for row in matrix.tolist())
        return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"

    def _print_Determinant(self, determinant: sp.Determinant) -> str:
        return rf"\det {self._print(determinant.arg)}"

    def _print_KroneckerDelta(self, delta: sp.Expr, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}\{{{' = '.join(map(self._print, sorted(delta.args, key=lambda each: each.is_number)))}\}}"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        if len(cases.args) == 2 and cases.args[1] == (0, True):
            value, indicator = cases.args[0].expr, rf"\mathbf{{1}}\{{{self._small(cases.args[0].cond)}\}}"
            shown = self._print(value)
            return (
                indicator
                if value == 1
                else rf"{indicator}\,{self.bracketed(shown) if value.is_Add or shown[0] == '-' else shown}"
            )
        rows = r" \\ ".join(f"{self._print(value)}, & {self.condition(where)}" for value, where in cases.args)
        return rf"\begin{{cases}} {rows} \end{{cases}}"

    def condition(self, where: sp.Basic) -> str:
        return r"\text{otherwise}" if where == sp.true else self._small(where)

    def _print_And(self, conditions: sp.And) -> str:
        return r",\ ".join(
            f"({self._print(each)})" if isinstance(each, sp.Or) else self._print(each) for each in conditions.args
        )

    def _print_Or(self, conditions: sp.Or) -> str:
        return r" \text{ or } ".join(map(self._print, conditions.args))
