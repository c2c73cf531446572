"""Exact algebra of exponential polynomials, rational functions and indexed symbols. Free of ruin theory."""
