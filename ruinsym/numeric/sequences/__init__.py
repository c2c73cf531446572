"""Runs plans that hold sequences."""
