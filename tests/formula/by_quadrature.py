"""Evaluates what is written for open laws, with concrete functions put in. It uses NumPy and SciPy, and no ruinsym."""

from functools import cache, reduce

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from sympy.core.function import AppliedUndef

END, STEP = 60, 0.002  # past the end every function is negligible
GRID = END * np.linspace(0, 1, 300) ** 2
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)


class Reader:
    """`numbers` has the parameters and the roots by name, and `functions` the open functions."""

    def __init__(self, definitions, numbers, functions):
        self.numbers, self.functions, self.families = dict(numbers), dict(functions), {}
        for name, equation in definitions.items():
            if isinstance(name, AppliedUndef):
                self.functions[name.name] = self._function(name.args, equation.rhs)
            elif hasattr(equation, "rank"):
                for at in [{name.indices[0]: k + 1} for k in range(len(numbers["rho"]))] if name.is_Indexed else [{}]:
                    assert abs(self(equation.lhs - equation.rhs, at)) < 1e-5
            elif name.is_Indexed:
                self.families[name.base.name] = name.indices[0], equation.rhs
            else:
                self.numbers[name.name] = self(equation.rhs, {})

    def __call__(self, node, at):
        kind, parts = type(node).__name__, node.args
        if node.is_Symbol:
            return at[node] if node in at else self.numbers[node.name]
        if node.is_Number:
            return float(node)
        if node.is_Indexed:
            place = round(self(node.indices[0], at).real)
            index, body = self.families.get(node.base.name, (None, None))
            return self.numbers["rho"][place - 1] if body is None else self(body, {index: place})
        if isinstance(node, AppliedUndef):
            return self.functions[node.name](*(self(each, at) for each in parts))
        if hasattr(self, kind):
            return getattr(self, kind)(at, *parts)
        values = [self(each, at) for each in parts]
        return reduce({"Add": np.add, "Mul": np.multiply, "Pow": np.float_power}[kind], values)

    def exp(self, at, power):
        return np.exp(self(power, at))

    def Piecewise(self, at, first, last):
        holds = sp.lambdify(list(at), first.cond)(*map(np.real, at.values()))
        return np.where(holds, self(first.expr, at), self(last.expr, at))

    def Derivative(self, at, function, order):
        return self.functions[function.name](at[order[0]], 1)

    def Product(self, at, factor, limits):
        return np.prod([self(factor, at | {limits[0]: k}) for k in self._range(at, limits)])

    def Sum(self, at, term, limits):
        if limits[2] != sp.oo:
            return sum(self(term, at | {limits[0]: k}) for k in self._range(at, limits))
        # The term is linear in the convolution power, so the powers are summed first.
        (power,) = (each for each in term.atoms(sp.Function) if type(each).__name__ == "ConvolutionPower")
        weight, linear = term.as_independent(power, as_Add=False)
        assert weight.exp == limits[0] and limits[1] == 1
        self.functions["powers"] = self._powers(power.args[0].expr.name, complex(self(weight.base, at)))
        return self(linear.xreplace({power: sp.Function("powers")(power.args[2])}), at)

    def Integral(self, at, integrand, *limits):
        *inner, (variable, low, high) = limits
        integrand, low = sp.Integral(integrand, *inner) if inner else integrand, np.real(self(low, at))
        high = low + END if high == sp.oo else np.real(self(high, at))
        # The kinks are at the start u.
        start = at.get(sp.Symbol("u"), low)
        middle = np.clip(np.real(start), low, high) if np.ndim(start) == 0 else low
        edges = [low, middle, np.minimum(middle + 4, high), high]
        wider = {name: np.asarray(each)[..., None] if np.ndim(each) else each for name, each in at.items()}
        total = 0
        for a, b in zip(edges, edges[1:]):
            a, half = np.asarray(a)[..., None], np.asarray(b - a)[..., None] / 2
            total = total + (self(integrand, wider | {variable: a + half * (1 + NODES)}) * half * WEIGHTS).sum(-1)
        return total

    def DicksonHipp(self, at, function, point, *roots):
        if not roots:
            return self(function.expr, at | {function.variables[0]: self(point, at)})
        *rest, root = roots
        step = sp.Dummy()
        body = _Operator(function, point + step, *rest) * sp.exp(-root * step)
        return self.Integral(at, body, (step, sp.S.Zero, sp.oo))

    def _Operator(self, *parts):
        return self.DicksonHipp(*parts)

    def Transform(self, at, function, point):
        return self.DicksonHipp(at, function, sp.S.Zero, point)

    def _range(self, at, limits):
        return range(*(round(self(each, at).real) for each in (limits[1], limits[2] + 1)))

    def _function(self, variables, body):
        if len(variables) > 1:
            return lambda *values: self(body, dict(zip(variables, values)))
        table = cache(lambda: CubicSpline(GRID, self(body, {variables[0]: GRID})))
        return lambda value, order=0: table()(np.clip(np.real(value), 0, END), order) * (np.real(value) <= END)

    def _powers(self, name, weight):
        """The sum of the powers of weight times a function, by the trapezoidal rule."""
        fine = np.arange(0, END, STEP)
        total = term = kernel = weight * self.functions[name](fine)
        while abs(term).max() > 1e-10:
            term = STEP * (fftconvolve(term, kernel)[: len(fine)] - (term[0] * kernel + kernel[0] * term) / 2)
            total = total + term
        return lambda value: np.interp(value, fine, total, right=0)


class _Operator(sp.Function):
    """A Dickson-Hipp operator that does not evaluate."""

    is_commutative = True
