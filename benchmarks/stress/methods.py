"""Which reference answers a question about a model."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial

from ..references import euler, fluid, lattice, renewal, seal, stages, volterra
from ..references.chain import Chain
from ..references.estimate import Estimate, OutOfReach, refined
from ..references.laws import common_span
from ..references.penalties import RUIN, Penalty
from .models import Model

Curve = Callable[[Fraction], Estimate]
"""A function of the surplus."""
Horizon = Callable[[Fraction, Fraction], Estimate]
"""A function of the surplus and the time."""


def has_few_phases(chain: Chain | None) -> bool:
    """Whether its matrices are small enough for decimals."""
    if chain is None or not all(law.phases for law, _, _ in chain.claims):
        return False
    return chain.size <= 9 and max(len(law.phases.start) for law, _, _ in chain.claims) <= 8


def has_many_states(chain: Chain | None) -> bool:
    """Whether it is left to floats, and so to penalties in y."""
    return chain is not None and chain.size > 9


def ultimate(model: Model, penalty: Penalty = RUIN, delta: Fraction = Fraction(0), order: int = 0) -> Curve:
    chain = model.chain
    if chain is None:
        laws = model.waits.law, model.claims[0].law
        return lambda u: renewal.gerber_shiu(*laws, model.premium, u, penalty, delta, order)
    if has_few_phases(chain):
        return fluid.solution(chain, penalty, delta, order)
    if has_many_states(chain):
        return lambda u: fluid.in_floats(chain, u, penalty, delta)
    if chain.dual:
        return lambda u: volterra.dual(chain, u, delta)
    return lambda u: volterra.gerber_shiu(chain, u, penalty, delta, order, 1e-10 if model.is_rational else 1e-8)


def _inverted_fluid(chain: Chain, u: Fraction, t: Fraction, density: bool) -> Estimate:
    lead = u / chain.premiums[0] if chain.dual and not chain.volatilities.any() else 0
    if t <= lead or (u == 0 and chain.start @ (chain.dual | (chain.volatilities != 0)) == 1):
        return Estimate(float(u == 0 and not density), 1e-300)
    transform = fluid.transform(chain, u, lead=float(lead))
    return euler.inverse(transform if density else lambda delta: transform(delta) / delta, float(t - lead))


def _inverted_volterra(chain: Chain, u: Fraction, t: Fraction, density: bool) -> Estimate:
    equation = volterra.Equation(chain, u)

    def on_cells(width: Fraction) -> Estimate:
        transform = equation.on_cells(width)
        return euler.inverse(lambda delta: transform(delta)[0] / (1 if density else delta), float(t), 1e-13)

    return refined(map(on_cells, equation.widths()), 3e-8)


def _horizons(model: Model, density: bool) -> Iterator[Callable[..., Estimate]]:
    """The methods that apply, best first."""
    chain, waits, claims = model.chain, model.waits, model.claims[0]
    if chain is None:
        if not waits.law.pdf and claims.is_rational and not density:
            yield partial(stages.lattice_waits, waits.law, claims.law, model.premium)
        if waits.shape and waits.shape > 0.2 and claims.shape == 1:
            numbers = waits.shape, waits.law.mean, 1 / claims.law.mean, model.premium
            yield partial(renewal.gamma_waits, *numbers, density=density)
        elif waits.law.pdf and not waits.shape and claims.shape == 1:
            yield partial(renewal.any_waits, waits.law, 1 / claims.law.mean, model.premium, density=density)
        return
    if min(chain.premiums) <= 0:
        return
    laws, premium = [law for law, _, _ in chain.claims], chain.premiums[0]
    is_steady, is_common = not chain.volatilities.any(), len(set(chain.premiums)) == 1
    poisson = (-chain.generator[0, 0], laws[0], premium) if chain.size == 1 and is_steady else None
    if chain.dual:
        if poisson and not density:
            yield partial(seal.dual_horizon, *poisson)
        if has_few_phases(chain) and (chain.volatilities.all() or (is_steady and is_common)):
            yield partial(_inverted_fluid, chain, density=density)
        return
    if is_steady and all(law.phases for law in laws):
        yield partial(stages.horizon, chain, density=density, most_work=1e9)
    is_lattice = not any(law.pdf for law in laws) and 60 * common_span(law.span for law in laws) > model.mean_claim
    if poisson:
        yield partial(seal.horizon, *poisson, density=density)
    if is_lattice and is_steady and is_common:
        yield partial(lattice.horizon, chain, density=density)
    if has_few_phases(chain):
        yield partial(_inverted_fluid, chain, density=density)
    elif needs_two_inversions(model):
        yield partial(_inverted_volterra, chain, density=density)
    elif needs_round_points(model) and not density:
        yield partial(lattice.extrapolated, chain)
    elif is_steady and all(law.phases for law in laws):
        yield partial(stages.horizon, chain, density=density, most_work=3e10)


def needs_round_points(model: Model) -> bool:
    """Whether a horizon has a reference only where u and ct are multiples of half the span of the claims' kinks."""
    chain = model.chain
    if chain is None or chain.dual or chain.volatilities.any() or len(set(chain.premiums)) > 1 or chain.size == 1:
        return False
    laws = [law for law, _, _ in chain.claims]
    is_regular = all(claims.kind not in ("peaked", "smooth", "capped") for claims in model.claims)
    return is_regular and any(law.pdf for law in laws) and 5 * kink_span(model) > model.mean_claim


def kink_span(model: Model) -> Fraction:
    return common_span(law.span for law, _, _ in model.chain.claims)


def needs_two_inversions(model: Model) -> bool:
    """Whether a horizon has only the slow reference, which needs a result that is smooth in time."""
    chain = model.chain
    if chain is None or chain.dual or chain.size > 3 or has_few_phases(chain):
        return False
    is_smooth = not any(law.span for law, _, _ in chain.claims) and all(c.kind != "peaked" for c in model.claims)
    return bool(chain.volatilities.all() or (is_smooth and chain.size > 1))


def horizon(model: Model, density: bool = False) -> Horizon | None:
    """The probability of ruin by a time or its density, or None if no reference applies."""
    methods = list(_horizons(model, density))

    def best(u: Fraction, t: Fraction) -> Estimate:
        found, reason = [], None
        for method in methods:
            try:
                found.append(method(u, t))
            except OutOfReach as error:
                reason = error
            if found and found[-1].error <= 1e-8 * abs(found[-1].value):
                break
        if not found:
            raise reason
        return min(found, key=lambda estimate: estimate.error)

    return best if methods else None
