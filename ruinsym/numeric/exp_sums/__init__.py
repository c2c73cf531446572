"""Sums of exponentials at many points, with error bounds."""
