"""The arguments by which a derivation can get from the master equation to its result."""

from enum import Enum, auto


class Route(Enum):
    """A derivation notes each one that it takes on its `PlanBuilder`, so that the written derivation can explain it."""

    PRODUCT = auto()  # a constant penalty, by a product over the left roots
    CLAIM_POLES = auto()  # a linear system in the left roots, from the terms at the claims' poles
    PARTICULAR_SOLUTION = auto()  # for waits of any law: terms at the rates of the penalty, and at the left roots
    SURPLUS_INVERSION = auto()  # for waits of any law: a numerical inversion in the surplus before ruin
    RESIDUES = auto()  # of the whole transform, at the left roots
    BROMWICH = auto()  # the whole transform, inverted numerically
    FROM_ZERO = auto()  # the value at u = 0, as a sum over the right roots
    FIRST_FALL = auto()  # the same for a penalty of 1, as a product
    SERIES = auto()  # the renewal equation, solved by a compound geometric series
    SERIES_OF_GREEN = auto()  # the Green's function, from that series
    VISITS = auto()  # the first-step equation, solved by the powers of its kernel
    DUAL = auto()  # exponentials at the right roots
    GREEN = auto()  # an integral of the Green's function
    LAST_MINIMUM = auto()  # the path, cut at its last minimum
    MINIMUM_BY_TRANSFORM = auto()  # the same cut for claims of any law, as a product of transforms
    LAST_WAIT = auto()  # the path, cut at its second-last claim
    SCALE = auto()  # a scale function, from its transform
    FIRST_STEP = auto()  # a delayed model, from the ordinary one
