"""Algebra that makes an expression as short as a textbook has it."""
