"""The check behind `verify`: a candidate solution is put into the model's first-step equation.

It shares no solving code with the derivations.
"""

from .equation import FirstStepEquation as FirstStepEquation
from .functions import Candidate as Candidate
from .functions import Function as Function
from .functions import candidate_of as candidate_of
from .functions import integrated as integrated
from .residual import largest_residual as largest_residual
from .residual import typical_claim as typical_claim
