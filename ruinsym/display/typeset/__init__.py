"""Expressions as LaTeX and plain text that fit a page."""
