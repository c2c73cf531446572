"""A plan as one SymPy expression with definitions."""
