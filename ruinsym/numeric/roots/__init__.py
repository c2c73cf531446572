"""The roots of a plan's equations."""
