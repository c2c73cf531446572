"""A slice of the stress run, with the seeds that once found a fault."""

import pytest

from benchmarks.stress import RIGHT, outcome


@pytest.mark.parametrize("seed", [*range(20), 139, 299, 429, 504, 631, 1069, 1126])
def test_a_random_model_is_right(seed):
    assert outcome(seed) == RIGHT
