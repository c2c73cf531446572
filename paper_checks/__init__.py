"""The literature's numbers and formulas beside ruinsym's: `python -m paper_checks`."""

from importlib import import_module

from paper_checks.framework import Paper

MODULES = [
    "fgm_erlang",
    "erlang2_mixture",
    "delayed_renewal",
    "threshold_thesis",
    "compound_binomial",
]


def load(name: str) -> Paper:
    return import_module(f"paper_checks.{name}").paper
