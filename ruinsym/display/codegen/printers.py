"""Expressions in the syntax of each language. SymPy's StrPrinter places the signs and the brackets.

SymPy's own code printers keep exact fractions and symbols' names, and lay out cases and long sums differently. Nearly
all of their methods would have to be overridden, and none of them writes Excel.
"""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ...core.kernel import Opaque
from ...errors import Unsupported

_LONGEST_LINE = 90
_ELEMENTARY = ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh", "atan", "floor")


class CodePrinter(StrPrinter):
    """Real arithmetic only. Each symbol is written as `spelling` says, and never by its own name.

    Long sums and choices hold line breaks, so the text belongs inside brackets.
    """

    language: str
    functions: Mapping[str, str]  # patterns for the arguments, by SymPy's name
    connectives: Mapping[str, str] = {}
    choice: str
    relations: Mapping[str, str] = {}
    true: str
    nan: str
    infinity: str
    line_break = "\n"

    def __init__(self, spelling: Mapping[sp.Symbol, str]) -> None:
        super().__init__()
        self.spelling = spelling

    def _print(self, node: Any, **kwargs: Any) -> str:
        if node.is_Symbol:
            return self.spelling[node]
        if node.is_Number or node.is_NumberSymbol:
            return self._number(float(node))
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul:
            return self._print_Mul(node)
        if node.is_Pow:
            return self._power(node)
        if node.is_Relational:
            return f"{self._print(node.lhs)} {self.relations.get(node.rel_op, node.rel_op)} {self._print(node.rhs)}"
        if node in (sp.true, sp.false):
            return self.true if node else self._call("Not", self.true)
        if isinstance(node, sp.Piecewise):
            return reduce(self._chosen, reversed(node.args), self.nan)
        if isinstance(node, sp.And | sp.Or | sp.Min | sp.Max):
            return self._chain(type(node).__name__, [*map(self._print, node.args)])
        if isinstance(node, Opaque):
            return self._call("a numerical integral or a Python function")
        return self._call(type(node).__name__, *map(self._print, node.args))

    def parenthesize(self, item: sp.Basic, level: int, strict: bool = False) -> str:
        return self._print(item) if isinstance(item, sp.Piecewise) else super().parenthesize(item, level, strict)

    def _number(self, value: float) -> str:
        """All the digits that fix a double, and always a floating-point literal."""
        return repr(value).replace("nan", self.nan).replace("inf", self.infinity)

    def _sum(self, node: sp.Add) -> str:
        first, *rest = map(self._print, node.as_ordered_terms())
        terms = [first, *(f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in rest)]
        return (self.line_break if sum(map(len, terms)) > _LONGEST_LINE else " ").join(terms)

    def _power(self, node: sp.Pow) -> str:
        if node.exp.is_Number and node.exp < 0:
            return f"{self._number(1.0)}/{self.parenthesize(node.base**-node.exp, PRECEDENCE['Mul'])}"
        if node.exp == sp.S.Half:
            return self._call("sqrt", self._print(node.base))
        exponent = str(node.exp) if node.exp.is_Integer else self._print(node.exp)
        if node.exp.is_Integer and "integer power" in self.functions:
            return self._call("integer power", self.parenthesize(node.base, PRECEDENCE["Pow"]), exponent)
        return self._call("Pow", self._print(node.base), exponent)

    def _chosen(self, otherwise: str, case: tuple[sp.Expr, sp.Basic]) -> str:
        value, condition = map(self._print, case)
        if case[1] == sp.true:
            return value
        gap = self.line_break if len(value + otherwise) > _LONGEST_LINE else " "
        return self.choice.format(condition=condition, value=value, otherwise=otherwise, gap=gap)

    def _chain(self, name: str, arguments: list[str]) -> str:
        if name in self.connectives:
            return f"({self.connectives[name].join(arguments)})"
        return reduce(partial(self._call, name), arguments)

    def _call(self, name: str, *arguments: str) -> str:
        if name not in self.functions:
            raise Unsupported(
                f"This formula holds {name}, which code cannot write in real arithmetic in {self.language}. "
                "Give its parameters values with subs, or call the formula."
            )
        return self.functions[name].format(*arguments)


class Python(CodePrinter):
    language = "Python"
    functions = {name: f"math.{name}({{}})" for name in (*_ELEMENTARY, "erf", "erfc", "gamma")} | {
        "Pow": "math.pow({}, {})",
        "integer power": "{}**{}",
        "Abs": "abs({})",
        "Not": "(not {})",
        "Min": "min({}, {})",
        "Max": "max({}, {})",
    }
    connectives = {"And": " and ", "Or": " or "}
    choice = "({value}{gap}if {condition} else{gap}{otherwise})"
    true, nan, infinity = "True", "math.nan", "math.inf"


class R(CodePrinter):
    language = "R"
    functions = {name: f"{name}({{}})" for name in (*_ELEMENTARY, "gamma")} | {
        "erf": "(2*pnorm(sqrt(2)*({})) - 1)",
        "erfc": "(2*pnorm(-sqrt(2)*({})))",
        "Pow": "({})^({})",
        "integer power": "{}^{}",
        "Abs": "abs({})",
        "Not": "(!({}))",
        "Min": "pmin({}, {})",
        "Max": "pmax({}, {})",
    }
    connectives = {"And": " & ", "Or": " | "}
    choice = "ifelse({condition},{gap}{value},{gap}{otherwise})"
    true, nan, infinity = "TRUE", "NaN", "Inf"


class C(CodePrinter):
    language = "C"
    functions = {name: f"{name}({{}})" for name in (*_ELEMENTARY, "erf", "erfc")} | {
        "gamma": "tgamma({})",
        "Pow": "pow({}, {})",
        "Abs": "fabs({})",
        "Not": "!({})",
        "Min": "fmin({}, {})",
        "Max": "fmax({}, {})",
    }
    connectives = {"And": " && ", "Or": " || "}
    choice = "({condition}{gap}? {value}{gap}: {otherwise})"
    true, nan, infinity = "1", "NAN", "INFINITY"


class Excel(CodePrinter):
    language = "Excel"
    functions = {
        **{name: f"{name.upper()}({{}})" for name in (*_ELEMENTARY, "erf", "erfc", "Abs", "Not")},
        "log": "LN({})",
        "floor": "INT({})",
        "gamma": "EXP(GAMMALN({}))",
        "Pow": "POWER({}, {})",  # Excel reads -a^2 as (-a)^2
    }
    choice = "IF({condition}, {value}, {otherwise})"
    relations = {"==": "=", "!=": "<>"}
    true, nan, infinity = "TRUE", "NA()", "(1/0)"
    line_break = " "

    def _chain(self, name: str, arguments: list[str]) -> str:
        return f"{name.upper()}({', '.join(arguments)})"

    def _number(self, value: float) -> str:
        return super()._number(value).upper().removesuffix(".0")
