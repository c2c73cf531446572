"""Random models in discrete time, and questions about them."""

import math
from collections.abc import Callable
from fractions import Fraction

from ..references.discrete import Walk
from ..references.estimate import Estimate
from ..references.laws import geometric
from ..references.penalties import Penalty, Points, Power, Window
from . import laws
from .case import CLOSED_FORM, Case
from .laws import Drawn
from .source import Source, rounded, written

ONE = Fraction(1)


def _declared(chance: Fraction, claims: Drawn, paying: Fraction, premiums: Drawn, at_zero: bool) -> tuple[str, Walk]:
    text = f"CompoundBinomial(claim_probability={written(chance)}, claims={claims.text}, premium={premiums.text}"
    text += f", premium_probability={written(paying)}" * (paying != 1) + ", ruin_at_zero=True" * at_zero
    return f"{text})", Walk(chance, claims.law, paying, premiums.law, at_zero)


def _capital(source: Source, model: str, ruin: Callable[[int], Estimate], argument: str = "") -> Case:
    probability = source.pick(0.05, 0.01, 0.005)

    def least(found: list[float]) -> list[Estimate]:
        """The engine's capital if it is the least that is enough, and else its neighbour on the right side."""
        u = max(round(found[0]), 0) if math.isfinite(found[0]) else 0
        at, before = ruin(u), ruin(u - 1) if u else Estimate(2.0, 0.0)
        is_tie = any(abs(value - probability) <= error for value, error in (at, before))
        return [Estimate(u + (at.value > probability) - (before.value <= probability), float(is_tie))]

    quantity = "capital with a horizon" if argument else "capital"
    return Case(quantity, f"{model}.required_capital({probability}{argument})", CLOSED_FORM, least)


def _game(source: Source) -> Case:
    """It loses one unit at a time, and has a rare large prize."""
    prize = int(source.between(20, 6000, 3))
    rare = rounded(source.between(0.55, 1) / prize)
    premiums = laws.atoms({Fraction(0): Fraction(3, 4), Fraction(2): Fraction(1, 4) - rare, Fraction(prize): rare}, ONE)
    model, walk = _declared(ONE, laws.atoms({ONE: ONE}, ONE), ONE, premiums, source.chance(0.5))
    if source.chance(0.5):
        return _capital(source, model, walk.skip_free)
    u = int(source.between(1, 30 * prize))
    return Case("probability", f"{model}.ruin_probability()({u})", CLOSED_FORM, lambda _: [walk.skip_free(u)])


def _model(source: Source) -> tuple[str, Walk]:
    claims, form = laws.whole_numbers(source, ONE), source.whole(0, 3)
    while claims.law.mean > 12 or claims.law.mean < 2:
        claims = laws.whole_numbers(source, ONE)
    premiums = laws.atoms({Fraction(1 if form < 2 else source.whole(2, 4)): ONE}, ONE)
    if form == 3:
        p = source.between(0.4, 0.8, 1)
        premiums = source.pick(laws.few_atoms(source, ONE), Drawn(f"Geometric(p={written(p)})", geometric(p)))
    paying = source.pick(ONE, ONE, Fraction(source.whole(5, 9), 10))
    chance = rounded(paying * premiums.law.mean / claims.law.mean / (1 + source.between(0.12, 1.5)))
    return _declared(min(chance, Fraction(9, 10)), claims, paying, premiums, source.chance(0.25))


def draw(source: Source) -> Case:
    if source.chance(0.08):
        return _game(source)
    model, walk = _model(source)
    u = source.pick(0, source.whole(1, 5), source.whole(1, 30), int(source.between(40, 400)))
    periods = source.pick(1, source.whole(2, 10), source.whole(10, 40), int(source.between(40, 300)))
    discount, x, y = source.pick(ONE, 1 - source.between(0.001, 0.3, 1)), source.whole(1, 6), source.whole(1, 4)
    factor, at_x, at_y = written(discount), Points((Fraction(x),)), Points((Fraction(y),))

    def case(quantity: str, call: str, reference: Callable[[], Estimate], rest: str = "") -> Case:
        return Case(quantity, f"{model}.{call}({u}{rest})", CLOSED_FORM, lambda _: [reference()])

    def penalised(quantity: str, call: str, penalty: Penalty, rest: str = "") -> Case:
        return case(quantity, call, lambda: walk.gerber_shiu(u, penalty, discount), rest)

    horizon = case("horizon", f"ruin_probability(horizon={periods})", lambda: walk.horizon(u, periods))
    probability = case("probability", "ruin_probability()", lambda: walk.gerber_shiu(u))
    return source.pick(
        *[horizon, probability] * 2,
        penalised("transform", f"ruin_time_transform({factor})", Penalty()),
        penalised("penalty", f"gerber_shiu(x*y, {factor})", Penalty(Power(1), Power(1))),
        penalised("penalty", f"gerber_shiu(y**2*exp(-y/2), {factor})", Penalty(y=Power(2, Fraction(1, 2)))),
        penalised("law at ruin", f"deficit_density({factor})", Penalty(y=at_y), f", {y}"),
        penalised("law at ruin", f"joint_density({factor})", Penalty(at_x, at_y), f", {x}, {y}"),
        penalised("law at ruin", f"surplus_cdf({factor})", Penalty(Window(-ONE, Fraction(x))), f", {x}"),
        case("moment", "ruin_time_moment()", lambda: walk.gerber_shiu(u, order=1)),
        case("ruin-time density", "ruin_time_density()", lambda: walk.horizon(u, periods, True), f", {periods}"),
        _capital(source, model, walk.gerber_shiu),
        _capital(source, model, lambda at: walk.horizon(at, periods), f", horizon={periods}"),
    )
