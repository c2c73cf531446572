"""Densities as piecewise polynomials in floats, and their Laplace transforms."""
