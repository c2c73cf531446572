"""Seeded random models of every continuous-time family, for the stress run and the property tests."""

import random
from fractions import Fraction

import sympy as sp

import ruinsym as rs

FAMILIES = ("poisson", "renewal", "copula", "mixed by wait", "threshold", "modulated", "semi-Markov", "delayed", "dual")


class Draws:
    """Rates within one model differ by up to `spread` orders of magnitude, and its units by up to `units`."""

    def __init__(self, seed: int, spread: float = 0.7, units: float = 0) -> None:
        self.random, self.spread = random.Random(seed), spread
        self.money, self.time = (Fraction(10) ** round(self.random.uniform(-units, units) / 2) for _ in range(2))

    def number(self, spread: float | None = None) -> Fraction:
        """Two significant digits, near 1 on a logarithmic scale."""
        half = (self.spread if spread is None else spread) / 2
        return Fraction(f"{10 ** self.random.uniform(-half, half):.1e}")

    def law(self, unit: Fraction) -> object:
        rate, other = self.number() / unit, self.number() / unit
        weight = Fraction(self.random.randint(1, 9), 10)
        return self.random.choice(
            [
                lambda: rs.Exponential(rate=rate),
                lambda: rs.Erlang(self.random.randint(2, 3), rate=2 * rate),
                lambda: rs.GeneralizedErlang([2 * rate, 2 * other]),
                lambda: rs.Mixture([(weight, rs.Exponential(rate=rate)), (1 - weight, rs.Erlang(2, rate=other))]),
                lambda: rs.PhaseType([weight, 1 - weight], [[-2 * rate, rate], [other, -3 * other]]),
            ]
        )()

    def volatility(self, chance: float) -> object:
        return sp.Rational(self.number()) * self.money / sp.sqrt(self.time) / 2 if self.random.random() < chance else 0

    def model(self, family: str, loading: Fraction | None = None, volatile: float = 0.3) -> object:
        """A model with a start, priced near that loading. `volatile` is the chance of a volatility in each state."""
        loading = self.number() / 3 if loading is None else loading
        if family == "dual":
            inner = self.random.choice(FAMILIES[:7])
            return self._priced(inner, 1 / (1 + loading), volatile).dual()
        if family == "delayed":
            model = self._priced(self.random.choice(FAMILIES[1:5]), 1 + loading, volatile)
            return self.random.choice(
                [
                    lambda: model.delayed(elapsed=self.time * self.number(1)),
                    lambda: model.delayed(first_wait=self.law(self.time), first_claim=self.law(self.money)),
                    model.stationary,
                ]
            )()
        return self._priced(family, 1 + loading, volatile)

    def _priced(self, family: str, ratio: Fraction, volatile: float) -> object:
        premium = sp.Symbol("premium")
        model = self._unpriced(family, premium, volatile)
        fair = 1 / (1 + model.loading.subs(premium, 1))
        priced = model.subs(premium, ratio * (fair if fair.is_Rational else sp.Rational(f"{float(fair):.12e}")))
        return priced.starting_in(self.random.choice(priced.states))

    def _unpriced(self, family: str, premium: sp.Symbol, volatile: float) -> object:
        rate, theta = self.number() / self.time, Fraction(self.random.randint(-10, 10), 10)
        waits, claims = self.law(self.time), self.law(self.money)
        common = {"premium": premium, "volatility": self.volatility(volatile)}

        def regime(**laws: object) -> rs.Regime:
            own = {"premium": premium * self.number(0.5), "volatility": self.volatility(volatile)}
            return rs.Regime(rate=self.number() / self.time, **own, **laws)

        if family == "poisson":
            return rs.CramerLundberg(rate=rate, claims=claims, **common)
        if family == "renewal":
            return rs.SparreAndersen(waits=waits, claims=claims, **common)
        if family == "copula":
            waits = rs.Erlang(self.random.randint(1, 2), rate=rate)
            return rs.SparreAndersen(waits=waits, claims=claims, dependence=rs.FGM(theta), **common)
        if family == "mixed by wait":
            weight = sp.exp(-sp.Rational(rate) * rs.t)
            claims = rs.Mixture([(weight, claims), (1 - weight, rs.Exponential(rate=self.number() / self.money))])
            return rs.SparreAndersen(waits=rs.Erlang(2, rate=self.number() / self.time), claims=claims, **common)
        if family == "threshold":
            threshold = rs.Exponential(rate=self.number() / self.money)
            return rs.ThresholdModel(claims=claims, threshold=threshold, above=regime(), below=regime())
        if family == "modulated":
            size = self.random.randint(2, 3)
            rows = [[self.number() / self.time * (i != j) for j in range(size)] for i in range(size)]
            generator = [[rate - sum(row) * (i == j) for j, rate in enumerate(row)] for i, row in enumerate(rows)]
            regimes = {name: regime(claims=self.law(self.money)) for name in "abc"[:size]}
            return rs.MarkovModulated(generator=generator, regimes=regimes)
        quick = rs.Exponential(rate=rate).pdf(rs.t)
        small = rs.Exponential(rate=self.number() / self.money).pdf()
        slow = rs.Erlang(2, rate=self.number() / self.time).pdf(rs.t)
        large = rs.Erlang(2, rate=self.number() / self.money).pdf()
        steps = {("a", "a"): quick * small / 4, ("a", "b"): 3 * slow * large / 4, ("b", "a"): quick * large}
        return rs.SemiMarkov(steps=steps, **common)
