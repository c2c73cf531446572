"""Runs a plan: roots, linear systems, precision and inversion. No ruin theory."""
