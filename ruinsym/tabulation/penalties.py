"""What floats can tell of a penalty: its values if it is a Python function, its features, and its growth far out."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..core.arithmetic import Arithmetic, Array
from ..core.double_double import Wide, evaluate_wide
from ..core.kernel import Operation, evaluate
from ..errors import ModelError, Unsupported
from .landmarks import Form, forms_of, rough_places
from .tables import TailShape

_FINE_LINES, _COARSE_LINES = 3, 256  # sampled along each argument; more find smaller features, and take longer
_OCTAVES_BELOW, _OCTAVES_ABOVE = 14, 24  # the most that samples reach from the typical amount
_LINES_SPAN = 2.0**-6, 2.0**5  # the range of the other arguments, in typical amounts

Logs = Callable[[Wide], np.ndarray]  # the logarithms of a function's absolute values

_OCTAVES = np.concatenate([np.arange(64), np.geomspace(64, 2**20, 60).round()])  # log2 of the distances along a ray
_MAX_POWER = 50  # of growth that is left for the quadrature to judge


class Called(Operation):
    """Called(Opaque(function), x, y) is a Python function of arrays of floats. z and v may follow."""

    operand_places = slice(1, None)

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        arrays = (arithmetic.floats(operand).real.astype(float) for operand in operands)
        return arithmetic.array(_call(self.args[0].value, *arrays))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        raise Unsupported("A penalty given as a Python function cannot be differentiated. Write it in SymPy.")

    def _sympystr(self, printer: Any) -> str:
        return printer._print(sp.Function("w")(*self.operands))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return printer._print(sp.Function("w")(*self.operands)) + ("" if exp is None else f"^{{{exp}}}")


def penalty_forms(penalty: sp.Expr, typical: float, far: float, follows_curves: bool = True) -> tuple[Form, ...]:
    """The `Form`s that locate the features of a penalty whose arguments are about `typical`, and matter up to `far`.

    A Python function is sampled. Its features at a fixed value of an argument or of x + y always count, and those on
    other curves only if `follows_curves`.
    """
    forms = list(forms_of(penalty))
    for call in penalty.atoms(Called):
        used = tuple(place for place, operand in enumerate(call.operands) if operand != 0)
        fixed, sums, islands = _sampled(call.args[0].value, len(call.operands), used, typical, far)
        arguments = [call.operands[place] for place in used]
        pairs = [*zip(arguments, fixed), (sp.Add(*call.operands[:2]), sums), *zip(arguments, islands * follows_curves)]
        forms += [Form(argument, "switch", tuple(marks)) for argument, marks in pairs if len(marks)]
        if follows_curves and any(map(len, islands)):
            forms.append(Form(call, "opaque", (typical,)))
    return tuple(forms)


@lru_cache(maxsize=32)
def _sampled(
    function: Callable[..., Any], size: int, used: tuple[int, ...], typical: float, far: float
) -> tuple[list[np.ndarray], np.ndarray, list[np.ndarray]]:
    """The rough places of a function of `size` arguments, of which those at the places `used` vary.

    Returns those at fixed values of each such argument, those at fixed values of x + y, and for each argument some
    quantiles of the rest, which move with the other arguments.
    """
    low, high = typical * 2.0**-_OCTAVES_BELOW, min(far, typical * 2.0**_OCTAVES_ABOVE)
    fixed, sums, islands = [], [np.empty(0)], []
    for place in used:
        own, moving = [], []
        for count, is_fine in [(1, True)] if len(used) == 1 else [(_FINE_LINES, True), (_COARSE_LINES, False)]:
            lines = _lines(count, size, is_fine) * typical * np.isin(np.arange(size), used)

            def values(rows: np.ndarray, at: np.ndarray, lines: np.ndarray = lines, place: int = place) -> np.ndarray:
                return _call(function, *(at if k == place else lines[rows, k, None] for k in range(size)))

            span = (low, high) if count == 1 else (typical * 2.0**-8, min(high, typical * 2.0**6))
            with np.errstate(all="ignore"):
                marks = rough_places(values, count, *span, is_fine)
            is_known = np.isnan(marks) | (_is_repeated(marks) if count > 1 else True)
            own.append(marks[is_known])
            if place < 2 and used[:2] == (0, 1):
                totals = np.where(is_known, np.nan, marks + lines[:, 1 - place, None])
                sums.append(totals[is_sum := _is_repeated(totals)])
                is_known |= is_sum
            moving.append(marks[~is_known])
        fixed.append(_distinct(np.concatenate(own)))
        others = np.concatenate(moving)
        islands.append(_distinct(np.quantile(others, [0, 0.25, 0.5, 0.75, 1])) if others.size else others)
    return fixed, _distinct(np.concatenate(sums)), islands


def _lines(count: int, size: int, is_fine: bool) -> np.ndarray:
    """Settings of the arguments that are spread evenly in their logarithms, by the multiples of irrational numbers."""
    shares = np.arange(1, count + 1)[:, None] * np.array([5**0.5 / 2 - 0.5, 2**0.5, 3**0.5, 7**0.5])[:size] % 1
    low, high = _LINES_SPAN[0], 4 if is_fine else _LINES_SPAN[1]
    return low * (high / low) ** shares


def _is_repeated(marks: np.ndarray) -> np.ndarray:
    """For a row of landmarks from each sampled line, whether another line has the same one."""
    order = np.argsort(marks, axis=None)
    ordered, lines = marks.ravel()[order], order // max(marks.shape[1], 1)
    is_close = (np.diff(ordered) <= 1e-7 * ordered[1:]) & (np.diff(lines) != 0)
    result = np.zeros(marks.size, bool)
    result[order[1:][is_close]] = result[order[:-1][is_close]] = True
    return result.reshape(marks.shape)


def _distinct(marks: np.ndarray) -> np.ndarray:
    marks = np.sort(marks[np.isfinite(marks)])
    return marks[np.diff(marks, prepend=0) > 1e-7 * marks]


def _call(function: Callable[..., Any], *arguments: np.ndarray) -> np.ndarray:
    """The user's function on the broadcast arguments. Where y is NaN it is not called, and the result is NaN."""
    arrays = np.broadcast_arrays(*arguments)
    is_asked, result = ~np.isnan(arrays[1]), np.full(arrays[0].shape, np.nan)
    is_all = is_asked.all()
    values = np.asarray(function(*(array.flatten() if is_all else array[is_asked] for array in arrays)))
    if values.dtype.kind not in "biuf" or values.shape not in ((), (is_asked.sum(),)):
        raise ModelError(f"A penalty function must return one real number for each x and y, but gave {values!r}.")
    result[is_asked] = values
    return result


def outgrows(penalty: sp.Expr, ray: Mapping[sp.Symbol, tuple[float, float]], tail: Logs, scale: float) -> bool:
    """Whether penalty times tail grows faster than any modest power of t, along variable = start + slope * t."""
    with np.errstate(all="ignore"):
        steps = Wide(np.full(len(_OCTAVES), scale), 0.0, _OCTAVES)
        falls = tail(steps)
        if penalty.has(Called):
            rises = _continued(penalty, ray, scale)
        else:
            at = {variable: steps * slope + start for variable, (start, slope) in ray.items()}
            rises = evaluate_wide(penalty, at).logs()
        # Each logarithm is rounded, so their sum must be large beside them too.
        excess = rises + falls - 1e-9 * np.where(np.isfinite(falls), np.abs(falls), 0) - _MAX_POWER * _OCTAVES - 2000
        known = excess[np.isfinite(falls) & ~np.isnan(excess)]
        return bool(known.size and (known[-2:] > 0).all())


def _continued(penalty: sp.Expr, ray: Mapping[sp.Symbol, tuple[float, float]], scale: float) -> np.ndarray:
    """The logarithms of a black box that grows like exp(t**power) until it overflows; NaN for any other."""
    steps = scale * 2.0 ** np.arange(0, 64, 1 / 4)
    logs = np.log(np.abs(evaluate(penalty, {name: start + slope * steps for name, (start, slope) in ray.items()})))
    last = int(np.argmax(logs == np.inf)) - 1
    if last >= 3:
        rises = np.diff(logs[last - 3 : last + 1])
        earlier, power = 4 * np.log2(rises[1:] / rises[:-1])
        if rises[0] > 0 and power > 0.1 and abs(power / earlier - 1) < 0.01:
            return logs[last] * 2.0 ** (0.98 * power * (_OCTAVES - last / 4)) / 2
    return np.full(len(_OCTAVES), np.nan)


def tail_logs(formula: sp.Expr, variable: sp.Symbol, shape: TailShape, start: float) -> Logs:
    """The logarithms of a density from `start` on. Where its formula underflows, a bound below them from its shape."""

    def logs(steps: Wide) -> np.ndarray:
        at = steps + start
        found = evaluate_wide(formula, {variable: at}).logs()
        if shape.decay == math.inf or not shape.height:
            return found
        rate = max(1.05 * shape.decay, 0 if shape.decay else (shape.slope + 1) / shape.start)
        return np.where(np.isfinite(found), found, math.log(abs(shape.height)) - rate * at.floats())

    return logs
