"""Sequences with rational generating functions, in the exact arithmetic of any field."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import zip_longest
from math import comb
from typing import Any

from .integer_sums import antidifference

Number = Any  # an element of the field


@dataclass(frozen=True)
class Progression:
    """For k >= 0: head[k], plus the sum over the tail's ratios of ratio**k times a polynomial in k.

    >>> from fractions import Fraction
    >>> halves = Progression(Fraction(0), tail={Fraction(1, 2): [Fraction(1)]})
    >>> halves.convolved(halves).at(3), halves.correlated(halves).at(0)
    (Fraction(1, 2), Fraction(4, 3))
    """

    zero: Number
    head: Mapping[int, Number] = field(default_factory=dict)
    tail: Mapping[Number, list[Number]] = field(default_factory=dict)  # coefficients from the constant up

    def at(self, k: int) -> Number:
        return self.head.get(k, self.zero) + self._tail_at(k) if k >= 0 else self.zero

    def plus(self, others: Iterable["Progression"]) -> "Progression":
        head, tail = dict(self.head), dict(self.tail)
        for other in others:
            for k, value in other.head.items():
                head[k] = head[k] + value if k in head else value
            for ratio, added in other.tail.items():
                tail[ratio] = [a + b for a, b in zip_longest(tail.get(ratio, ()), added, fillvalue=self.zero)]
        return Progression(self.zero, {k: value for k, value in head.items() if value}, tail)

    def times(self, factor: Number) -> "Progression":
        tail = {ratio: [factor * each for each in polynomial] for ratio, polynomial in self.tail.items()}
        return Progression(self.zero, {k: factor * value for k, value in self.head.items()}, tail)

    def shifted(self, by: int) -> "Progression":
        """Its entry k is this one's entry k + by."""
        head = {k - by: value for k, value in self.head.items() if k >= by}
        head |= {k: -self._tail_at(k + by) for k in range(-by if self.tail else 0)}
        tail = {
            ratio: [
                ratio**by
                * sum(
                    (each * (comb(n, order) * by ** (n - order)) for n, each in enumerate(old) if n >= order), self.zero
                )
                for order in range(len(old))
            ]
            for ratio, old in self.tail.items()
        }
        return Progression(self.zero, head, tail)

    def correlated(self, weights: "Progression") -> "Progression":
        """The sum over i of weights(i) * self(k + i), for weights whose polynomials are constants."""
        parts = [self.shifted(place).times(weight) for place, weight in weights.head.items()]
        for own, (weight,) in weights.tail.items():
            tail = {ratio: [-each for each in antidifference(old, ratio * own)] for ratio, old in self.tail.items()}
            parts.append(Progression(self.zero, self._summed_head(own), tail).times(weight))
        return Progression(self.zero).plus(parts)

    def convolved(self, weights: "Progression") -> "Progression":
        """The sum over i <= k of weights(i) * self(k - i), for weights whose polynomials are constants."""
        parts = [self.shifted(-place).times(weight) for place, weight in weights.head.items()]
        for own, (weight,) in weights.tail.items():
            # Each entry of the head starts a geometric sequence, which is continued backwards and taken off again.
            sums = self._summed_head(1 / own)
            head = {k: self.head.get(k, self.zero) - value for k, value in sums.items()}
            terms = [Progression(self.zero, head, {own: [sums.get(0, self.zero)]})]
            for ratio, old in self.tail.items():
                primitive = antidifference(old, ratio / own)
                terms += [
                    Progression(self.zero, tail=tail)
                    for tail in ({ratio: primitive}, {ratio: old}, {own: [-primitive[0]]})
                ]
            parts.append(Progression(self.zero).plus(terms).times(weight))
        return Progression(self.zero).plus(parts)

    def _summed_head(self, ratio: Number) -> dict[int, Number]:
        """For each k, the sum over i of ratio**i * head[k + i]."""
        sums: dict[int, Number] = {}
        for k in range(max(self.head, default=-1), -1, -1):
            sums[k] = self.head.get(k, self.zero) + ratio * sums.get(k + 1, self.zero)
        return sums

    def _tail_at(self, k: int) -> Number:
        terms = (ratio**k * each * k**n for ratio, old in self.tail.items() for n, each in enumerate(old))
        return sum(terms, self.zero)
