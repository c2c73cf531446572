"""A reader of written formulas. It has only `expr`, `definitions` and `conditions`, and works in plain mpmath."""

import mpmath as mp
import sympy as sp

_TINY = 1e-15


def number(expression, known):
    symbols = sorted(expression.free_symbols, key=str)
    return sp.lambdify(symbols, expression, "mpmath", dummify=True)(*(known[each] for each in symbols))


def draw_parameters(formula, generator):
    """Values that meet the conditions, as floats."""
    for _ in range(2000):
        point = {
            each: round(float(generator.choice([0.3, 2]) * generator.uniform(0.2, 2)), 3) for each in formula.parameters
        }
        if all(condition.subs(point) for condition in formula.conditions):
            return point
    raise AssertionError(f"nothing meets {formula.conditions}")


@mp.workdps(40)
def value(formula, point):
    """`point` has the variables and the parameters."""
    exact = {name: sp.Rational(str(each)) for name, each in point.items()}
    known = {}
    for name, equation in formula.definitions.items():
        left, right = (side.subs(exact).doit() for side in equation.args)
        known[name] = _root(name, left - right, equation, known) if hasattr(equation, "rank") else number(right, known)
        assert hasattr(equation, "rank") or equation.lhs == name
    return complex(number(formula.expr.subs(exact).doit(), known))


def _root(name, function, equation, known):
    if function.is_rational_function(name):
        coefficients = sp.Poly(sp.numer(sp.cancel(function)), name).all_coeffs()
        roots = mp.polyroots([number(each, known) for each in coefficients], maxsteps=500, extraprec=400)
    else:
        symbols = sorted(function.free_symbols - {name}, key=str)
        cleared = sp.lambdify([name, *symbols], sp.numer(function), "mpmath", dummify=True)
        roots = _real_roots(lambda at: cleared(at, *map(known.get, symbols)))
    is_of_circle = equation.region.has(sp.Abs)
    depths = [(float(1 - abs(root) if is_of_circle else mp.re(root)), root) for root in roots]
    assert equation.region in (sp.Abs(name) < 1, sp.re(name) > 0)
    upper_first = name.name[0] in "Rr" and not name.name.startswith("rho")
    inside = [(round(depth, 12), -mp.im(root) if upper_first else mp.im(root), root) for depth, root in depths]
    return sorted((each for each in inside if each[0] > _TINY), key=lambda each: each[:2])[equation.rank - 1][2]


def _real_roots(function):
    """Those between 0.001 and 10 at which the function changes sign."""
    grid = [mp.mpf(1.02) ** k / 1000 for k in range(466)]
    values = [*map(function, grid)]
    brackets = (grid[k : k + 2] for k in range(465) if mp.re(values[k] * values[k + 1]) < 0)
    roots = (mp.findroot(function, each, solver="anderson", verify=False) for each in brackets)
    return [root for root in roots if abs(function(root)) < _TINY]
