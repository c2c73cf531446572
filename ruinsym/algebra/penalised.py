"""The density gamma(u), the integral of w(u, c - u) over c > u against a measure, as a measure of its own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.relational import Relational

from ..arithmetic import Arithmetic, Array
from ..errors import ModelError, TooLarge, Unsupported
from ..kernel import Opaque, Operation, evaluate, kernel
from ..symbols import x, y, z
from .breakpoints import divided, earlier, jumps_in, smooth_parts
from .general import GeneralMeasure
from .generic import GenericMeasure, Open
from .laplace import OfSource, as_integrals
from .measure import Measure
from .parts import Part, Piece
from .quadrature import Overshoot, divergence, refuse_faults
from .sources import WIDE, Atomic, Continuous, Source, WithDensity, number, smooth_derivative
from .tabulated import Table
from .tabulation import Sampling, tabulate

_MOST_ATOMS = 5000
_SAMPLING = Sampling(tolerance=1e-10, margin=2.0**-48, searches=((1, 0),))


def penalised(penalty: sp.Expr, measure: Measure) -> GeneralMeasure:
    """The measure with density gamma, for a penalty w in x and y, or an `Opaque` function of two arrays.

    >>> overshoot = penalised(sp.sqrt(y), GeneralMeasure.from_density(sp.exp(-x)))
    >>> round(float(overshoot.moment(0)) / math.gamma(1.5), 9)
    1.0
    """
    penalty = Called(penalty, x, y) if isinstance(penalty, Opaque) else sp.sympify(penalty, strict=True)
    if isinstance(measure, GenericMeasure) or penalty.has(Open):
        return GenericMeasure.overshoot(penalty, measure).general()
    general = measure.general()
    parts = [result for part in general.parts for result in _penalised_part(penalty, part)]
    for position, mass in general.atoms:
        piece = Piece(penalty.xreplace({y: position - x}), sp.S.Zero, position)
        parts += [replace(part, weight=mass) for part in Part.from_piece(piece)]
    return GeneralMeasure(parts)


def _penalised_part(penalty: sp.Expr, part: Part) -> Iterator[Part]:
    scale, (low, high) = part.scale, part.support

    def unscaled(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({x: scale * x, y: scale * y})

    if isinstance(part.source, Atomic):
        # Conditions on x + y must see the atom itself, called z, and not a rounded sum.
        weight = unscaled(penalty)
        weight = weight.xreplace(
            {c: c.func(sp.expand((c.lhs - c.rhs).xreplace({y: z - x})), 0) for c in weight.atoms(Relational)}
        )
        yield Part(OverAtoms(weight, part.source, part.high), weight=part.weight * scale, scale=scale)
        return
    for strip, least, most in smooth_parts(penalty, y, sp.S.Zero, sp.oo):
        for weight, start, end in smooth_parts(strip, x, sp.S.Zero, sp.oo):
            y_low = sp.Max(unscaled(least) / scale, low - x) if low != 0 else unscaled(least) / scale
            y_high = earlier(divided(unscaled(most), scale), high if high == sp.oo else high - x)
            ends = {"start": start / scale, "end": earlier(divided(end, scale), high)}
            source = OverDensity(unscaled(weight), part.source, y_low, y_high, **ends)
            yield Part(source, weight=part.weight * scale, scale=scale)


@dataclass(frozen=True)
class Penalised(WithDensity):
    """The function gamma for one source."""

    penalty: sp.Expr
    claims: Source

    def density_at(self, at: sp.Expr) -> sp.Expr:
        return MeanPenalty.of(self, at)

    def values(self, at: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def written_out(self, at: sp.Expr) -> sp.Expr:
        """The value as a plain integral or sum."""
        raise NotImplementedError

    def _table(self, last: float, is_endless: bool, typical: float, breaks: np.ndarray) -> Table:
        start, end = max(number(self.start), 0), number(self.end)
        end = end if end <= last else math.inf if is_endless else last
        breaks = breaks[(breaks > start) & (breaks < min(end, last))]
        how = replace(_SAMPLING, nearest=2.0**-200 * typical, farthest=last - start, breaks=breaks)
        table = tabulate(self._at_any_shape, start, end if start < last else start, f"the mean of {self}", how=how)
        if table.beyond.decay < -1e-3 / last:
            raise divergence(self, "large x")
        return table

    def _at_any_shape(self, at: np.ndarray) -> np.ndarray:
        return self.values(at.astype(float).ravel()).reshape(at.shape)

    def __str__(self) -> str:
        return f"the penalty {self.penalty}"


@dataclass(frozen=True)
class OverDensity(Penalised):
    """By quadrature over y between two limits, which are expressions in x."""

    y_low: sp.Expr
    y_high: sp.Expr

    @cached_property
    def _overshoot(self) -> Overshoot:
        table, density = self.claims.table(), self.claims.density_at(x)
        return Overshoot(
            lambda u, v: _in_range(self.penalty, {x: u, y: v}),
            table.density if table.is_singular else lambda at: _in_range(density, {x: at}),
            table,
            self,
        )

    def values(self, at: np.ndarray) -> np.ndarray:
        if not self.claims.table().sizes.any():
            return np.zeros(len(at))
        return self._overshoot(at, *(evaluate(limit, {x: at}) for limit in (self.y_low, self.y_high)))

    def tabulated(self) -> Table:
        if not self.claims.table().sizes.any():
            return self.claims.table()
        overshoot = self._overshoot
        # Panels cover the usual amounts even where probes find nothing, since a penalty may vanish on most of them.
        octaves = np.exp2(math.floor(math.log2(overshoot.typical)) + np.arange(-12, 13))
        last = overshoot.last if overshoot.is_endless else overshoot.far
        return self._table(last, overshoot.is_endless, overshoot.typical, octaves)

    def derivative(self, parameter: sp.Symbol) -> list[Source]:
        sources: list[Source] = [replace(self, claims=claims) for claims in self.claims.derivative(parameter)]
        if (penalty := smooth_derivative(self.penalty, parameter)) != 0:
            sources.append(replace(self, penalty=penalty))
        is_open = sp.true if self.y_high == sp.oo else self.y_low < self.y_high
        for sign, limit in [(-1, self.y_low), (1, self.y_high)]:
            if parameter in limit.free_symbols:
                term = (
                    sign * limit.diff(parameter) * self.penalty.xreplace({y: limit}) * self.claims.density_at(x + limit)
                )
                cuts = smooth_parts(sp.Piecewise((term, is_open), (0, True)), x, self.start, self.end)
                sources += [Continuous(density, start=start, end=end) for density, start, end in cuts]
        return sources

    def written_out(self, at: sp.Expr) -> sp.Expr:
        variable = sp.Dummy("y") if at.has(y) else y
        integrand = self.penalty.xreplace({x: at, y: variable}) * self.claims.density_at(at + variable)
        return sp.Integral(integrand, (variable, *(limit.xreplace({x: at}) for limit in (self.y_low, self.y_high))))


@dataclass(frozen=True)
class OverAtoms(Penalised):
    """By a sum over the atoms up to `highest`. The penalty may also use z, the position of the atom."""

    highest: sp.Expr

    @cached_property
    def _atoms(self) -> tuple[np.ndarray, np.ndarray]:
        table = self.claims.table()
        chosen = table.within(0, number(self.highest))
        return table.points[chosen], table.masses[chosen]

    def values(self, at: np.ndarray) -> np.ndarray:
        (points, masses), result = self._atoms, np.zeros(len(at))
        for chunk in np.array_split(np.argsort(at), 1 + len(at) * len(points) // 2**17):
            first = np.searchsorted(points, at[chunk].min(initial=math.inf), "right")
            u, positions = at[chunk, None], points[None, first:]
            gaps = np.where(positions > u, positions - u, np.nan)
            weights = np.where(positions > u, evaluate(self.penalty, {x: u, y: gaps, z: positions}), 0)
            refuse_faults(weights, u, gaps, self)
            result[chunk] = weights @ masses[first:]
        return result

    def tabulated(self) -> Table:
        points, masses = self._atoms
        if len(points) > _MOST_ATOMS:
            raise TooLarge(
                f"A general penalty can be averaged over at most {_MOST_ATOMS} distinct amounts, but the law has "
                f"{len(points)}. Round the amounts, or use fit_claims."
            )
        is_endless = not self.claims.table().is_complete and self.highest == sp.oo
        last = float(points[np.abs(masses) > 1e-200 * is_endless].max(initial=0))
        if is_endless:
            terms = np.abs(evaluate(self.penalty, {x: points[0] / 2, y: points - points[0] / 2, z: points}) * masses)[
                1:
            ]
            if not np.isnan(terms).any() and not terms[-1] <= 1e-12 * terms.sum() < math.inf:
                raise divergence(self, "infinity")
        jumps = [evaluate(jump, {z: points}) for jump in jumps_in(self.penalty, x) if not jump.has(y)]
        return self._table(last, is_endless, last, np.concatenate([points, *jumps]))

    def derivative(self, parameter: sp.Symbol) -> list[Source]:
        if self.highest.has(parameter):
            raise Unsupported(f"{self} on capped data cannot be differentiated in {parameter}. Take a difference.")
        sources: list[Source] = [replace(self, claims=claims) for claims in self.claims.derivative(parameter)]
        penalty = smooth_derivative(self.penalty, parameter)
        return sources if penalty == 0 else [*sources, replace(self, penalty=penalty)]

    def written_out(self, at: sp.Expr) -> sp.Expr:
        return self.claims.integral(self.penalty.xreplace({x: at, y: z - at}), z, at, self.highest)


class MeanPenalty(OfSource):
    """MeanPenalty(at, ...) is gamma at that point."""

    leading = 1

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        def values(source: Penalised, at: Array) -> Array:
            return arithmetic.array(source.values(arithmetic.floats(at).real.astype(float)))

        return self._by_case(arithmetic, operands[0], operands[1:], values)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        at = self.args[0]
        if symbol in at.free_symbols:
            raise Unsupported(f"The mean of {self.source} cannot be differentiated in {symbol}. Take a difference.")
        terms = (Part(source).density(at) for source in self.source.derivative(symbol))
        return sp.Add(*terms)

    def as_integral(self) -> sp.Expr:
        assert isinstance(self.source, Penalised)
        return as_integrals(self.source.written_out(self.args[0]))


class Called(Operation):
    """Called(Opaque(function), x, y) is a Python function of arrays of floats. z and v may follow."""

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[1:]

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        arrays = np.broadcast_arrays(*(arithmetic.floats(operand).real.astype(float) for operand in operands))
        is_asked, result = ~np.isnan(arrays[1]), np.full(arrays[0].shape, np.nan)
        values = np.asarray(self.args[0].value(*(array[is_asked] for array in arrays)))
        if values.dtype.kind not in "biuf" or values.shape not in ((), (is_asked.sum(),)):
            raise ModelError(f"A penalty function must return one real number for each x and y, but gave {values!r}.")
        result[is_asked] = values
        return arithmetic.array(result)

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        raise Unsupported("A penalty given as a Python function cannot be differentiated. Write it in SymPy.")

    def _sympystr(self, printer: Any) -> str:
        return printer._print(sp.Function("w")(*self.operands))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return printer._print(sp.Function("w")(*self.operands)) + ("" if exp is None else f"^{{{exp}}}")


def _in_range(expression: sp.Expr, values: dict[sp.Symbol, np.ndarray]) -> np.ndarray:
    """The values in doubles, which are fast, and again in the wider range of long doubles where those run out."""
    result = evaluate(expression, values)
    sizes = np.abs(result)
    is_outside = ~((sizes > 1e-280) & (sizes < 1e280))
    if not is_outside.any() or expression.has(Called):
        return result
    wide = result.astype(WIDE.dtype)
    redone = {symbol: WIDE.array(np.broadcast_to(array, result.shape)[is_outside]) for symbol, array in values.items()}
    wide[is_outside] = kernel(expression)(WIDE, redone)[0]
    return wide
