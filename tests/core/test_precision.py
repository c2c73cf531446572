"""The loop that keeps the accuracy promise."""

import numpy as np
import pytest

from ruinsym.core.arithmetic import DOUBLE, multiprecision
from ruinsym.core.precision import OverBudget, PrecisionLevel, precision_schedule, to_tolerance
from ruinsym.errors import AccuracyError

VALUES = np.array([1.0, 1e-200, -5.0])


def with_errors(*rows):
    asked = []

    def estimates(pending):
        for row in rows:
            asked.append(pending.index.tolist())
            errors = (np.array(row) * abs(VALUES))[pending.index]
            yield VALUES[pending.index] + errors, errors

    return estimates, asked


def test_only_the_points_that_lack_accuracy_are_asked_again():
    estimates, asked = with_errors([1e-12, 1e-3, np.nan], [1, 1e-12, 1e-9], [1, 1, 0], [0, 0, 0])
    np.testing.assert_allclose(to_tolerance(estimates, 3, 1e-10, str), VALUES, rtol=1e-11)
    assert asked == [[0, 1, 2], [1, 2], [2]]


def test_the_error_names_the_worst_point_and_the_best_that_it_reached():
    estimates, _ = with_errors([1e-6, 1e-4, 0], [1e-7, 1e-2, 0])
    with pytest.raises(AccuracyError, match=r"at point 1 missed a relative 1e-10: it reached 1.0e-04") as caught:
        to_tolerance(estimates, 3, 1e-10, lambda index: f"point {index}")
    assert caught.value.reached == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("value", "error", "passes"),
    [
        (0, 0, True),
        (1e-305, 1e-305, True),
        (np.inf, 0, True),
        (0, 1e-20, False),
        (np.inf, 1, False),
        (np.nan, 0, False),
    ],
)
def test_zeros_underflows_and_infinities(value, error, passes):
    def run():
        return to_tolerance(lambda _: [(np.array([value], float), np.array([error], float))], 1, 1e-10, str)

    if passes:
        assert run() == value
    else:
        pytest.raises(AccuracyError, run)


def test_a_budget_that_runs_out_is_named():
    def estimates(_):
        yield np.ones(1), np.full(1, 1e-5)
        raise OverBudget("It took too long.", np.inf)

    with pytest.raises(AccuracyError, match=r"reached 1.0e-05.*It took too long"):
        to_tolerance(estimates, 1, 1e-10, str)


@pytest.mark.parametrize("order", [0, 3])
def test_each_level_has_the_digits_that_a_split_root_costs(order):
    for level in precision_schedule(30, order):
        assert level.perturbation_digits > 30
        assert level.arithmetic.digits >= (2 + order) * level.perturbation_digits + 30


def test_the_first_perturbed_level_is_not_taken_to_be_better_than_floats():
    assert PrecisionLevel(multiprecision(60), 20).error_factor(PrecisionLevel(DOUBLE)) >= 1
