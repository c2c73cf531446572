import numpy as np
import pytest

from ruinsym.errors import AccuracyError
from ruinsym.numeric.level_search import Problem, crossings, integer_crossings


def solved(function, levels, search=crossings, tolerance=1e-10, high=np.inf):
    levels = np.array(levels, float)
    ones = np.ones(len(levels))

    def gap(points, members, accuracy):
        with np.errstate(all="ignore"):
            return np.log(function(points, accuracy) / levels[members])

    return search(gap, Problem(0 * ones, ones, -np.log(levels), high * ones, ones < 0), tolerance)


LEVELS = np.array([0.4, 0.005, 1e-12, 1e-25])


@pytest.mark.parametrize(
    ("function", "inverse"),
    [
        (lambda x: np.exp(-x / 1e9) / 2, lambda p: -1e9 * np.log(2 * p)),
        (lambda x: np.exp(-x * 1e3), lambda p: -np.log(p) / 1e3),
        (lambda x: np.exp(-(x**2)), lambda p: np.sqrt(-np.log(p))),
        (lambda x: (1 + x) ** -0.1, lambda p: p**-10 - 1),
        (lambda x: np.exp(-np.maximum(x - 1e6, 0)), lambda p: 1e6 - np.log(p)),
    ],
    ids=["slow", "fast", "gaussian", "power", "plateau"],
)
def test_inverts_falling_functions(function, inverse):
    found = solved(lambda x, _: function(x), LEVELS)
    np.testing.assert_allclose(found.points, inverse(LEVELS), rtol=1e-10)


def test_gives_the_ends_where_the_level_is_met_at_once_or_never():
    found = solved(lambda x, _: 0.1 + 0.4 * np.exp(-x), [0.6, 0.5, 0.3, 0.05])
    np.testing.assert_allclose(found.points, [0, 0, np.log(2), np.inf], rtol=1e-10)


@pytest.mark.parametrize("high", [np.inf, 3.3])
def test_finds_a_jump_and_says_so(high):
    found = solved(lambda x, _: np.exp(-x) * (x <= 3.3), [0.1, 0.001], high=high)
    np.testing.assert_allclose(found.points, [np.log(10), 3.3], rtol=1e-10)
    assert found.at_jump.tolist() == [False, True]


def test_asks_a_flat_function_for_more_digits():
    def as_wrong_as_allowed(x, accuracy):
        return (1 + x) ** -0.01 * np.exp(accuracy * np.sin(1e9 * x))

    found = solved(as_wrong_as_allowed, [0.9], tolerance=1e-7)
    assert found.points[0] == pytest.approx(0.9**-100 - 1, rel=1e-7)


def test_refuses_a_crossing_that_floats_cannot_fix():
    with pytest.raises(AccuracyError, match="hardly moves"):
        solved(lambda x, _: 0.1 + np.exp(-x) / 2, [0.1 + 1e-15])


def test_whole_numbers_count_a_tie_as_reaching_the_level():
    def halving(x, accuracy):
        assert (x % 1 == 0).all()
        return np.exp(-x * np.log(2)) / 2

    found = solved(halving, [0.7, 0.5, 0.3, 0.125, 0.124, 2.0**-900], integer_crossings, 1e-12)
    assert found.points.tolist() == [0, 0, 1, 2, 3, 899]
