"""Sample paths from the declared laws. It shares nothing with the derivations, so that it can check them."""

from .continuous import simulate as simulate
from .result import Simulation as Simulation
