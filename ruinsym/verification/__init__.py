"""The check behind `verify`: a candidate solution is put into the model's first-step equation.

It shares no solving code with the derivations.
"""
