"""Whether a penalty outgrows a tail, even if it does so only far beyond the range of floats."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from ..core.double_double import Wide, evaluate_wide
from ..core.kernel import evaluate
from .black_box import Called
from .tails import TailShape

Logs = Callable[[Wide], np.ndarray]  # the logarithms of a function's absolute values

_OCTAVES = np.concatenate([np.arange(64), np.geomspace(64, 2**20, 60).round()])  # log2 of the distances along a ray
_MAX_POWER = 50  # of growth that is left for the quadrature to judge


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
