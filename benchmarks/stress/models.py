"""Random models in continuous time, each as text for the engine and as a chain of phases for the references."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..references import chain as chains
from ..references.chain import Chain, Claim, Step
from . import laws
from .laws import Drawn, listed
from .source import Source, rounded, written


@dataclass(frozen=True)
class Model:
    text: str
    chain: Chain | None
    """None where the waits have no phases, or very many."""
    claims: tuple[Drawn, ...]
    loading: Fraction
    mean_wait: Fraction
    waits: Drawn | None = None
    """Only where the model is an ordinary renewal model with independent claims and no volatility."""
    premium: Fraction | None = None
    """Only with `waits`."""

    @property
    def is_rational(self) -> bool:
        return all(claims.is_rational for claims in self.claims)

    @property
    def mean_claim(self) -> Fraction:
        return max(claims.law.mean for claims in self.claims)

    def varied(self, call: str, chain: Chain, **changes: object) -> "Model":
        return replace(self, **{"text": f"{self.text}.{call}", "chain": chain, "waits": None, **changes})


class Models:
    """Draws one model. It has one kind of claims, and where that is rational its rates can be far apart."""

    def __init__(self, source: Source, wide: bool = True) -> None:
        self.source, self.kind, self.volatile, self.is_dual = source, source.weighted(laws.KINDS), 0.12, False
        self.has_states = False
        """With several states or a delay, high Erlang orders would pass the engine's stated limit on roots."""
        self.loading = source.between(0.03, 1.5, 1) if source.chance(0.93) else -source.between(0.05, 0.4, 1)
        if self.kind is laws.rational and wide and source.chance(0.6):
            source.spread, self.volatile = source.pick(1, 2, 2, 3, 3, 4, 6, 12), 0.3
            extreme = source.between(1e-10, 100), -1 / (2 + source.between(1e-3, 1e3)), Fraction(0)
            self.loading = source.pick(self.loading, self.loading, *extreme)

    def _claims(self, kind: Callable | None = None) -> Drawn:
        while True:
            claims = laws.of_kind(kind or self.kind, self.source, self.source.money)
            if not (self.has_states and claims.is_rational and (claims.shape or 0) > 50):
                return claims

    def _waits(self) -> Drawn:
        return laws.of_kind(laws.rational, self.source, self.source.time)

    def _premiums(self, fair: list[Fraction]) -> list[Fraction]:
        """Round numbers near the loading, or exact ones where the loading is too small for that."""
        ratio = 1 / (1 + self.loading) if self.is_dual else 1 + self.loading
        digits = 2 if abs(self.loading) >= Fraction(1, 10) else 3
        return [rounded(c * ratio, digits) if abs(self.loading) > Fraction(1, 50) else c * ratio for c in fair]

    def _volatility(self, premium: Fraction, claims: Drawn) -> Fraction:
        if not self.source.chance(self.volatile):
            return Fraction(0)
        return rounded(float(abs(premium) * claims.law.mean) ** 0.5 * self.source.near_one() * 0.8)

    def _model(self, text: str, chain: Chain, *claims: Drawn, **more: object) -> Model:
        rate = chain.long_run() @ sum(law.moment(0) * rates for law, rates, _ in chain.claims)
        return Model(text, chain, claims, chain.loading(), 1 / rate, **more)

    def _one_premium(self, head: str, chain: Chain, *claims: Drawn, waits: Drawn | None = None) -> Model:
        fair = 1 / (1 + chain.loading())
        (premium,) = self._premiums([fair])
        price, volatility = f"premium={self.source.premium(premium)}", self._volatility(premium, claims[0])
        if not self.is_dual and "SemiMarkov" not in head and self.source.chance(0.3):
            premium, price = fair * (1 + self.loading), f"loading={written(self.loading)}"
        text, chain = f"{head}, {price}{self.source.volatility(volatility)})", chain.priced(premium, volatility)
        return self._model(text, chain, *claims, waits=None if volatility else waits, premium=premium)

    def _regimes(self, chain: Chain, states: list[int], claims: list[Drawn]) -> tuple[Chain, list[str]]:
        """The priced chain, and the premium and volatility of each state as text."""
        source, is_common = self.source, self.source.chance(0.4 if self.kind is laws.rational else 0.7)
        shares = [Fraction(1) if is_common else source.between(0.6, 1.7) for _ in claims]
        if self.kind is laws.rational and not self.is_dual and source.chance(0.12):
            paying = [-shares[0] / 4, *shares[1:]]
            shares = paying if chain.priced([paying[i] for i in states]).loading() > -1 else shares
        fair = 1 / (1 + chain.priced([shares[i] for i in states]).loading())
        premiums = self._premiums([fair * share for share in shares])
        volatilities = [self._volatility(premium, law) for premium, law in zip(premiums, claims)]
        texts = [f"premium={source.premium(c)}{source.volatility(v)}" for c, v in zip(premiums, volatilities)]
        return chain.priced([premiums[i] for i in states], [volatilities[i] for i in states]), texts

    def poisson(self) -> Model:
        source, claims = self.source, self._claims()
        rate = source.pick(Fraction(1), source.near_one(), source.between(0.1, 30))
        head = f"CramerLundberg(rate={source.rate(rate)}, claims={claims.text}"
        waits = laws.gamma(1, 1 / rate, source.time)
        return self._one_premium(head, chains.poisson(rate, claims.law), claims, waits=waits)

    def renewal(self) -> Model:
        waits, claims = self._waits(), self._claims()
        if claims.is_rational and claims.kind == "peaked" and claims.shape <= 50:
            waits, self.volatile = laws.gamma(self.source.pick(10, 30, 50), Fraction(1), self.source.time), 0
        head = f"SparreAndersen(waits={waits.text}, claims={claims.text}"
        return self._one_premium(head, chains.renewal(waits.law, claims.law), claims, waits=waits)

    def any_waits(self) -> Model:
        """Fixed, nearly regular and other waits, with rational claims."""
        source = self.source
        source.spread, loading = 0.7, source.between(0.05, 1, 1)
        kinds = {laws.constant: 5, laws.few_atoms: 2, laws.peaked: 8, laws.smooth: 3, laws.heavy: 2}
        waits = laws.of_kind(source.weighted({**kinds, laws.bounded: 2, laws.shifted: 2}), source, source.time)
        if source.chance(0.06):
            waits = laws.gamma(source.between(0.01, 0.2, 1), Fraction(1), source.time)
        claims = self._claims(source.pick(laws.exponential, laws.exponential, laws.rational))
        if source.chance(0.05):
            claims = laws.gamma(source.whole(0, 5) + Fraction(1, 2), source.near_one(), source.money)
        premium = rounded((1 + loading) * claims.law.mean / waits.law.mean, 3)
        text = f"SparreAndersen(waits={waits.text}, claims={claims.text}, premium={source.premium(premium)})"
        return Model(text, None, (claims,), loading, waits.law.mean, waits, premium)

    def copula(self) -> Model:
        source, theta = self.source, Fraction(self.source.whole(-10, 10), 10)
        has_atoms = self.kind in (laws.lattice, laws.sample, laws.partly_atomic)
        claims = self._claims(laws.erlang if self.kind is laws.rational else laws.bounded if has_atoms else self.kind)
        waits = (laws.erlang if self.kind is laws.rational else laws.exponential)(source, source.time)
        head = f"SparreAndersen(waits={waits.text}, claims={claims.text}, dependence=FGM({written(theta)})"
        law = replace(claims.law, phases=None) if claims.kind == "peaked" else claims.law
        return self._one_premium(head, chains.fgm(waits.law, law, theta), claims)

    def mixed_by_wait(self) -> Model:
        source, rate = self.source, self.source.near_one()
        waits, early, late = laws.erlang(source, source.time), self._claims(), self._other_claims()
        weight = f"exp(-{source.rate(rate)}*t)"
        mixture = f"Mixture([({weight}, {early.text}), (1 - {weight}, {late.text})])"
        chain = chains.mixed_by_wait(waits.law, rate, early.law, late.law)
        return self._one_premium(f"SparreAndersen(waits={waits.text}, claims={mixture}", chain, early, late)

    def _other_claims(self) -> Drawn:
        return self._claims(laws.few_atoms if self.kind is laws.lattice else laws.erlang)

    def threshold(self) -> Model:
        self.has_states = True
        source, claims = self.source, self._claims()
        level = rounded(claims.law.mean * source.near_one())
        threshold, parts = laws.gamma(1, level, source.money), claims.law.split(1 / level)
        if not claims.is_rational and source.chance(0.3):
            level = rounded(claims.law.mean, 1)
            sides = claims.law.cut(level)
            if min(side.moment(0) for side in sides) > 0.01:
                threshold, parts = laws.atoms({level: Fraction(1)}, source.money), sides
        waits, start = [laws.erlang(source, source.time) for _ in range(2)], source.whole(0, 1)
        steps = [Step(state, Fraction(1), wait.law, list(zip(parts, (0, 1)))) for state, wait in enumerate(waits)]
        chain, prices = self._regimes(*chains.semi_markov(steps, start), [claims] * 2)
        names = ("below", "above")
        regimes = ", ".join(f"{name}=Regime(waits={w.text}, {price})" for name, w, price in zip(names, waits, prices))
        text = f"ThresholdModel(claims={claims.text}, threshold={threshold.text}, {regimes})"
        return self._model(f"{text}.starting_in({names[start]!r})", chain, claims)

    def modulated(self) -> Model:
        self.has_states = True
        source, size = self.source, self.source.whole(2, 3)
        claims = [self._claims(), *(self._other_claims() for _ in range(size - 1))]
        moves = np.array([[source.near_one() * (i != j) for j in range(size)] for i in range(size)])
        if self.kind is laws.rational and source.spread < 1 and not self.is_dual and source.chance(0.4):
            size, self.volatile = source.pick(6, 10, 15, 20, 25, 30, 40), 0
            claims = [self._claims(laws.exponential) for _ in range(size)]
            moves = np.roll(np.diag([source.near_one() for _ in range(size)]), 1, axis=1)
        generator, rates = moves - np.diag(moves.sum(axis=1)), [source.near_one() for _ in range(size)]
        start = source.whole(0, size - 1)
        chain = chains.modulated(generator, rates, [drawn.law for drawn in claims], start)
        chain, prices = self._regimes(chain, list(range(size)), claims)
        regimes = ", ".join(
            f"{i}: Regime(rate={source.rate(rates[i])}, claims={claims[i].text}, {prices[i]})" for i in range(size)
        )
        rows = ", ".join(listed(row / source.time) for row in generator)
        text = f"MarkovModulated(generator=[{rows}], regimes={{{regimes}}}).starting_in({start})"
        return self._model(text, chain, *claims)

    def semi_markov(self) -> Model:
        self.has_states = True
        source, steps, texts, all_claims = self.source, [], [], []
        for (state, then), weight in zip([(0, 0), (0, 1), (1, 0)], [*source.weights(2), Fraction(1)]):
            wait = laws.erlang(source, source.time)
            if self.kind is laws.lattice:
                claims = self._claims(laws.constant)
                density = f"DiracDelta(x - {source.amount(claims.law.span)})"
            else:
                claims = self._claims(self.kind if state and self.kind in (laws.heavy, laws.peaked) else laws.erlang)
                density = f"{claims.text}.pdf(x)"
            steps.append(Step(state, weight, wait.law, [(claims.law, then)]))
            texts.append(
                f"({state}, {then}): Rational({weight.numerator}, {weight.denominator})*{wait.text}.pdf(t)*{density}"
            )
            all_claims.append(claims)
        start = source.whole(0, 1)
        chain, _ = chains.semi_markov(steps, start)
        model = self._one_premium(f"SemiMarkov(steps={{{', '.join(texts)}}}", chain, *all_claims[::-1])
        return model.varied(f"starting_in({start})", model.chain)

    def delayed(self) -> Model:
        self.has_states = True
        source, form = self.source, self.source.whole(0, 2)
        model = source.pick(self.renewal, self.renewal, self.copula, self.mixed_by_wait)()
        if form == 0:
            return model.varied("stationary()", model.chain.stationary())
        if form == 1:
            elapsed = rounded(model.mean_wait * source.between(0.3, 3))
            return model.varied(f"delayed(elapsed={source.duration(elapsed)})", model.chain.after(elapsed))
        wait = self._waits() if self.kind is laws.rational else laws.exponential(source, source.time)
        claim = self._other_claims()
        call = f"delayed(first_wait={wait.text}, first_claim={claim.text})"
        return model.varied(call, model.chain.delayed(wait.law, claim.law), claims=(*model.claims, claim))

    def _any(self) -> Model:
        others = self.renewal, self.copula, self.mixed_by_wait, self.threshold, self.modulated, self.semi_markov
        return self.source.pick(*[self.poisson] * 6, self.renewal, *others)()

    def dual(self) -> Model:
        self.is_dual = True
        model = self._any()
        return model.varied("dual()", replace(model.chain, dual=True), loading=-model.loading)

    def volatility(self) -> Model:
        self.volatile = 1
        return self._any()

    def _reinsured(self, model: Model, cover: str, kept: Callable, claims: tuple[Drawn, ...]) -> Model:
        gross, shares = model.chain, model.chain.long_run()
        net = replace(gross, claims=tuple(Claim(kept(law), rates, then) for law, rates, then in gross.claims))
        expected, retained = (sum(shares @ rates * law.mean for law, rates, _ in c.claims) for c in (gross, net))
        loading = rounded(max(model.loading, Fraction(1, 20)) * self.source.between(1, 1.4))
        net = replace(net, premiums=gross.premiums - (1 + loading) * (expected - retained))
        call = f"reinsured({cover}, loading={written(loading)})"
        changes = {"claims": claims, "loading": net.loading(), "waits": model.waits, "premium": net.premiums[0]}
        return model.varied(call, net, **changes)

    def quota_share(self) -> Model:
        model, share = self._any(), Fraction(self.source.whole(5, 9), 10)
        claims = tuple(replace(drawn, law=drawn.law.scaled(share)) for drawn in model.claims)
        return self._reinsured(model, f"share={written(share)}", lambda law: law.scaled(share), claims)

    def excess_of_loss(self) -> Model:
        self.loading, self.volatile = self.source.between(0.1, 0.5, 1), 0.05
        model = self.source.pick(*[self.poisson] * 6, self.renewal, self.copula)()
        if model.chain.size > 6:
            model = self.poisson()
        cap = rounded(model.mean_claim * self.source.between(0.6, 4), 1)
        claims = tuple(
            Drawn(drawn.text, drawn.law.capped(cap), drawn.kind.replace("heavy", "capped")) for drawn in model.claims
        )
        return self._reinsured(model, f"retention={self.source.amount(cap)}", lambda law: law.capped(cap), claims)


FAMILIES: dict[str, Callable[[Source], Model]] = {
    "Poisson": lambda source: Models(source).poisson(),
    "renewal": lambda source: Models(source).renewal(),
    "any waits": lambda source: Models(source).any_waits(),
    "copula": lambda source: Models(source).copula(),
    "mixed by wait": lambda source: Models(source).mixed_by_wait(),
    "threshold": lambda source: Models(source).threshold(),
    "Markov-modulated": lambda source: Models(source).modulated(),
    "semi-Markov": lambda source: Models(source).semi_markov(),
    "delayed": lambda source: Models(source).delayed(),
    "dual": lambda source: Models(source).dual(),
    "volatility": lambda source: Models(source).volatility(),
    "quota share": lambda source: Models(source).quota_share(),
    "excess of loss": lambda source: Models(source, wide=False).excess_of_loss(),
}
