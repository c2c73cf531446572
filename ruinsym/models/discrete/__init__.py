"""The methods of a model in discrete time."""
