"""The sequences of a plan as tables, which grow as far as they are read. An Iteration keeps its latest period only."""

import math
from collections import ChainMap
from collections.abc import Mapping
from functools import cached_property, lru_cache, reduce

import numpy as np
import sympy as sp

from ...algebra.indexed import PlanSymbol, Reduction, axes_of
from ...core.arithmetic import REAL, Arithmetic, Array, multiprecision
from ...core.axes import AXES, full_rank
from ...core.kernel import Kernel, kernel
from ...errors import ModelError, TooLarge
from ...plan.recurrences import (
    INDEX,
    RUNNING,
    Entry,
    FiniteSystem,
    Indexed,
    Iteration,
    Recursion,
    Sequence,
    Shift,
    Summed,
)
from ...plan.steps import Plan
from ..solution import Solution
from .correlation import Correlation, fitted, renewed, trimmed, window_sums
from .finite import solved

MAX_ENTRIES = 2**23  # of one table: 64 MB
MAX_PRODUCTS = 10**12  # for one table: about a minute
_NUMBERS_CHUNK = 2**18  # terms of a sum that are held at once
_LONG = 2**17  # entries; a longer recursion grows in stages, in case it underflows
_MANY_TERMS = 2**18  # from which a sum is worth trying as a correlation
_FAINT, _TAME = 1e-290, 1e40  # a mass about to underflow, and the largest weight that cannot lift one
_COST_OF_A_TERM = 300  # in products of a matrix multiplication
_COST_OF_A_DOT = 20  # the same, of a product in a dot product
_COST_OF_DIGITS = 200_000  # the same, of a product in multiprecision
NO_MEAN = (
    "The penalty has no finite mean: it is not real and finite wherever ruin can happen, or it grows about as fast as "
    "the claims' tail falls. Cap it, or slow its growth."
)

Known = Mapping[sp.Symbol, Array]

_COST_OF_A_PERIOD = 10**5  # in products of a matrix multiplication


class Tables:
    """The entries of a plan's sequences in one precision, with infinite sums cut after `reach` terms.

    A table has a row for each set of frozen values, or one for all. Expressions run on arrays of the full rank, with
    those rows in front, the index k last and the running index i before it.
    """

    def __init__(self, plan: Plan, solution: Solution, arithmetic: Arithmetic, reach: int) -> None:
        self.steps = {step.name: step for step in plan.steps if isinstance(step, Indexed)}
        self.solution, self.arithmetic, self.reach = solution, arithmetic, reach
        self._largest: dict[Summed, float] = {}
        self.is_cut = False  # whether the reach has mattered
        self._plan, self._tables, self._frozen = plan, dict[PlanSymbol, np.ndarray](), dict[sp.Symbol, np.ndarray]()

    def freeze(self, values: Mapping[sp.Symbol, np.ndarray]) -> None:
        """Give the frozen names these values, one for each row."""
        self._frozen = {name: np.reshape(rows, (-1,) + (1,) * len(AXES)) for name, rows in values.items()}
        for step in self._plan.depending_on(values):
            self._tables.pop(step.name, None)

    def length(self, name: PlanSymbol) -> int | None:
        step = self.steps[name]
        return self.whole_number(step.last) + 1 if isinstance(step, FiniteSystem) else getattr(step, "length", None)

    def whole_number(self, form: sp.Expr) -> int:
        """The value of an expression in the constants."""
        return int(self._index(sp.S(form), {}).item())

    def table(self, name: PlanSymbol, size: int) -> np.ndarray:
        """The first entries; fewer than `size` if the others are 0."""
        step, length = self.steps[name], self.length(name)
        size = max(size if length is None else min(size, length), 0)
        # A law, or the solution of a recursion, that has underflowed stays 0. So a long table grows in stages.
        fades = isinstance(step, Recursion) or (isinstance(step, Sequence) and step.is_law)
        stage = max(2 * self.longest, _LONG * isinstance(step, Recursion))
        known = self._tables.get(name, np.zeros((1, 0), self.arithmetic.dtype))
        while known.shape[1] < size:
            if fades and known.shape[1] >= stage and 0 < trimmed(known).shape[1] <= known.shape[1] - stage // 2:
                break
            known = self._grown(step, known, min(size, max(stage, 4 * known.shape[1])) if fades else size)
        self._tables[name] = known
        return known[:, :size]

    def values(self, term: sp.Expr, first: int, stop: int) -> np.ndarray:
        """A term at k = first, ..., stop - 1."""
        index = np.arange(first, stop)
        stride = 2**10 if term.has(Reduction) else max(len(index), 1)  # a family multiplies the size of every array
        blocks = []
        for block in np.split(index, range(stride, len(index), stride)):
            values = self.evaluate(term, ChainMap({INDEX: full_rank(block)}, self._frozen))
            blocks.append(np.broadcast_to(values.reshape(len(values), -1), (len(values), len(block))))
        return np.concatenate(blocks, 1)

    def evaluate(self, expression: sp.Expr, known: Known) -> np.ndarray:
        """Real values. Only a sum over a family of roots passes through complex ones."""
        function, nodes = parts_of(expression)
        arithmetic = self.solution.arithmetic if expression.has(Reduction) else self.arithmetic
        if arithmetic is REAL and expression.has(sp.factorial, sp.gamma, sp.binomial):
            arithmetic = multiprecision(20)  # these overflow long before the masses underflow
        inputs = {}
        for symbol in function.symbols:
            if symbol in nodes:
                node = nodes[symbol]
                values = {Entry: self._entry, Summed: self._sum, sp.Pow: self._powers}[type(node)](node, known)
            else:
                values = known[symbol] if symbol in known else self.solution[symbol]
            inputs[symbol] = arithmetic.array(full_rank(values))
        return self.real(full_rank(function(arithmetic, inputs)[0]))

    def real(self, values: np.ndarray) -> np.ndarray:
        if self.arithmetic is REAL:
            return (values.astype(complex) if values.dtype == object else values).real.astype(float, copy=False)
        return self.arithmetic.real(self.arithmetic.array(values))

    def afford(self, products: float) -> None:
        afford(products * (1 if self.arithmetic is REAL else _COST_OF_DIGITS))

    @cached_property
    def longest(self) -> int:
        return max(self.reach, *(self.length(name) or 0 for name in self.steps))

    def _grown(self, step: Indexed, known: np.ndarray, size: int) -> np.ndarray:
        afford(entries=size)
        if isinstance(step, FiniteSystem):
            return self.with_noise(solved(self, step))
        if isinstance(step, Recursion):
            forcing, weights = self.values(step.forcing, 0, size), trimmed(self.table(step.weights, size)[0])
            self.afford(forcing.size * len(weights) * (_COST_OF_A_DOT if len(weights) > _LONG // 8 else 1))
            return self.with_noise(renewed(forcing, weights))
        assert isinstance(step, Sequence)
        first = known.shape[1]
        new = self.values(step.term, first, size).copy()
        for place, value in step.listed:
            if first <= place < size:
                number = self.arithmetic.constant(value) if value.is_Rational else self.evaluate(value, {}).item()
                new[:, place - first] += number
        return np.concatenate([np.broadcast_to(known, (len(new), first)), self.with_noise(new)], 1)

    def with_noise(self, values: np.ndarray) -> np.ndarray:
        return self.solution.level._replace(arithmetic=self.arithmetic).with_noise(values)

    def _index(self, form: sp.Expr, known: Known) -> np.ndarray:
        function = kernel(form)
        values = (known[each] if each in known else REAL.array(self.solution[each]) for each in function.symbols)
        return np.rint(np.minimum(full_rank(function(REAL, dict(zip(function.symbols, values)))[0]), 2**60)).astype(int)

    def _powers(self, node: sp.Pow, known: Known) -> np.ndarray:
        """The k-th powers of a family, by running products, which are many times faster than complex powers."""
        base, index = full_rank(self.solution[node.base]), known[INDEX].ravel()
        factors = np.repeat(base, len(index), -1)
        factors[..., :1] = self.solution.arithmetic.power(base, int(node.exp.xreplace({INDEX: sp.Integer(index[0])})))
        return np.cumprod(factors, -1)

    def _entry(self, node: Entry, known: Known) -> np.ndarray:
        return self._at(node.args[0], self._index(node.args[1], known))

    def _at(self, name: PlanSymbol, index: np.ndarray) -> np.ndarray:
        table = self.table(name, index.max(initial=0) + 1)
        rows = np.arange(len(table)).reshape((-1,) + (1,) * len(AXES))
        return looked_up(table, rows, index)

    def _sum(self, node: Summed, known: Known) -> np.ndarray:
        """A sum over a sequence: as a correlation or as window sums if its weights allow, and else term by term."""
        weight, name, first, last = node.args
        low, length, index = np.maximum(self._index(first, known), 0), self.length(name), known[INDEX].ravel()
        if isinstance(weight, Entry) and weight.args[1] == INDEX - RUNNING:
            weights, table = trimmed(self.table(weight.args[0], index[-1] + 1)[0]), self.table(name, index[-1] + 1)
            return self._correlated(weights[::-1], table, len(index), index[0] + 1 - len(weights))
        count = self._index(last, known) - low + 1 if last != sp.oo else self.reach if length is None else length
        count = np.maximum(np.minimum(count, np.inf if length is None else length - low), 0).astype(int)
        self.is_cut |= last == sp.oo and length is None
        stop = int((low + count).max(initial=0, where=count > 0))
        table = trimmed(self.table(name, stop))
        most = int(np.minimum(count, table.shape[1] - low).max(initial=0))
        if isinstance(weight, Entry) and weight.args[1] == RUNNING - first:
            weights = trimmed(self.table(weight.args[0], most)[0])
            return self._correlated(weights, table, len(index), int(low.ravel()[0]))
        if weight == 1 and len(table) == 1:
            return window_sums(table[0], low, np.minimum(count, most))
        return self._penalised(node, low, count, most, known)

    def _correlated(self, weights: np.ndarray, table: np.ndarray, size: int, first: int) -> np.ndarray:
        needed = min(size, max(table.shape[1] - first, 0))
        self.afford(len(table) * needed * len(weights) * _COST_OF_A_DOT)
        sums = fitted(Correlation(weights)(table, needed, first), size)
        return sums.reshape((len(table),) + (1,) * (len(AXES) - 1) + (size,))

    def _penalised(self, node: Summed, low: np.ndarray, count: np.ndarray, most: int, known: Known) -> np.ndarray:
        """A sum whose weights are any expression."""
        weight, name, first, last = node.args
        size = np.broadcast(low, count, *self._frozen.values()).size
        if size * most > _MANY_TERMS and (first - INDEX).is_Integer and last == sp.oo and low.min() > 0:
            terms = sp.Add.make_args(weight.xreplace({RUNNING: RUNNING + INDEX}))
            sums = [self._separated(term, name, low, most, known) for term in terms]
            if all(each is not None for each in sums):
                return sum(sums)  # type: ignore[arg-type,return-value]
        self.afford((_COST_OF_A_TERM if self.arithmetic is REAL else 5) * size * most)
        result, stride, faint = full_rank(0 * low), max(1, _NUMBERS_CHUNK // size), 0.0
        for start in range(0, most, stride):
            steps = np.arange(start, min(start + stride, most))[:, None]
            entries = np.where(steps < count, self._at(name, np.where(steps < count, low + steps, 0)), 0)
            # A penalty is asked for no value where the claim cannot be.
            running = np.where(entries != 0, low + steps, np.nan)
            weights = self.evaluate(weight, ChainMap({RUNNING: running}, known))  # type: ignore[arg-type]
            terms = np.where(entries != 0, weights * entries, 0)
            result = result + terms.sum(-2, keepdims=True)
            faint = abs(terms[np.broadcast_to(abs(entries) < _FAINT, terms.shape)]).max(initial=faint)
        # Masses end by underflow, which must not be what ends the sum.
        largest = self._largest[node] = abs(result.astype(float)).max(initial=self._largest.get(node, 0))
        if not np.isfinite(largest) or (self.arithmetic is REAL and faint > 1e-10 * largest + _FAINT * _TAME):
            raise ModelError(NO_MEAN)
        return result

    def _separated(
        self, term: sp.Expr, name: PlanSymbol, low: np.ndarray, most: int, known: Known
    ) -> np.ndarray | None:
        """The sum as a correlation, if the term is a function of k times one of i - k, and neither is huge."""
        outer, inner = term.as_independent(RUNNING, as_Add=False)
        if inner.has(INDEX, *self._frozen):
            return None
        index, first = known[INDEX].ravel(), int(low.min())
        weights = self.evaluate(inner, {RUNNING: full_rank(first - index[0] + np.arange(most))}).ravel()
        factors = self.evaluate(outer, known)
        if not (abs(weights) < _TAME).all() or not (abs(factors) < _TAME).all():
            return None
        table = trimmed(self.table(name, first + len(index) + most))
        return factors * self._correlated(np.broadcast_to(weights, most), table, len(index), first)


def looked_up(table: np.ndarray, rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The entries, with 0 outside the table."""
    size = table.shape[1]
    return fitted(table, size + 1)[rows if len(table) > 1 else 0, np.where((index >= 0) & (index < size), index, size)]


def afford(products: float = 0, entries: int = 0) -> None:
    """Raises TooLarge if so many products would take too long, or a table with so many entries too much memory."""
    if products + entries * MAX_PRODUCTS // MAX_ENTRIES > MAX_PRODUCTS:
        raise TooLarge(
            f"This needs a table of more than {MAX_ENTRIES:,} entries, or more than {MAX_PRODUCTS:.0e} products. Use a "
            "larger unit of money, a smaller surplus or horizon, or simulate."
        )


@lru_cache(maxsize=1024)
def parts_of(expression: sp.Expr) -> tuple[Kernel, dict[sp.Symbol, sp.Expr]]:
    """The kernel of an expression with a name for each entry, sum and k-th power, and what the names stand for."""
    powers = (node for node in expression.atoms(sp.Pow) if axes_of(node.base) and (node.exp - INDEX).is_Integer)
    names = {node: sp.Dummy() for node in (*expression.atoms(Entry, Summed), *powers)}
    function = Kernel([expression.xreplace(names)])
    return function, {name: node for node, name in names.items() if name in function.symbols}


def iterated(tables: Tables, name: PlanSymbol, periods: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The entries at flat arrays of periods and indices."""
    steps = _needed(tables, name)
    last, top = int(periods.max()), int(index.max())
    moves = {move: _Shift(tables, move, top) for step in steps for move in step.moves}
    rise, fall, depth = (max(getattr(shift, side) for shift in moves.values()) for side in ("rise", "fall", "depth"))
    # An infinite rise is cut at a height that doubles with the reach.
    is_unbounded = any(tables.length(move.up) is None for move in moves)
    height = tables.reach * (1 + math.isqrt(max(last, 0)) // 8) if is_unbounded else math.inf

    def size(period: int) -> int:
        """How many entries of that period can still matter to the last one."""
        return top + 1 + int(min(rise * (last - period), height))

    rows = {step.name: _row(tables, step.first, size(0), depth) for step in steps}
    source = {step.name: _row(tables, step.source, size(0), depth) for step in steps}
    start = max(len(row) for row in (*rows.values(), *source.values()))
    widest = min(size(0), start + fall * last)
    afford(last * _COST_OF_A_PERIOD, entries=widest)
    tables.afford(last * widest * sum(len(shift.correlation.places) for shift in moves.values()) / 2)

    result, order = np.zeros(len(index), tables.arithmetic.dtype), np.argsort(periods, kind="stable")
    bounds = np.searchsorted(periods[order], np.arange(last + 2))
    for period in range(last + 1):
        if period:
            rows = {step.name: _next(step, rows, source[step.name], moves, size(period)) for step in steps}
        if (members := order[bounds[period] : bounds[period + 1]]).size:
            result[members] = looked_up(rows[name][None], members, index[members])
    return result


class _Shift:
    """A move up and then down, as one correlation."""

    def __init__(self, tables: Tables, move: Shift, top: int) -> None:
        lengths = tables.length(move.up), tables.length(move.down)
        tables.is_cut |= None in lengths
        up = trimmed(tables.table(move.up, lengths[0] or tables.reach)[0])
        down = trimmed(tables.table(move.down, lengths[1] or top + len(up) + tables.reach)[0])
        self.rise, self.fall = max(len(up) - 1, 0), max(len(down) - 1, 0)
        net = Correlation(up[::-1])(down[::-1], self.rise + self.fall + 1, -self.rise)
        self.depth = len(down) + 1
        skipped = int(np.argmax(net != 0))
        self.fall -= skipped
        self.correlation = Correlation(trimmed(net[skipped:]))


def _next(
    step: Iteration, rows: dict[PlanSymbol, np.ndarray], source: np.ndarray, moves: dict[Shift, _Shift], size: int
) -> np.ndarray:
    """A step's row one period later, from the `rows` of all steps."""
    parts = [source[:size]]
    for move in step.moves:
        shift, row = moves[move], rows[move.of][step.least :]
        length = max(min(size, step.least + len(row) + shift.fall), 0)
        parts.append(shift.correlation(row, length, -shift.fall - step.least))
    longest = max(map(len, parts))
    return trimmed(reduce(np.add, (fitted(part, longest) for part in parts)))


def _row(tables: Tables, term: object, size: int, depth: int) -> np.ndarray:
    """A constant, or a sequence that is 0 from where no move down leaves the indices."""
    if isinstance(term, Entry):
        return trimmed(tables.table(term.args[0], min(size, depth))[0])
    afford(entries=0 if term == 0 else size)
    return tables.values(term, 0, 0 if term == 0 else size)[0]


def _needed(tables: Tables, name: PlanSymbol) -> list[Iteration]:
    found, pending = dict[PlanSymbol, Iteration](), [name]
    while pending:
        step = tables.steps[pending.pop()]
        assert isinstance(step, Iteration)
        found[step.name] = step
        pending += [move.of for move in step.moves if move.of not in found]
    return list(found.values())
