"""Distributions of scipy.stats and sympy.stats as laws."""
