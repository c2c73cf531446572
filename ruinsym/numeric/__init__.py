"""From a plan to numbers. Free of ruin theory; `runner.Runner` is the way in."""
