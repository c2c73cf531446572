"""Penalties in z and v that have no closed form."""

import inspect

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from benchmarks.random_models import Draws
from ruinsym import t, u, v, x, y, z

GRID = np.array([0, 1.5, 30])
CLASSICAL = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
EARTHQUAKE = rs.SparreAndersen(
    waits=rs.Erlang(2, rate=1),
    claims=rs.Mixture([(sp.exp(-t / 3), rs.Exponential(rate=2.5)), (1 - sp.exp(-t / 3), rs.Exponential(rate=0.5))]),
    premium=1.2,
)
MODELS = {
    "classical": CLASSICAL,
    "earthquake": EARTHQUAKE,
    "delayed": EARTHQUAKE.delayed(elapsed=1),
    "thousands": rs.SparreAndersen(waits=rs.Erlang(2, mean=1), claims=rs.Erlang(2, mean=1000), premium=1200),
}
POLYNOMIALS = [
    lambda z: z,
    lambda v: v**2,
    lambda x, y, z: x * y - z,
    lambda x, v: x * v,
    lambda z, v: v - z,
    lambda x, y, z, v: x * y + z * v,
]


def close(first, second, rtol=1e-7):
    np.testing.assert_allclose(first, second, rtol=rtol, atol=0)


def in_sympy(function):
    return function(*map(sp.Symbol, inspect.signature(function).parameters))


@pytest.mark.parametrize("penalty", POLYNOMIALS, ids=lambda penalty: str(in_sympy(penalty)))
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_python_polynomials_give_the_closed_forms(name, penalty):
    model = MODELS[name]
    close(model.gerber_shiu(penalty, 0.1)(GRID), model.gerber_shiu(in_sympy(penalty), 0.1)(GRID))


def test_regimes_take_a_penalty_in_z_but_not_in_v():
    model = Draws(1).model("modulated", volatile=0)
    close(model.gerber_shiu(lambda x, z: x * z)(GRID), model.gerber_shiu(x * z)(GRID))
    with pytest.raises(rs.Unsupported, match="regimes switch"):
        model.gerber_shiu(sp.sqrt(v))


def test_simulation_agrees():
    run = EARTHQUAKE.simulate(1, horizon=60, paths=40_000, seed=1)
    for penalty, sample in [
        (sp.sqrt(z) * y, np.sqrt(run.lowest) * run.deficit),
        (1 / (1 + v), 1 / (1 + run.previous)),
        (lambda x, y, z, v: x * np.exp(-y) + z * v, run.surplus * np.exp(-run.deficit) + run.lowest * run.previous),
    ]:
        sample = np.where(run.ruined, sample * np.exp(-0.2 * run.time), 0)
        assert abs(EARTHQUAKE.gerber_shiu(penalty, 0.2)(1) - sample.mean()) < 4 * sample.std() / len(sample) ** 0.5


def test_singular_steep_and_remote_penalties():
    # The deficit is a standard exponential, and independent of z.
    mean = CLASSICAL.gerber_shiu(z)(2)
    close(CLASSICAL.gerber_shiu(z / sp.sqrt(y))(2), mean * np.sqrt(np.pi))
    close(CLASSICAL.gerber_shiu(lambda y, z: z * np.exp(0.9 * y))(2), mean * 10)
    close(CLASSICAL.gerber_shiu(lambda y, z: z * np.maximum(y - 50, 0) ** 4)(2), mean * 24 * np.exp(-50))
    assert abs(CLASSICAL.gerber_shiu(lambda y, z: z * (y - 1))(2)) < 1e-10 * mean


@pytest.mark.parametrize(
    ("penalty", "closed"),
    [
        (lambda z: z > 0.7, z > 0.7),
        (lambda z: 1 + 100 * ((z > 0.7) & (z < 0.701)), sp.Piecewise((101, (z > 0.7) & (z < 0.701)), (1, True))),
        (lambda v: (v > 3) & (v < 3.001), (v > 3) & (v < 3.001)),
        (lambda y, z: z * (y > 4), sp.Piecewise((z, y > 4), (0, True))),
        (lambda z, v: (z < 1) & (v > 1.5), (z < 1) & (v > 1.5)),
        (lambda z, v: v - z > 1, v - z > 1),
        (lambda x, y, z: z * (x + y > 5), sp.Piecewise((z, x + y > 5), (0, True))),
        ((z - 1) ** 2 < 1e-6, (z > 0.999) & (z < 1.001)),
        (((v - 3) ** 2 < 1e-6) & (z**2 < 1), (v > 2.999) & (v < 3.001) & (z < 1)),
        (((x + y - 3) ** 2 < 1e-6) & (z < 1), (x + y > 2.999) & (x + y < 3.001) & (z < 1)),
    ],
)
def test_jumps_and_strips_give_the_closed_forms(penalty, closed):
    close(CLASSICAL.gerber_shiu(penalty)(2), CLASSICAL.gerber_shiu(closed)(2))


def test_a_narrow_peak_is_found():
    # The deficit is a standard exponential, and independent of z.
    mean = 1 + 1000 * np.sqrt(np.pi / 1e6) * np.exp(-3 + 1 / 4e6)
    for penalty in (
        z * (1 + 1000 * sp.exp(-(10**6) * (y - 3) ** 2)),
        lambda y, z: z * (1 + 1e3 * np.exp(-1e6 * (y - 3) ** 2)),
    ):
        close(CLASSICAL.gerber_shiu(penalty)(2), mean * CLASSICAL.gerber_shiu(z)(2))


def test_parameters_substitution_and_arithmetic():
    a, c = sp.symbols("a c")
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=c)
    formula, premiums = model.gerber_shiu(z**a * y), [[0.5], [1], [2]]
    close(formula(GRID, a=2, c=premiums), model.gerber_shiu(z**2 * y)(GRID, c=premiums))
    root, expected = formula.subs(a=0.5, c=2), CLASSICAL.gerber_shiu(lambda z: z**0.5)(2)
    close([root(2), float(root.subs(u, 2)), root.subs(u, 2 * u)(1)], expected)
    close((u * root / CLASSICAL.ruin_probability())(2), 4 * np.e * expected)
    assert repr(root) == "<Formula in u>"
    for refused in (lambda: root.expr, root.derivation, root.asymptotic):
        with pytest.raises(rs.Unsupported, match=r"quadrature|numerical"):
            refused()


@pytest.mark.parametrize(
    "penalty, message",
    [
        (1 / z, "not finite"),
        (sp.sqrt(v) * sp.exp(y), "not finite"),
        (lambda y, z: z + 1e-14 * np.exp(1.1 * y), "not finite"),
        (lambda y, z: z * np.exp(y**2), "not finite"),
        (z * sp.exp(y**2 / 10**5), "not finite"),
        (sp.exp(v**2 / 10**9), "not finite"),
        (sp.sqrt(z - 1), "NaN"),
        (lambda v: np.log(3 - v), "NaN"),
    ],
)
def test_a_penalty_without_a_mean_is_refused(penalty, message):
    with pytest.raises(rs.ModelError, match=message):
        CLASSICAL.gerber_shiu(penalty)(2)


def test_a_dual_model_needs_only_the_penalty_at_zero():
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(mean=2), premium=1).dual()
    close(model.gerber_shiu(lambda z, v: 3 / (1 + z + v), 0.1)(GRID), 3 * model.ruin_time_transform(0.1)(GRID))
