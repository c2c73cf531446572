"""The plan: the steps that a derivation hands to evaluation, display and export. Free of ruin theory.

`steps` and `recurrences` define the kinds of step, `builder` and `leibniz` make plans, and `printing` shows them.
"""
