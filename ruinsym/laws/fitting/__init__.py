"""A mixture of Erlang laws, fitted to observed losses."""

from .law import fit_claims as fit_claims
