"""Plans as SymPy expressions, LaTeX, derivations and code."""
