"""Written forms do not depend on the order of Python's sets."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ruinsym as rs

SCRIPT = """
import sympy as sp
import ruinsym as rs

claims, q = rs.Exponential(rate=1), sp.Symbol("q")
regimes = {"above": rs.Regime(rate=1, premium=2), "below": rs.Regime(rate=2, premium=3)}
threshold = rs.ThresholdModel(claims=claims, threshold=rs.Exponential(rate=2), **regimes).starting_in("above")
for formula in (
    rs.CompoundBinomial(claim_probability=q, claims=rs.Geometric(p=0.5)).joint_density(),
    rs.CramerLundberg(rate=1, claims=claims, premium=2).pre_ruin_density()[True, False],
    threshold.ruin_probability(horizon=4),
):
    print(repr(formula), formula.latex(), formula.expr, formula.definitions, formula.conditions, sep="\\n")
"""


def written_with(seed):
    command, root = [sys.executable, "-c", SCRIPT], Path(rs.__file__).parents[1]
    environment = os.environ | {"PYTHONHASHSEED": str(seed)}
    return subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_conditions_and_definitions_come_in_one_order():
    first = written_with(1)
    assert r"x \geq 1" in first and "InverseLaplaceTransform" in first
    for seed in (2, 3):
        assert written_with(seed) == first
