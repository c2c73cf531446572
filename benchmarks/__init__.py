"""Measurements of speed, memory and reliability. Each module runs with `python -m benchmarks.NAME`."""
