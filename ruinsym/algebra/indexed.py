"""Indexed quantities, such as the roots R_j, and sums and products over them.

A family is one symbol and one array axis, so an expression is as short for 200 roots as for two. A family with a single
member has no axis, and a sum over an axis that its summand lacks is that summand.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import StrEnum
from functools import lru_cache, reduce
from math import prod
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.symbol import Str

from ..core.arithmetic import Arithmetic, Array, Multiprecision
from ..core.kernel import Operation
from ..core.products import PAIR_DIGITS, product_of_sums


class Axis(StrEnum):
    """The dimensions of every array of a plan, in their order. One more, in front, runs over parameter points.

    An array has length 1 along the axes that it does not depend on. The letters also name indices in written sums.
    """

    OUTER_NODE = "d"  # the nodes delta of an inversion in time, at each of which the rest of the plan runs
    LEFT_ROOT = "j"  # the Lundberg roots R_j on the left, or the nodes s_j of an inversion in u that replace them
    OTHER_LEFT_ROOT = "l"  # the same again, in a sum or product over pairs
    RIGHT_ROOT = "r"  # the Lundberg roots rho_r on the right
    OTHER_RIGHT_ROOT = "q"  # the same again, in a sum or product over pairs
    BASIS = "n"  # the basis functions or phases that a linear system pairs with the roots
    ROW = "a"  # the rows of the Lundberg matrix: the state that a transition leaves
    COLUMN = "b"  # its columns: the state that a transition enters
    RIGHT_HAND_SIDE = "k"  # several right-hand sides of one linear system


AXES = "".join(Axis)
_MANY_MEMBERS = 2000
Differentiator = Callable[[sp.Expr], sp.Expr]


def dimension(axis: str) -> int:
    return AXES.index(axis) - len(AXES)


def full_rank(values: Array) -> np.ndarray:
    """The values with every axis present, if only with length 1."""
    values = np.asarray(values)
    return values.reshape((1,) * (len(AXES) + 1 - values.ndim) + values.shape)


class PlanSymbol(sp.Symbol):
    """A name that a plan fixes. It never equals a user's symbol, whatever that is called.

    `label` is its name in the literature, `copy` tells apart quantities with one label, and `wrt` lists the names of
    the parameters in which it is a derivative. `axes` are those it is read along, `home_axes` those it is stored along.
    """

    __slots__ = ("label", "home_axes", "copy", "wrt", "axes")

    def __new__(
        cls, label: str, home_axes: str = "", copy: int = 0, wrt: tuple[str, ...] = (), axes: str | None = None
    ) -> "PlanSymbol":
        home_axes, axes = str(home_axes), str(home_axes if axes is None else axes)  # an Axis becomes its letter
        name = "d" * len(wrt) + label + "'" * copy + (f"_{axes}" if axes else "")
        quantity = sp.Symbol.__xnew__(cls, name)
        quantity.label, quantity.home_axes, quantity.copy, quantity.wrt = label, home_axes, copy, wrt
        quantity.axes = axes
        return quantity

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.label, self.home_axes, self.copy, self.wrt, self.axes)

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return self._hashable_content()[1:], {}

    @property
    def home(self) -> "PlanSymbol":
        return self if self.axes == self.home_axes else PlanSymbol(self.label, self.home_axes, self.copy, self.wrt)

    def along(self, **renamed: str) -> "PlanSymbol":
        """The same family under other indices: `R.along(j="l")` is R_l."""
        axes = "".join(renamed.get(axis, axis) for axis in self.axes)
        return PlanSymbol(self.label, self.home_axes, self.copy, self.wrt, axes)

    def reindexed(self, old: str, new: str) -> "PlanSymbol":
        """The same family along another axis: `R.reindexed(Axis.LEFT_ROOT, Axis.OTHER_LEFT_ROOT)` is R_l."""
        return PlanSymbol(self.label, self.home_axes, self.copy, self.wrt, self.axes.replace(old, new))

    def read_like(self, other: "PlanSymbol") -> "PlanSymbol":
        return PlanSymbol(self.label, self.home_axes, self.copy, self.wrt, other.axes)

    def derivative(self, parameter: sp.Symbol) -> "PlanSymbol":
        return PlanSymbol(self.label, self.home_axes, self.copy, tuple(sorted((*self.wrt, parameter.name))), self.axes)

    def arranged(self, stored: Array) -> Array:
        """The stored array with its dimensions moved to the axes that this name is read along."""
        if self.axes == self.home_axes:
            return stored
        return np.moveaxis(full_rank(stored), [*map(dimension, self.home_axes)], [*map(dimension, self.axes)])


class Structural(Operation):
    """An operation whose derivative follows from the derivatives of its parts."""

    is_smooth = True

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        raise NotImplementedError

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.differentiated(total_derivative({symbol: sp.S.One}))

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _eval_is_commutative(self) -> bool:
        return True


class Reduction(Structural):
    """Removes the axis `args[1]` from the family `args[0]`."""

    @property
    def axis(self) -> str:
        return self.args[1].name

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[:1]


class _Fold(Reduction):
    """Combines the members along an axis, leaving out the one whose index equals that of the axis `args[2]`."""

    neutral: int
    combine: Any

    @property
    def other_than(self) -> str:
        return self.args[2].name

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        values, along = full_rank(operands[0]), dimension(self.axis)
        if self.other_than:
            index = np.arange(values.shape[along])
            same = _along(index, self.axis) == _along(index, self.other_than)
            values = np.where(same, self.neutral, values)
        return type(self).combine.reduce(values, along, keepdims=True)


class IndexedSum(_Fold):
    neutral, combine = 0, np.add

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return sp.Mul.make_args(self.args[0])

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        *others, largest = sorted(map(full_rank, operands), key=np.size)
        if not others:
            return super().run(arithmetic, largest)
        rest = reduce(np.multiply, others)
        if arithmetic.dtype != object or largest.size < _MANY_MEMBERS:
            return super().run(arithmetic, rest * largest)
        # A large family of slow numbers is mostly a sparse matrix, whose zeros need no products.
        rest, largest, matters = np.broadcast_arrays(rest, largest, largest.astype(bool))
        products = np.zeros(matters.shape, object)
        products[matters] = rest[matters] * largest[matters]
        return arithmetic.array(super().run(arithmetic, products))

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return total(derive(self.args[0]), self.axis, self.other_than)


class Product(_Fold):
    neutral, combine = 1, np.multiply

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        """Two for each factor or divisor: its summands that run along the axis, and the others."""
        parts = (
            sp.sift(sp.Add.make_args(base), lambda each: self.axis in axes_of(each), True) for base, _ in self._factors
        )
        return tuple(sp.Add(*summands) for both in parts for summands in both)

    @property
    def _factors(self) -> list[tuple[sp.Expr, int]]:
        factors = sp.Mul.make_args(self.args[0])
        return [(each.base, -1) if each.is_Pow and each.exp == -1 else (each, 1) for each in factors]

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        arrays, along = list(map(full_rank, operands)), dimension(self.axis)
        pairs, shape = list(zip(arrays[::2], arrays[1::2])), np.broadcast_shapes(*(each.shape for each in arrays))

        def joined(factors: Iterable[Array]) -> Array:
            signed = zip(factors, self._factors)
            return reduce(np.multiply, (arithmetic.power(factor, sign) for factor, (_, sign) in signed))

        if isinstance(arithmetic, Multiprecision) and arithmetic.digits == PAIR_DIGITS and prod(shape) > _MANY_MEMBERS:
            index = np.arange(shape[along])
            same = _along(index, self.axis) == _along(index, self.other_than) if self.other_than else np.False_
            left_out = np.broadcast_to(same, np.broadcast_shapes(shape, same.shape))
            products = [product_of_sums(arithmetic, list(pair), along, left_out) for pair in pairs]
            if all(each is not None for each in products):
                return joined(products)
        return super().run(arithmetic, joined(first + second for first, second in pairs))

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return self * total(derive(self.args[0]) / self.args[0], self.axis, self.other_than)


class Member(Reduction):
    """The member with the index `args[2]`."""

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return np.take(full_rank(operands[0]), [int(self.args[2])], dimension(self.axis))

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return member(derive(self.args[0]), self.axis, int(self.args[2]))


class Ranked(Reduction):
    """The member at the place `args[2]` when the numbers `args[3]` are ordered by distance from the imaginary axis."""

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[0], self.args[3]

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        values, keys = np.broadcast_arrays(*map(full_rank, operands))
        order = np.argsort(ranking(arithmetic.floats(keys)), dimension(self.axis))
        return np.take_along_axis(
            values, np.take(order, [int(self.args[2])], dimension(self.axis)), dimension(self.axis)
        )

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return ranked(derive(self.args[0]), self.axis, int(self.args[2]), self.args[3])


class Listed(Structural):
    """The family along the axis `args[0]` whose members are the other arguments."""

    @property
    def axis(self) -> str:
        return self.args[0].name

    @property
    def operands(self) -> tuple[sp.Basic, ...]:
        return self.args[1:]

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        members = [full_rank(operand) for operand in operands]
        shape = np.broadcast_shapes(*{each.shape for each in members})
        return np.concatenate([np.broadcast_to(each, shape) for each in members], dimension(self.axis))

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return listed(self.axis, [derive(each) for each in self.operands])


class Kronecker(Structural):
    """1 where two readings of a family of distinct numbers are the same member, else 0."""

    def run(self, arithmetic: Arithmetic, *operands: Array) -> Array:
        return arithmetic.array(np.asarray(operands[0] == operands[1], dtype=int))

    def differentiated(self, derive: Differentiator) -> sp.Expr:
        return sp.S.Zero


def ranking(numbers: np.ndarray) -> np.ndarray:
    """Sorts by distance from the imaginary axis; the small slope keeps rounding from reordering a conjugate pair."""
    return abs(numbers.real) + 1e-12 * numbers.imag


def total(summand: sp.Expr, axis: str, other_than: str = "") -> sp.Expr:
    if axis not in axes_of(summand):
        return sp.S.Zero if other_than else summand
    return IndexedSum(summand, Str(str(axis)), Str(str(other_than)))


def product(factor: sp.Expr, axis: str, other_than: str = "") -> sp.Expr:
    if axis not in axes_of(factor):
        return sp.S.One if other_than else factor
    return Product(factor, Str(str(axis)), Str(str(other_than)))


def member(family: sp.Expr, axis: str, index: int) -> sp.Expr:
    if isinstance(family, Listed) and family.axis == axis:
        return family.operands[index]
    return Member(family, Str(str(axis)), index) if axis in axes_of(family) else family


def ranked(family: sp.Expr, axis: str, place: int, by: sp.Expr) -> sp.Expr:
    return Ranked(family, Str(str(axis)), place, by) if axis in axes_of(family) else family


def listed(axis: str, members: Sequence[sp.Expr]) -> sp.Expr:
    if len(members) == 1 or all(each == 0 for each in members):
        return sp.sympify(members[0])
    return Listed(Str(str(axis)), *members)


@lru_cache(maxsize=65536)
def axes_of(expression: sp.Basic) -> frozenset[str]:
    """The axes along which an expression has several members."""
    if isinstance(expression, PlanSymbol):
        return frozenset(expression.axes)
    axes = frozenset[str]().union(*map(axes_of, expression.args))
    if isinstance(expression, Reduction):
        return axes - {expression.axis}
    return axes | {expression.axis} if isinstance(expression, Listed) else axes


def total_derivative(slopes: Mapping[sp.Symbol, sp.Expr] | Differentiator) -> Differentiator:
    """The total derivative, given that of each symbol. Unlike `sympy.diff` it carries slopes inside sums."""
    known: dict[sp.Basic, sp.Expr] = {}

    def derive(node: sp.Expr) -> sp.Expr:
        if node not in known:
            known[node] = rule(node)
        return known[node]

    def rule(node: sp.Expr) -> sp.Expr:
        if node.is_Symbol:
            return slopes.get(node, sp.S.Zero) if isinstance(slopes, Mapping) else slopes(node)
        if not node.args:
            return sp.S.Zero
        if isinstance(node, Structural):
            return node.differentiated(derive)
        if isinstance(node, sp.Piecewise):
            return sp.Piecewise(*((derive(value), condition) for value, condition in node.args))
        if isinstance(node, Operation) or not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function):
            return sp.Add(*(node.diff(symbol) * derive(symbol) for symbol in node.free_symbols if derive(symbol) != 0))
        moving = [(place, slope) for place, part in enumerate(node.args) if (slope := derive(part)) != 0]
        return sp.Add(*(_partial(node, place, slope) for place, slope in moving))

    return derive


def _partial(node: sp.Expr, place: int, slope: sp.Expr) -> sp.Expr:
    if node.is_Add:
        return slope
    if node.is_Mul:
        return sp.Mul(*node.args[:place], slope, *node.args[place + 1 :])
    if node.is_Pow:
        return sp.Mul(node.exp, node.base ** (node.exp - 1), slope) if place == 0 else node * sp.log(node.base) * slope
    return node.fdiff(place + 1) * slope


def _along(values: np.ndarray, axis: str) -> np.ndarray:
    return values.reshape((-1,) + (1,) * (-1 - dimension(axis)))
