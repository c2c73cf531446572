"""What a Formula is made of: queries to models, operations on them, and their values."""
