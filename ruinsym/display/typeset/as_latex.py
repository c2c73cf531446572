"""Expressions as LaTeX that can go into a paper."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from ...core.safe_latex import SafePrinter, subscript, symbol_latex
from .notation import ListEntry, Unless
from .printing import Arranged


class Latex(Arranged, SafePrinter):
    """Fractions are built up only on the main line; inside fractions and exponents they take a slash."""

    def __init__(self, digits: int = 6, sample: Mapping[sp.Basic, complex] | None = None) -> None:
        super().__init__({"mat_delim": "", "mat_str": "pmatrix", "ln_notation": True})
        self.arrange(digits, sample or {})
        self._depth, self._printed = 0, dict[tuple[sp.Expr, bool], str]()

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

    def _print(self, expression: Any, **settings: Any) -> str:
        """Remembers sums and products, since a layout tries many ways to set them."""
        if settings or not isinstance(expression, sp.Add | sp.Mul):
            return super()._print(expression, **settings)
        if (key := (expression, self._depth > 0)) not in self._printed:
            self._printed[key] = super()._print(expression)
        return self._printed[key]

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
        letter, own, raised = re.fullmatch(r"(.*?)(?:_\{([\w,]+)\})?(\^\{.*\})?", symbol_latex(stem)).groups("")  # type: ignore[union-attr]
        shown = [self._small(index) for index in indices]
        return (
            letter + subscript([",".join([own, *shown])] if own else shown) + raised if indices else symbol_latex(stem)
        )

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

    def _print_ListEntry(self, entry: ListEntry, exp: str | None = None) -> str:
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
