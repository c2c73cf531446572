"""Laws of claims and waits, and the ways to join them."""

from .base import Law as Law
from .base import as_law as as_law
from .checks import probabilities as probabilities
from .copulas import FGM as FGM
from .copulas import Copula as Copula
from .density import Density as Density
from .density import FromTransform as FromTransform
from .erlang import Erlang as Erlang
from .erlang import Exponential as Exponential
from .erlang import GeneralizedErlang as GeneralizedErlang
from .joint import Coupled as Coupled
from .joint import JointDensity as JointDensity
from .joint import JointLaw as JointLaw
from .mixture import Mixture as Mixture
from .phase_type import PhaseType as PhaseType
