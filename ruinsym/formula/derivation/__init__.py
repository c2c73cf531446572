"""A plan told as the middle section of a paper."""
