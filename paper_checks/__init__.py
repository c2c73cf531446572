"""The literature's numbers and formulas beside ruinsym's: `python -m paper_checks`."""

from importlib import import_module

from paper_checks.framework import Paper

MODULES: list[str] = []


def load(name: str) -> Paper:
    return import_module(f"paper_checks.{name}").paper
