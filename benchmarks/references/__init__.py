"""Ruin quantities by methods that share no code with ruinsym. Nothing in this package imports it.

Each method takes plain numbers, or the laws of `laws` and the models of `chain`, and gives an `Estimate`.
"""
