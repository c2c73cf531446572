"""Signed measures on [0, oo): with a rational transform, of any shape, or unspecified."""
