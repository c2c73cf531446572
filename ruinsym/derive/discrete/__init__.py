"""Derivations in discrete time. Generating functions take the place of Laplace transforms."""
