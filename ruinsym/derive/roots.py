"""The roots of the Lundberg equation as results of their own."""

import sympy as sp

from ..algebra.families import ranked
from ..errors import NoAdjustmentCoefficient, Unsupported
from ..plan import Demand, Roots
from .long_run import at_most_zero, safety_margins
from .master import Master


def roots_on(master: Master, side: str) -> tuple[Roots | None, int]:
    """The step for one side's roots, if there are any, and their number."""
    equation = master.equation
    if equation.domain not in ("plane", side):
        law = "claims" if side == "left" else "waits"
        raise Unsupported(
            f"The {law} have no rational transform, so the {side} roots are not finitely many. The other side's roots "
            "and adjustment_coefficient do work."
        )
    count = master.right_count if side == "right" else equation.left_count
    return (getattr(master, side) if count else None), count


def nearest(roots: Roots, place: int) -> sp.Expr:
    """The root at that place in the order of distance from the imaginary axis."""
    return ranked(roots.point, roots.name.axes, place, roots.point)


def adjustment_coefficient(master: Master) -> sp.Expr:
    process = master.process
    if master.delta == 0 and any(at_most_zero(margin) == sp.true for margin in safety_margins(process)):
        raise NoAdjustmentCoefficient(
            f"The premium is at or {'above' if process.is_dual else 'below'} the expected claims, so the ruin "
            "probability does not decay. Change the premium, or give a positive delta."
        )
    if process.is_dual or process.has_rational_claims:
        roots, _ = roots_on(master, "right" if process.is_dual else "left")
        if roots is None:
            raise NoAdjustmentCoefficient("The surplus never falls, so there is no ruin.")
        return nearest(roots, 0) if process.is_dual else -nearest(roots, 0)
    if any(claim.decay == 0 for claim in process.claims):
        raise NoAdjustmentCoefficient(
            "The claims have a heavy tail, with no exponential moment, so the ruin probability falls more slowly than "
            "any exponential. ruin_probability().asymptotic() gives its decay."
        )
    root = master.leading(otherwise=sp.S.Zero).name
    message = "The claims' exponential moments end before the Lundberg equation has a root. Use ruin_probability."
    master.plan.demands.append(Demand(-root, message, NoAdjustmentCoefficient))
    return root
