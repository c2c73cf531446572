"""The plan: the steps that a derivation hands to evaluation, display and export."""
