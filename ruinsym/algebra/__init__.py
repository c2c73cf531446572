"""Exponential polynomials, rational transforms and measures. No ruin theory."""
