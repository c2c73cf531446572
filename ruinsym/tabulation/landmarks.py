"""Where a function jumps, kinks or peaks, however narrowly. A rule with nodes at these landmarks cannot miss them.

An expression may be 0 or constant on every grid, but its inner parts are not: (y - 3)**2 shows from afar where
exp(-10**6 * (y - 3)**2) has its peak. So each inner part is searched, on a grid with its own parts' landmarks.

A Python function has no parts to search, so `rough_places` finds its features as far as samples can tell.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from ..core.kernel import Operation, evaluate
from .chebyshev import NODES, series, truncation

_MAX_STEPS = 4096  # of a floor or a sine; later ones are left to the bisection of panels
_MAX_TURNS = 4096  # extremes in a row, likewise
_PER_OCTAVE = 8  # grid points; more tell closer extremes apart, and take longer
_ZOOM = np.linspace(0, 1, 17)  # one round of refinement; 14 to 18 rounds reach the spacing of floats
_LARGE_POWER = 16  # smaller powers make no peak that a panel of 20 nodes could miss

Values = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from some functions' indices, and a row of points each

# Panels start this wide in the logarithm, and are quartered. Nodes lie at most a twelfth of a panel apart, so the
# samples are 0.008% apart if they are fine and 0.5% if not. One more level would take four times as long.
_WIDEST, _FINE_LEVELS, _COARSE_LEVELS = 1.0, 6, 3
_ROUGH = 1e-8  # the error of a panel's polynomial that counts; functions may have rounding errors nearly as large
_MAX_PLACES = 4096  # for one function and level; each becomes the edge of a panel
_PANELS_CHUNK = 2**9  # panels, whose arrays then stay in the processor's cache


class Form(NamedTuple):
    """A subexpression, and which of its points are landmarks of the expression around it.

    ======== ========================= ==========================================================
    kind     it is                     landmarks
    ======== ========================= ==========================================================
    switch   a condition               its zeros
    step     under floor or Mod        where it is an integer
    argument of a function             its zeros and extremes, and where it is 1 away from them
    base     of a power or logarithm   its zeros and extremes, and where it has doubled
    phase    of a sine, in eighths     none, but its integer points join the grids of outer forms
    opaque   a Python function         its rough places, from samples
    ======== ========================= ==========================================================
    """

    expression: sp.Expr
    kind: Literal["switch", "step", "argument", "base", "phase", "opaque"]
    levels: tuple[float, ...] = ()  # of a linear switch, if not 0; of a black box, the typical amount


@lru_cache(maxsize=512)
def forms_of(expression: sp.Expr) -> tuple[Form, ...]:
    """The subexpressions that can make a narrow feature, innermost first."""
    found = (form for node in sp.postorder_traversal(expression) if node.args for form in _forms(node))
    return tuple(dict.fromkeys(filter(_can_mark, found)))


def _can_mark(form: Form) -> bool:
    return form.kind in ("step", "phase") or bool(form.expression.free_symbols and not form.expression.is_Symbol)


def _forms(node: sp.Basic) -> Iterator[Form]:
    if node.is_Relational:
        yield Form(node.lhs - node.rhs, "switch")
    elif isinstance(node, sp.Min | sp.Max):
        yield from (Form(first - second, "switch") for first, second in combinations(node.args, 2))
    elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside):
        yield Form(node.args[0], "switch")
    elif isinstance(node, sp.floor | sp.ceiling | sp.frac | sp.Mod):
        yield Form(node.args[0] / (node.args[1] if isinstance(node, sp.Mod) else 1), "step")
    elif isinstance(node, sp.sin | sp.cos | sp.tan):
        yield Form(node.args[0] * 4 / sp.pi, "phase")
    elif isinstance(node, Operation):
        yield from (Form(score, "argument") for score in node.scores)
    elif node.is_Pow:
        if not (node.exp.is_Integer and 0 < node.exp < _LARGE_POWER):
            yield Form(node.base, "base")
        yield Form(_logarithm(node) if node.base.free_symbols and node.exp.free_symbols else node.exp, "argument")
    elif node.is_Mul:
        steep = [factor for factor in node.args if factor.free_symbols and _is_steep(factor)]
        if len(steep) > 1:  # neither x**1000 nor exp(-x) has a peak, but their product has
            yield Form(_logarithm(node), "argument")
    elif isinstance(node, sp.log):
        yield Form(node.args[0], "base")
    elif isinstance(node, sp.Function) and not isinstance(node, sp.Piecewise):
        yield from (Form(argument, "argument") for argument in node.args)


def _is_steep(factor: sp.Expr) -> bool:
    exponent = factor.as_base_exp()[1]
    return not exponent.is_number or bool(abs(exponent) >= _LARGE_POWER)


def _logarithm(product: sp.Expr) -> sp.Expr:
    """The logarithm of a product's absolute value, as a sum that cannot overflow."""
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(product) if factor.free_symbols)
    logs = ((1 if base == sp.E else sp.log(sp.Abs(base, evaluate=False), evaluate=False)) * n for base, n in powers)
    return sp.Add(*logs)


def substituted(forms: Iterable[Form], values: Mapping[sp.Symbol, sp.Expr]) -> tuple[Form, ...]:
    """The forms with variables replaced, without those that are then infinite or undefined."""
    moved = (form._replace(expression=form.expression.xreplace(values)) for form in forms)
    return tuple(dict.fromkeys(form for form in moved if not form.expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)))


def projected(forms: Iterable[Form], variable: sp.Symbol) -> tuple[Form, ...]:
    """Forms in the other variables, for the integral over the positive values of this one.

    They say where a feature crosses 0, and where a small island begins and ends.
    """
    found: list[Form] = []
    for form in forms:
        if not form.expression.has(variable):
            found.append(form)
        elif len(form.expression.free_symbols) > 1 and form.kind != "opaque":
            found += substituted([form], {variable: sp.S.Zero})
            if (turn := _only_turn(form.expression, variable)) is not None:
                found += substituted([form], {variable: turn})
            parts = (part for part in sp.postorder_traversal(form.expression) if part.is_Add and not part.has(variable))
            found += [Form(part, "switch") for part in parts]
    return tuple(dict.fromkeys(found))


def _only_turn(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr | None:
    """The vertex of a parabola, or else the zero of the first linear part."""
    if expression.is_polynomial(variable):
        slope = expression.diff(variable)
        if not slope.has(variable):
            return None
        expression = slope if _line(slope, variable) else expression
    lines = (_line(part, variable) for part in sp.preorder_traversal(expression) if part.is_Add)
    return next((-line[0] / line[1] for line in lines if line), None)


@lru_cache(maxsize=1024)
def _line(expression: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """The intercept and the slope, if the expression is linear."""
    if not expression.has(variable) or expression.has(sp.Function) or not expression.is_polynomial(variable):
        return None
    slope = expression.diff(variable)
    return None if slope.has(variable) or slope == 0 else (expression.xreplace({variable: sp.S.Zero}), slope)


def landmarks(
    forms: Iterable[Form],
    variable: sp.Symbol,
    nearest: float,
    end: float | np.ndarray,
    given: Mapping[sp.Symbol, np.ndarray] | None = None,
) -> np.ndarray:
    """A row of rising landmarks in (0, end) for each entry of the arrays `given`, filled up with NaN.

    The search comes as close to 0 as `nearest`.

    >>> y = sp.Symbol("y")
    >>> landmarks(forms_of(sp.Heaviside(1 - 10**4 * (y - 3) ** 2)), y, 1e-9, 1e9)
    array([[2.99, 3.01]])
    """
    columns = {symbol: np.reshape(values, (-1, 1)) for symbol, values in (given or {}).items()}
    count = max(map(len, columns.values()), default=1)
    reach = float(np.max(end))
    marks, seeds = np.empty((1, 0)), np.empty((1, 0))
    with np.errstate(all="ignore"):
        for form in forms:
            if variable not in form.expression.free_symbols or not nearest < reach:
                continue
            own = {symbol: column for symbol, column in columns.items() if form.expression.has(symbol)}
            found, helpful = _search(form, variable, own, nearest, end if own else reach, seeds)
            marks, seeds = _joined(marks, found), _joined(seeds, found, helpful)
    marks = np.broadcast_to(marks, (count, marks.shape[1]))
    return _joined(np.where(marks < np.reshape(end, (-1, 1)), marks, np.nan))


def _joined(*tables: np.ndarray) -> np.ndarray:
    """The distinct positive entries of each row."""
    count = max(map(len, tables))
    table = np.sort(np.hstack([np.broadcast_to(each, (count, each.shape[1])) for each in tables]), axis=1)
    is_new = np.isfinite(table) & (table > 0)
    is_new[:, 1:] &= table[:, 1:] > table[:, :-1] * (1 + 1e-15)
    return np.sort(np.where(is_new, table, np.nan), axis=1)[:, : is_new.sum(axis=1).max()]


def _search(
    form: Form,
    variable: sp.Symbol,
    columns: Mapping[sp.Symbol, np.ndarray],
    nearest: float,
    end: float | np.ndarray,
    seeds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The landmarks of one form, and further points for the grids of the forms around it.

    `columns` holds the other variables, and `seeds` such points from inner forms. Each has a row for each setting.
    """
    expression, kind, own_levels = form
    count, nothing = max(map(len, columns.values()), default=1), np.empty((1, 0))
    ends = np.broadcast_to(np.reshape(end, (-1, 1)), (count, 1))

    def values(rows: np.ndarray, at: np.ndarray, of: sp.Expr = expression) -> np.ndarray:
        return evaluate(of, {symbol: column[rows] for symbol, column in columns.items()} | {variable: at})

    if kind == "opaque":
        (typical,), other = own_levels, next(iter(columns.values()), np.array([own_levels]))[:, 0]
        usual = rough_places(values, count, typical * 2.0**-8, min(ends.max(), typical * 2.0**6), is_fine=False)
        # A curve such as y = 2 x leaves the usual amounts together with the other variable.
        rows, tables = np.flatnonzero((abs(np.log2(other / typical)) > 2) & (other > nearest)), [usual]
        if len(rows):
            marks = rough_places(
                lambda some, at: values(rows[some], at * other[rows[some], None]), len(rows), 1 / 16, 16, False
            )
            tables.append(np.full((count, marks.shape[1]), np.nan))
            tables[-1][rows] = marks * other[rows, None]
        return np.hstack(tables), nothing
    if line := _line(expression, variable):
        intercept, slope = (values(np.arange(count), np.zeros((count, 1)), part) for part in line)
        levels = np.array(own_levels or ([-1.0, 0, 1] if kind == "argument" and line[0] != 0 else [0.0]))
        if kind in ("step", "phase"):
            steps = np.arange(min(np.nan_to_num(abs(slope) * ends).max() + 2, _MAX_STEPS))
            levels = np.floor(intercept) + np.sign(slope) * steps
        found = (levels - intercept) / slope
        return (nothing, found) if kind == "phase" else (found, nothing)
    grid = _grid(nearest, ends, seeds if len(seeds) in (1, count) else nothing, np.ndim(end) > 0)
    for derivative in _derivatives(expression, variable):  # between two zeros of its derivative, a polynomial has one
        grid = _joined(grid, _crossings(partial(values, of=derivative), grid, False))
    turns = _turns(values, grid)
    grid = _joined(grid, turns)
    found = _crossings(values, grid, kind in ("step", "phase"))
    if kind == "phase":
        return nothing, _joined(found, turns)
    if kind in ("switch", "step"):
        return found, turns
    centres = _joined(found, turns)
    return _joined(centres, *_flanks(values, centres, kind == "base")), nothing


def _grid(nearest: float, ends: np.ndarray, seeds: np.ndarray, is_two_sided: bool) -> np.ndarray:
    """A geometric and an even grid up to each end, joined with the seeds and their midpoints."""
    # Many rows share the cost, so each gets fewer points.
    size = int(math.log2(ends.max() / nearest) * _PER_OCTAVE / (1 if len(ends) == 1 else 4)) + 2
    shares = np.geomspace(nearest / ends.max(), 1, size)
    shares = np.concatenate([shares, np.linspace(0, 1, 65), 1 - shares[shares > 1e-15] if is_two_sided else []])
    seeds = np.where(seeds < ends, seeds, np.nan)
    return _joined(ends * shares, seeds, (seeds[:, 1:] + seeds[:, :-1]) / 2)


@lru_cache(maxsize=256)
def _derivatives(expression: sp.Expr, variable: sp.Symbol) -> list[sp.Expr]:
    """The derivatives of a polynomial of modest degree, from the linear one up; none for anything else."""
    if expression.has(sp.Function) or not expression.is_polynomial(variable):
        return []
    if any(power.exp.is_Integer and power.exp >= _LARGE_POWER for power in expression.atoms(sp.Pow)):
        return []
    polynomial = sp.Poly(expression, variable)
    orders = range(polynomial.degree() - 1, 0, -1) if polynomial.degree() > 2 else ()
    return [polynomial.diff((variable, order)).as_expr() for order in orders]


def _turns(values: Values, grid: np.ndarray) -> np.ndarray:
    """The local extremes in each row, refined by ever finer grids, which needs no smoothness."""
    heights = values(np.arange(len(grid)), grid)
    rises = np.diff(heights, axis=1)
    # Rounding makes turns wherever the form is flat, so a turn must stand out from points a little further off.
    wider = np.pad(heights, ((0, 0), (1, 1)), "edge")
    depth = np.fmin(abs(wider[:, 2:-2] - wider[:, :-4]), abs(wider[:, 2:-2] - wider[:, 4:]))
    reverses = (rises[:, :-1] != 0) & (np.sign(rises[:, :-1]) * np.sign(rises[:, 1:]) <= 0)
    is_turn = reverses & (depth > 1e-12 * abs(heights[:, 1:-1]))
    rows, places = np.nonzero(is_turn & (np.cumsum(is_turn, axis=1) <= _MAX_TURNS))
    low, high, best = grid[rows, places], grid[rows, places + 2], grid[rows, places + 1]
    signs, each = np.sign(rises[rows, places])[:, None], np.arange(len(rows))
    for _ in range(18 if len(rows) else 0):
        # Half of the points lie on each side of the best one so far, which is never lost.
        before = low[:, None] + (best - low)[:, None] * _ZOOM[:-1:2]
        points = np.hstack([before, best[:, None] + (high - best)[:, None] * _ZOOM[::2]])
        scores = np.nan_to_num(signs * values(rows, points), nan=-np.inf)
        chosen = np.where(scores[:, 8] < scores.max(axis=1), scores.argmax(axis=1), 8).clip(1, 15)
        low, best, high = (points[each, chosen + step] for step in (-1, 0, 1))
    return padded(rows, best, len(grid))


def _crossings(values: Values, grid: np.ndarray, is_periodic: bool) -> np.ndarray:
    """Where the values cross 0, or any integer if periodic. They are monotone between the grid's points."""
    heights = values(np.arange(len(grid)), grid)
    classes = np.floor(heights) if is_periodic else np.where(np.isnan(heights), np.nan, heights > 0)
    changes = np.nan_to_num(np.diff(classes, axis=1), posinf=0, neginf=0)
    totals = np.minimum(np.cumsum(abs(changes), axis=1), _MAX_STEPS // (1 if len(grid) == 1 else 16))
    counts = np.diff(totals, axis=1, prepend=0).astype(int).ravel()
    cells = np.repeat(np.arange(counts.size), counts)
    rows, places = np.unravel_index(cells, changes.shape)
    signs, rank = np.sign(changes[rows, places]), np.arange(len(cells)) - np.searchsorted(cells, cells)
    levels = (classes[rows, places] + (signs > 0) + signs * rank) * is_periodic
    low, high, each = grid[rows, places], grid[rows, places + 1], np.arange(len(rows))
    for _ in range(14 if len(rows) else 0):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        is_past = (values(rows, points) > levels[:, None]) == (signs > 0)[:, None]
        is_past[:, 0], is_past[:, -1] = False, True
        first = is_past.argmax(axis=1)
        low, high = points[each, first - 1], points[each, first]
    return padded(rows, high, len(grid))


def _flanks(values: Values, centres: np.ndarray, is_relative: bool) -> Iterator[np.ndarray]:
    """On each side, about where the form has moved by 1, or has doubled. A feature may vanish at its very centre."""
    rows, places = np.nonzero(np.isfinite(centres))
    at = centres[rows, places, None]
    heights = values(rows, at)
    for side in (-1, 1) if len(rows) else ():
        points = at * (1 + side * 2.0 ** np.arange(-48, -3))
        has_moved = abs(values(rows, points) - heights) > (abs(heights) if is_relative else 1)
        first = has_moved.argmax(axis=1)
        yield padded(rows, np.where(first > 0, points[np.arange(len(rows)), first], np.nan), len(centres))


def rough_places(values: Values, count: int, low: float, high: float, is_fine: bool) -> np.ndarray:
    """For each of `count` functions, a row with its jumps and kinks and the edges of panels that hold its peaks.

    A panel between `low` and `high` is rough if no polynomial fits its samples.
    """

    def errors(rows: np.ndarray, left: np.ndarray, width: float) -> np.ndarray:
        """For each panel, the error of its polynomial and its largest value."""
        results = []
        for start in range(0, len(rows), _PANELS_CHUNK):
            chunk = slice(start, start + _PANELS_CHUNK)
            sampled = values(rows[chunk], np.exp(left[chunk, None]) * np.exp(width * NODES)).astype(float)
            results.append([truncation(series(sampled)), np.abs(sampled).max(axis=1)])
        return np.nan_to_num(np.hstack(results), posinf=0)

    size = max(math.ceil(math.log(high / low) / _WIDEST), 1)
    start = math.log(high) - size * _WIDEST
    levels = _FINE_LEVELS if is_fine else _COARSE_LEVELS
    sampled = []
    for level in range(levels):
        rows, places = np.divmod(np.arange(count * size * 4**level), size * 4**level)
        width = _WIDEST / 4**level
        sampled.append(errors(rows, start + width * places, width).reshape(2, count, size, -1))
    peaks = sampled[-1][1].max(axis=2, keepdims=True)
    # Near 0, a function that vanishes there is often a difference of terms of the size that it has further on.
    floors = _ROUGH * peaks + 1e-14 * peaks[:, : size // 2 + 1].max(axis=1, keepdims=True) + 1e-290
    found, below = [], np.zeros((count, size * 4 ** (levels - 1)), bool)
    for level in reversed(range(levels)):
        is_rough, width = (sampled[level][0] > floors).reshape(count, -1), _WIDEST / 4**level
        is_new = is_rough & ~below
        rows, places = np.nonzero(is_new & (np.cumsum(is_new, axis=1) <= _MAX_PLACES // (1 if is_fine else 16)))
        left = start + width * places
        if level == levels - 1 and len(rows):
            found.append(_narrowed(errors, rows, left, width, floors[rows, places // 4**level, 0]))
        elif level > 1:  # quadrature has panels as narrow as the wider ones anyway
            found += [(rows, left), (rows, left + width)]
        below = (is_rough | below).reshape(count, -1, 4 if level else 1).any(axis=2)
    rows, logs = map(np.concatenate, zip(*found)) if found else (np.empty(0, int), np.empty(0))
    order = np.lexsort([logs, rows])
    return padded(rows[order], np.exp(logs[order]), count)


def rough_points(function: Callable[[np.ndarray], np.ndarray], start: float, end: float) -> np.ndarray:
    """The rough places of one function on an interval, by fine samples from both ends."""
    ends, signs, half = np.array([[start], [end]]), np.array([[1], [-1]]), (end - start) / 2
    if not half > 0:
        return np.empty(0)
    with np.errstate(all="ignore"):
        offsets = rough_places(
            lambda rows, at: function(ends[rows] + signs[rows] * at), 2, half / 2**16, 1.1 * half, True
        )
    points = (ends + signs * offsets).ravel()
    return points[(points > start) & (points < end)]


def _narrowed(
    errors: Callable[[np.ndarray, np.ndarray, float], np.ndarray],
    rows: np.ndarray,
    left: np.ndarray,
    width: float,
    floors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Bisect rough panels until they are points or both halves are smooth. Returns rows and log positions."""
    found, most = [], 4 * len(rows) + 16
    while len(rows) and width > 4e-15 and len(rows) <= most:
        width /= 2
        halves = np.concatenate([left, left + width])
        is_rough = errors(np.tile(rows, 2), halves, width)[0] > np.tile(floors, 2)
        is_done = ~is_rough.reshape(2, -1).any(axis=0)
        found += [(rows[is_done], left[is_done] + k * width) for k in ((0, 1, 2) if width > 1e-6 else (1,))]
        rows, left, floors = np.tile(rows, 2)[is_rough], halves[is_rough], np.tile(floors, 2)[is_rough]
    found.append((rows, left + width / 2))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])


def padded(rows: np.ndarray, entries: np.ndarray, count: int) -> np.ndarray:
    """A matrix with each entry in its row, filled up with NaN. The rows come in rising order."""
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, places.max(initial=-1) + 1), np.nan)
    table[rows, places] = entries
    return table
