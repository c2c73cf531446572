"""Exact algebra of exponential polynomials, rational functions and indexed symbols. Free of ruin theory.

A node that SymPy cannot evaluate has a `run` method, which hands its arrays to a function in `core`.
"""
