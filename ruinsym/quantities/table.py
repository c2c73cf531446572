"""Every quantity. A new one needs an entry here, and a method of the models that asks for it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from ..derive import at_ruin
from ..symbols import t, u, v, x, y, z
from . import claim_count, with_levels
from . import in_continuous_time as continuous
from . import in_discrete_time as discrete
from .quantity import Quantity, Relation

GERBER_SHIU = Quantity(
    "the expected discounted penalty at ruin",
    r"m_{\delta}",
    Relation.ITSELF,
    continuous.gerber_shiu,
    discrete.gerber_shiu,
    discrete_symbol="m_{v}",
)
RUIN_PROBABILITY = Quantity(
    "the probability of ruin", r"\psi$cause", Relation.ITSELF, continuous.ruin_probability, discrete.ruin_probability
)
SURVIVAL_PROBABILITY = replace(
    RUIN_PROBABILITY, meaning="the probability of survival", symbol=r"\bar{\psi}", relation=Relation.COMPLEMENT
)
RUIN_TIME_TRANSFORM = Quantity(
    "the transform of the time of ruin",
    r"\phi$cause",
    Relation.ITSELF,
    continuous.ruin_time_transform,
    discrete.ruin_time_transform,
)
RUIN_TIME_MOMENT = Quantity(
    "a moment of the time of ruin",
    "M_{$order}",
    Relation.MOMENT,
    continuous.ruin_time_moment,
    discrete.ruin_time_moment,
)
RUIN_TIME_DENSITY = Quantity(
    "the density of the time of ruin",
    "f_{T}",
    Relation.TIME_DENSITY,
    continuous.ruin_time_density,
    discrete.ruin_time_density,
    variables=(u, t),
)


def _density_and_cdf(
    name: str, of: str, subscript: str, amounts: Mapping[sp.Symbol, sp.Expr | None], *laws: Callable[..., sp.Expr]
) -> tuple[Quantity, Quantity]:
    """The two quantities of a law at ruin. An amount is None if x and y do not determine it."""
    known = {variable: amount for variable, amount in amounts.items() if amount is not None}
    cdf = Quantity(
        f"the distribution function of {of}",
        f"F{subscript}",
        Relation.LAW,
        partial(continuous.law_at_ruin, f"{name}_cdf", laws[1]),
        discrete.law_at_ruin if known else None,
        (u, *amounts),
        known,
    )
    return replace(
        cdf,
        meaning=f"the density of {of}",
        discrete_meaning=f"the mass function of {of}",
        symbol=f"f{subscript}",
        continuous=partial(continuous.law_at_ruin, f"{name}_density", laws[0]),
        is_density=True,
    ), cdf


JOINT_DENSITY, JOINT_CDF = _density_and_cdf(
    "joint", "the surplus before ruin and the deficit", "", {x: x, y: y}, at_ruin.joint_density, at_ruin.joint_cdf
)
SURPLUS_DENSITY, SURPLUS_CDF = _density_and_cdf(
    "surplus", "the surplus before ruin", "_{X}", {x: x}, at_ruin.surplus_density, at_ruin.surplus_cdf
)
DEFICIT_DENSITY, DEFICIT_CDF = _density_and_cdf(
    "deficit", "the deficit at ruin", "_{Y}", {y: y}, at_ruin.deficit_density, at_ruin.deficit_cdf
)
RUIN_CLAIM_DENSITY, RUIN_CLAIM_CDF = _density_and_cdf(
    "ruin_claim", "the claim that causes ruin", "_{X+Y}", {x: x + y}, at_ruin.ruin_claim_density, at_ruin.ruin_claim_cdf
)
LAST_LADDER_DENSITY, LAST_LADDER_CDF = _density_and_cdf(
    "last_ladder", "the last ladder height", "_{L}", {y: None}, at_ruin.last_ladder_density, at_ruin.last_ladder_cdf
)
LAST_WAIT_DENSITY, LAST_WAIT_CDF = _density_and_cdf(
    "last_wait",
    "the wait before the claim that causes ruin",
    "_{W}",
    {t: None},
    at_ruin.last_wait_density,
    at_ruin.last_wait_cdf,
)
# The keys say whether z = u and whether v = z.
_PARTS = {(True, True): (), (True, False): (v,), (False, True): (z,), (False, False): (z, v)}
PRE_RUIN_DENSITIES = {
    part: Quantity(
        "the density of the surplus before ruin, the deficit, the lowest surplus and the surplus after the second-last "
        "claim",
        "h",
        Relation.LAW,
        partial(continuous.law_at_ruin, "pre_ruin_density", at_ruin.pre_ruin_density, part=part),
        variables=(u, x, y, *free),
    )
    for part, free in _PARTS.items()
}
VISIT_DENSITY = Quantity(
    "the discounted density of the surplus $v$ just after a claim, before ruin",
    r"\tau",
    Relation.LAW,
    partial(continuous.law_at_ruin, "visit_density", at_ruin.visit_density, needs_ruin=False),
    variables=(u, v),
)

DIVIDENDS = Quantity(
    "the expected present value of the dividends", "V", Relation.PAYMENTS, with_levels.dividends, discrete.dividends
)
INJECTIONS = Quantity(
    "the expected present value of the capital injections", "I", Relation.PAYMENTS, with_levels.injections
)
REACH_PROBABILITY = Quantity(
    "the probability of reaching the level before ruin",
    r"\chi",
    Relation.REACH,
    with_levels.reach_probability,
    discrete.reach_probability,
)
OPTIMAL_BARRIER = Quantity(
    "the barrier with the largest expected dividends",
    "b^{*}",
    Relation.BEST_BARRIER,
    with_levels.optimal_barrier,
    with_levels.optimal_whole_barrier,
    variables=(),
)
SCALE_FUNCTIONS = {
    kind: Quantity("the scale function", kind, Relation.SCALE, partial(with_levels.scale_function, kind))
    for kind in "WZ"
}

CLAIM_COUNT_TRANSFORM = Quantity(
    "the generating function of the number of claims until ruin",
    r"\phi",
    Relation.COUNT_TRANSFORM,
    claim_count.transform,
)
CLAIM_COUNT_MOMENT = Quantity(
    "a moment of the number of claims until ruin", "M_{$order}", Relation.COUNT_MOMENT, claim_count.moment
)
CLAIM_COUNT_PROBABILITY = Quantity(
    "the probability of ruin with that many claims", "p_{$order}", Relation.COUNT_MASS, claim_count.probability
)

LUNDBERG_ROOTS = {
    side: Quantity(
        "a root of the Lundberg equation",
        symbol,
        Relation.ROOTS,
        partial(continuous.lundberg_root, side),
        partial(discrete.lundberg_root, side),
        variables=(),
        discrete_symbol=discrete_symbol,
    )
    for side, symbol, discrete_symbol in [("right", r"\rho_{$number}", None), ("left", "-R_{$number}", "1/r_{$number}")]
}
ADJUSTMENT_COEFFICIENT = Quantity(
    "the adjustment coefficient",
    "R",
    Relation.ROOTS,
    continuous.adjustment_coefficient,
    discrete.adjustment_coefficient,
    variables=(),
)
LUNDBERG_BOUND = Quantity(
    "Lundberg's bound on the probability of ruin",
    r"B_{\delta}",
    Relation.ROOTS,
    continuous.lundberg_bound,
    partial(discrete.adjustment_coefficient, as_bound=True),
    discrete_symbol=r"\psi^{+}",
)

RENEWAL_WEIGHT = Quantity(
    "the weight of the defective renewal equation",
    r"\kappa_{\delta}",
    Relation.RENEWAL_TERM,
    continuous.renewal_weight,
    discrete.renewal_weight,
    variables=(),
    discrete_symbol=r"\phi_{v}",
)
RENEWAL_KERNEL = Quantity(
    "the kernel of the defective renewal equation",
    r"k_{\delta}",
    Relation.RENEWAL_TERM,
    continuous.renewal_kernel,
    discrete.renewal_kernel,
    variables=(y,),
    discrete_symbol="k_{v}",
)
LADDER_DENSITY = Quantity(
    "the density of the ladder heights",
    r"\eta_{\delta}",
    Relation.LAW,
    continuous.ladder_density,
    discrete.ladder_density,
    variables=(y,),
    discrete_symbol=r"\varsigma_{v}",
)
RENEWAL_FORCING = Quantity(
    "the forcing term of the defective renewal equation",
    r"v_{\delta}",
    Relation.RENEWAL_TERM,
    continuous.renewal_forcing,
    discrete.renewal_forcing,
    discrete_symbol="L_{v}",
)
