"""The result of every derivation."""

import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..core.value import read_substitution, symbols_named
from ..errors import CertainRuinWarning, ModelError, RuinError, Unsupported
from ..numeric.exp_sums.fast_path import FastPath
from ..query.asymptotic import Asymptotic
from ..query.evaluate import check_shapes, read_array
from ..query.nodes import Combination, FormulaNode, Query, in_closed_form, with_one_symbol_per_name
from ..query.solving import Calculator, numbers_of
from ..symbols import VARIABLES, exact, refuse_open

if TYPE_CHECKING:
    from ..display.expression.written import Written
    from ..display.narrative.document import Derivation


def _operator(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[["Formula", Any], "Formula"]:
    def combined(self: "Formula", other: Any) -> "Formula":
        return _combination(operation, *((other, self) if reflected else (self, other)))

    return combined


class Formula:
    """A derived function. Call it on numbers or arrays, substitute in it, differentiate it, show it or export it.

    >>> import ruinsym as rs
    >>> c = sp.Symbol("c")
    >>> psi = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=c).ruin_probability()
    >>> psi.variables, psi.parameters, round(psi(0, c=2), 12)
    ((u,), (c,), 0.5)
    """

    _op_priority = 100.0  # SymPy expressions and NumPy numbers leave their arithmetic with a Formula to it
    __array_ufunc__ = None

    def __init__(self, source: FormulaNode, tolerance: float | None = None) -> None:
        self._source, self._tolerance = with_one_symbol_per_name(source), tolerance

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The arguments, in the order in which a call takes them."""
        return self._source.derived.variables

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The free parameters, ordered by name."""
        return self._source.parameters

    def __call__(self, /, *variables: Any, **values: Any) -> Any:
        """A float for scalars, else an array by broadcasting. Variables go by position, parameters by name."""
        if len(variables) == 1 and not values and (fast_path := self._fast_path) and fast_path.covers(*variables):
            return fast_path(*variables)
        if len(variables) > len(self.variables):
            names = ", ".join(map(str, self.variables)) or "no variable"
            raise ModelError(f"This formula takes {names}, but got {len(variables)} values. Give parameters by name.")
        given = dict(zip(self.variables, variables))
        for name, value in values.items():
            for symbol in symbols_named(name, self._symbols):
                if symbol in given:
                    raise ModelError(f"{name} is given twice, by position and by name.")
                given[symbol] = value
        return self._evaluate(given)

    @property
    def expr(self) -> sp.Expr:
        """A real SymPy expression; without a closed form, an unevaluated inverse transform.

        Roots of linear and quadratic factors are written out. Others are Floats, or named while parameters are free.
        """
        return self._written.expr

    @property
    def definitions(self) -> dict[sp.Expr, sp.Eq]:
        """From each named root or constant of `expr` to the equation that fixes it."""
        return dict(self._written.definitions)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """What `expr` assumes of the parameters, such as a positive loading. Calls and `subs` are right outside too."""
        return self._shown.conditions if self.parameters else ()

    @cached_property
    def transform(self) -> sp.Expr:
        """The Laplace transform in u, in `rs.s`; in discrete time, the sum of s**u f(u). It shares `definitions`."""
        from ..display.expression.transforms import transform_of

        return transform_of(self._closed.derived, lambda: self.expr)

    def evalf(self, n: int = 15, subs: Mapping[Any, Any] | None = None) -> sp.Expr:
        """A number, or an expression in the symbols that `subs` leaves, with `n` right digits.

        Numerical laws and inversions reach fewer. By default they give the digits they have; past those they raise.
        """
        from ..display.expression.digits import read_digits, to_digits

        return to_digits((self.subs(subs) if subs else self)._closed, read_digits(n, "n"))

    def latex(self, digits: int = 6) -> str:
        """The formula with its definitions, for a math environment. Floats show that many digits."""
        from ..display.expression.digits import read_digits
        from ..display.expression.written import write
        from ..display.typeset.showing import formula_latex

        digits = read_digits(digits, "digits")
        shown = self._shown if self._shown.has_digits(digits) else write(self._closed.derived, digits)
        return formula_latex(self._closed, shown, digits)

    def derivation(self) -> "Derivation":
        """The steps from the model to the formula. It has `.steps`, `.latex()` and `.save("name.tex")`."""
        from ..display.narrative.narration import derivation

        return derivation(self._closed, self._shown)

    def _latex(self, printer: Any) -> str:
        return self.latex()

    def _repr_latex_(self) -> str | None:
        from ..display.typeset.showing import formula_latex

        with suppress(RuinError):
            if self._closed is self._source:
                return rf"$\displaystyle {formula_latex(self._source, self._shown, 6, is_brief=True)}$"
        return None

    def __repr__(self) -> str:
        from ..display.typeset.showing import formula_text

        with suppress(RuinError):
            if self._closed is self._source:
                return formula_text(self._source, self._shown)
        return f"<Formula in {', '.join(map(str, self._symbols)) or 'no symbol'}>"

    @cached_property
    def _closed(self) -> FormulaNode:
        return in_closed_form(self._source)

    @cached_property
    def _shown(self) -> "Written":
        from ..display.expression.written import Coinciding, with_indices

        try:
            return self._written
        except Coinciding:
            return with_indices(self._closed.derived)  # the general formula, of which this one is a limit

    @cached_property
    def _written(self) -> "Written":
        from ..display.expression.digits import written_form

        return written_form(self._closed)

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def __float__(self) -> float:
        return float(self._evaluate({}))

    def __complex__(self) -> complex:
        return complex(self._evaluate({}))

    def lambdify(self, *symbols: sp.Symbol) -> "Function":
        """A picklable function of the variables and then these parameters; if variables are listed, of that order."""
        listed = symbols[0] if len(symbols) == 1 and isinstance(symbols[0], list | tuple) else symbols
        names = [getattr(symbol, "name", symbol) for symbol in listed]
        if len(set(names)) < len(names):
            raise ModelError(f"lambdify lists a symbol twice: {', '.join(map(str, names))}.")
        if not any(variable.name in names for variable in self.variables):
            names = [variable.name for variable in self.variables] + names
        arguments = [symbols_named(name, self._symbols) for name in names]
        self._need_values([symbol for same_name in arguments for symbol in same_name], "List it, or use subs first.")
        return Function(self, arguments)

    def subs(self, /, *args: Any, **values: Any) -> "Formula":
        """With parameters or variables replaced: `subs(old, new)`, `subs({old: new})` or `subs(name=new)`."""
        substitution = read_substitution(args, values, self._symbols, VARIABLES)
        forms = {symbol: value for symbol, value in substitution.items() if symbol in VARIABLES}
        given = {
            symbol: exact(value, f"The value of {symbol}")
            for symbol, value in substitution.items()
            if symbol not in forms
        }
        source = self._source.replaced(given) if given else self._source
        return self._like(source.at(forms) if forms else source)

    def diff(self, *symbols: sp.Symbol | int) -> "Formula":
        """The derivative in variables or parameters: `diff(u)`, `diff(c, 2)` or `diff(u, c)`."""
        order: list[Any] = []
        for item in symbols or self._only_symbol():
            if isinstance(item, int | sp.Integer):
                if not order or item < 0:
                    raise ModelError(f"diff takes a symbol and then how often to differentiate, but got {symbols}.")
                order[-1:] = order[-1:] * int(item)
            else:
                order.append(symbols_named(getattr(item, "name", item), self._symbols))
        source = self._source
        for symbol, *_ in order:
            source = source.differentiated(symbol)
        return self._like(source)

    def with_tolerance(self, rtol: float) -> "Formula":
        """The formula to that relative accuracy only: faster, and an answer where the default raises AccuracyError."""
        tolerance = exact(rtol, "rtol")
        if not (tolerance.is_number and 1e-15 <= tolerance < 1):
            raise ModelError(f"rtol must lie between 1e-15 and 1, but is {rtol}. For more digits, use evalf.")
        return Formula(self._source, float(tolerance))

    def asymptotic(self) -> "Formula":
        """The leading term for large u, with any other variables fixed: Cramer-Lundberg's, or for heavy tails the
        integrated tail.

        >>> import ruinsym as rs
        >>> psi = rs.CramerLundberg(rate=1, claims=rs.Erlang(2, mean=1), premium=2).ruin_probability()
        >>> round(psi.asymptotic()(20) / psi(20), 10)
        1.0
        """
        return self._like(Asymptotic(self._source))

    def verify(self) -> float:
        """The largest relative residual when the formula is put back into its model's first-step equation."""
        if not isinstance(self._source, Query):
            raise Unsupported(
                "verify works on a quantity as the model gives it, such as ruin_probability() or gerber_shiu(), also "
                "after subs of parameters. For any other function of u, use model.verify(candidate, penalty, delta)."
            )
        return self._source.model._verify_answer(self._source)

    def plot(self, ax: Any = None, *, log: bool = False, **values: Any) -> Any:
        """Draw the formula on the grid of `values`, as in `sweep`, and return the Matplotlib `Axes`.

        A variable without values runs from 0 to where the formula settles. Each value of a parameter makes a curve,
        and two ranges of variables make a heat map. `log` puts the formula's values on a logarithmic scale.
        """
        from .plot import plot

        return plot(self, ax, log, values)

    def table(self, /, **values: Any) -> Any:
        """A pandas `DataFrame` on the grid of `values`, as in `sweep`. Of several axes, the last makes the columns."""
        from .data_frame import table

        return table(self, values)

    def code(self, language: str, name: str = "f", cells: Mapping[Any, str] | None = None) -> str:
        """A self-contained function in "python", "r" or "c", or one "excel" formula on `cells` such as {"u": "A2"}.

        It takes the variables and then the parameters, and gives NaN (#N/A) outside the formula's `conditions`.
        """
        from ..display.codegen.languages import code

        return code(self, language, name, cells)

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, reflected=True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, reflected=True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, reflected=True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, reflected=True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, reflected=True)

    def __neg__(self) -> "Formula":
        return _combination(operator.neg, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self._source, self._tolerance)

    @cached_property
    def _numbers(self) -> Calculator:
        return numbers_of(self._source, self._tolerance)

    @cached_property
    def _fast_path(self) -> FastPath | None:
        return self._numbers.fast_path

    @cached_property
    def _symbols(self) -> tuple[sp.Symbol, ...]:
        return self.variables + self.parameters

    def _like(self, source: FormulaNode) -> "Formula":
        source.derived  # noqa: B018 - bad values are refused now, not at the first call
        return Formula(source, self._tolerance)

    def _only_symbol(self) -> tuple[sp.Symbol, ...]:
        if len(self._symbols) != 1:
            raise ModelError(f"diff needs a symbol: one of {', '.join(map(str, self._symbols)) or 'none'}.")
        return self._symbols

    def _need_values(self, given: Any, advice: str) -> None:
        refuse_open(self.parameters)
        if missing := [str(symbol) for symbol in self._symbols if symbol not in given]:
            raise ModelError(f"A number needs a value for {', '.join(missing)}. {advice}")

    def _evaluate(self, given: Mapping[sp.Symbol, Any], stacklevel: int = 4) -> Any:
        self._need_values(given, "Give variables by position and parameters by name, or use subs.")
        variables = {symbol: read_array(given[symbol], symbol.name, True) for symbol in self.variables}
        parameters = {symbol: read_array(given[symbol], symbol.name, False) for symbol in self.parameters}
        check_shapes(variables | parameters)
        values, is_certain = self._numbers(variables, parameters)
        if is_certain:
            warn_of_certain_ruin(stacklevel)
        return values if values.ndim else values.item()


class Function:
    """A formula as a plain function of positional arguments."""

    def __init__(self, formula: Formula, arguments: Sequence[Sequence[sp.Symbol]]) -> None:
        self._formula, self._arguments = formula, arguments

    def __call__(self, *values: Any) -> Any:
        if len(values) != len(self._arguments):
            raise ModelError(f"{self!r} takes {len(self._arguments)} arguments, but got {len(values)}.")
        if len(values) == 1 and self._formula._fast_path:
            return self._formula(*values)
        return self._formula._evaluate({s: value for symbols, value in zip(self._arguments, values) for s in symbols})

    def __repr__(self) -> str:
        return f"<function of ({', '.join(symbols[0].name for symbols in self._arguments)})>"


def warn_of_certain_ruin(stacklevel: int) -> None:
    message = "The surplus does not drift away from 0, so ruin is certain. Check the premium against expected_claims."
    warnings.warn(message, CertainRuinWarning, stacklevel=stacklevel)


def _combination(operation: Callable[..., Any], *operands: Any) -> Formula:
    formulas = [operand for operand in operands if isinstance(operand, Formula)]
    placeholders = {formula._source: sp.Dummy() for formula in formulas}
    allowed = [variable for variable in VARIABLES if variable.name != "s"]
    terms = (
        placeholders[each._source] if isinstance(each, Formula) else exact(each, "The other operand", allowed)
        for each in operands
    )
    source = Combination(operation(*terms), {placeholder: source for source, placeholder in placeholders.items()})
    return Formula(source, max((formula._tolerance for formula in formulas if formula._tolerance), default=None))
