"""A model as plain data: its declaration, its normal form and its long-run averages."""
