"""What a model can be asked for: the table of quantities, and their derivations in continuous and in discrete time."""
