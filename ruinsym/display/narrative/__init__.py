"""A derivation, told step by step."""
