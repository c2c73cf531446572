"""A closed form as code in Python, R, C or Excel."""
