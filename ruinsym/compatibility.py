"""Old module paths that the manual of release 0.1 showed, for laws and models that were written against it."""

import sys

from .measures import rational
from .process import declaration

sys.modules["ruinsym.algebra.rational"] = rational
sys.modules["ruinsym.declaration"] = declaration
