"""Number systems, kernels, immutable values and executors. Free of ruin theory."""
