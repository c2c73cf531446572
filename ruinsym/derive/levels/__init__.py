"""Rules that depend on the level of the surplus: a general solution in each layer, and conditions at the edges."""
