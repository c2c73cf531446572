"""The argument that the papers on the FGM copula and on Erlang(2) waits have in common.

In both, the joint density of wait and claim has two terms, with claim parts f_1 and f_2, and Lundberg's equation is
h_1(s) = b_1(s) f^_1(s) + b_2(s) f^_2(s) for polynomials h_1, b_1 and b_2. Equation numbers here are the FGM paper's.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

import ruinsym as rs
from paper_checks.calculus import Exponentials, Function, Values, gaps, total
from paper_checks.common import Formula, Model, penalised, terms
from paper_checks.figures import Figure
from paper_checks.framework import Comparisons, Number, numbers

Pair = tuple[Exponentials, Exponentials]


class TwoTerms(ABC):
    """A paper's formulas for one model, fed with our roots."""

    model: Model
    delta: float
    parts: Pair

    @abstractmethod
    def h1(self, s: Values) -> Values: ...

    @abstractmethod
    def b(self, s: Values) -> tuple[Values, Values]: ...

    @cached_property
    def rho(self) -> np.ndarray:
        return self.model.lundberg_roots(delta=self.delta).right

    @cached_property
    def R(self) -> np.ndarray:
        return -self.model.lundberg_roots(delta=self.delta).left

    @cached_property
    def m_tau(self) -> Formula:
        return self.model.ruin_time_transform(self.delta)

    @property
    def gammas(self) -> Pair:
        """(17), for the common penalty."""
        return penalised(self.parts[0]), penalised(self.parts[1])

    def combined(self, pair: Pair, s: Values) -> Values:
        """h_2 of (26) for the claim parts, and beta_1 of (27) for the gammas."""
        return sum(b * part.hat(s) for b, part in zip(self.b(s), pair))

    def lundberg(self, s: Values) -> Values:
        return self.h1(s) - self.combined(self.parts, s)

    def pi(self, s: np.ndarray) -> np.ndarray:
        """The product of rho_j - s."""
        return np.prod(self.rho - s[:, None], axis=1)

    def beta2(self, gammas: Pair, s: np.ndarray) -> np.ndarray:
        """The polynomial that cancels beta_1 at the roots, by Lagrange's formula."""
        return -self.pi(s) * (self.combined(gammas, self.rho) / gaps(-self.rho) / (self.rho - s[:, None])).sum(axis=1)

    def transform(self, gammas: Pair, s: np.ndarray) -> np.ndarray:
        """Theorem 1."""
        return (self.combined(gammas, s) + self.beta2(gammas, s)) / self.lundberg(s)

    def T_hat(self, transform: Function, s: np.ndarray) -> np.ndarray:
        """(38): the transform of T_rho_1 ... T_rho_N g, from that of g."""
        at_roots = (transform(self.rho) / gaps(self.rho) / (s[:, None] - self.rho)).sum(axis=1)
        return transform(s) / self.pi(s) - (-1) ** len(self.rho) * at_roots

    @cached_property
    def b_ij(self) -> np.ndarray:
        """(32)."""
        return np.array(self.b(self.rho)) / gaps(-self.rho)

    def T(self, pair: Pair) -> Exponentials:
        """(51): the defective ladder-height density for the claim parts, and the forcing term for the gammas."""
        return total(b * part.T(rho) for row, part in zip(self.b_ij, pair) for b, rho in zip(row, self.rho))

    def two_weights(self, a: float, b: float) -> np.ndarray:
        """The coefficients in m_tau for claim parts of rates a and b. Both papers print minus the second."""
        return self.R[::-1] / (self.R[::-1] - self.R) * (1 - self.R * (a + b) / (a * b) + self.R**2 / (a * b))


def constants(table: dict[str, list[Figure]], name: str, formula: Callable[[float], Formula]) -> Comparisons:
    """The printed coefficients C_j and decay rates R_j, for each value of the parameter with this name."""
    for value, row in table.items():
        ours = terms(formula(float(value)))
        labels = [f"{name} = {value}: {letter}_{j + 1}" for j in range(len(ours)) for letter in "CR"]
        yield from numbers(labels, row, [number for term in ours for number in (term.coefficient, term.decay)])


def table_1(table: dict[str, list[Figure]], name: str, erlang: Model, poisson: Model) -> Comparisons:
    """Both ruin probabilities, derived once with the parameter free and then evaluated on the table's rows."""
    values, surpluses = np.array([label.split() for label in table], dtype=float).T
    for column, (symbol, model) in enumerate({"psi": erlang, "psi_P": poisson}.items()):
        ours = model.ruin_probability().lambdify(rs.u, *model.parameters)(surpluses, values)
        for row, value, u, number in zip(table.values(), values, surpluses, ours, strict=True):
            yield Number(f"{name} = {value:g}: {symbol}({u:g})", row[column], float(number))
