"""Random questions to every family of models, checked against `benchmarks.references`.

Run it with `python -m benchmarks.stress [COUNT] [FIRST]`, and see `--help` for more. A seed draws plain numbers. From
them it writes one line of Python for ruinsym, in random units of money and time, and builds the same model for a
reference.
"""
