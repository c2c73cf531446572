"""`leading_term` lives in `quantities`."""

from .quantities import leading_term as leading_term
