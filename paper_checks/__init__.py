"""The literature's numbers and formulas beside ruinsym's: `python -m paper_checks`."""

from importlib import import_module

from paper_checks.framework import Paper
from paper_checks.general.theorem import Theorems

MODULES = [
    "fgm_erlang",
    "erlang2_mixture",
    "delayed_renewal",
    "threshold_thesis",
    "compound_binomial",
]


def load(name: str) -> Paper:
    return import_module(f"paper_checks.{name}").paper


def load_general(name: str) -> Theorems:
    return import_module(f"paper_checks.general.{name}").theorems
