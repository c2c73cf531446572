"""A plan as mathematics: SymPy expressions, LaTeX and plain text."""
