"""A plan's sequences, as tables."""
