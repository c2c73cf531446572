"""Derivations in discrete time, where generating functions and the unit disc replace transforms and the half-plane.

`quantities` is the entry. Amounts are in the units of the `LatticeProcess`, and v is the discount factor. The model is
that of Bao and Wang, "On the compound binomial risk model with stochastic income".
"""
