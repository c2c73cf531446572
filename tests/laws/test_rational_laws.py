import pickle
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

from ruinsym.core.kernel import evaluate
from ruinsym.errors import ModelError, TooLarge, Unsupported
from ruinsym.laws import Density, Erlang, Exponential, FromTransform, GeneralizedErlang, Mixture, PhaseType
from ruinsym.symbols import s, t, x

a, b, p = sp.symbols("a b p")


def exponentials(*pairs):
    return Mixture([(weight, Exponential(rate=rate)) for weight, rate in pairs])


@pytest.mark.parametrize("shape", [1, 3, 200, 1000])
def test_erlang_against_scipy(shape):
    law, reference = Erlang(shape, mean=2), stats.gamma(shape, scale=2 / shape)
    points = np.array([[-1, 0, 0.3, 1.9], [2, 2.5, 4, 1e6]])
    for name in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(points), getattr(reference, name)(points), rtol=1e-10)
    assert float(law.sf(2.5)) == pytest.approx(reference.sf(2.5), rel=1e-10)
    assert (law.mean(), law.variance()) == (2, sp.Rational(4, shape))
    assert law.transform(np.array([0.5, -shape])).tolist() == pytest.approx([(1 + 1 / shape) ** -shape, np.inf])


def test_arguments_outside_the_support():
    law = Exponential(rate=2)
    assert (law.pdf(-1), law.cdf(-1), law.sf(-1), law.cdf(np.inf), law.transform(-3)) == (0, 0, 1, 1, sp.oo)
    assert law.sf(a).subs(a, -1) == 1
    assert complex(law.transform(2j)) == 0.5 - 0.5j


def test_close_rates_keep_their_digits():
    rates = 8 + 0.08 * np.arange(8)
    law, points = GeneralizedErlang(rates.round(2)), np.array([1e-3, 0.1, 1, 5])
    generator = np.diag(np.append(-rates, 0)) + np.diag(rates, 1)
    # Shifted to be nonnegative, the exponential series has no cancellation.
    flows = [
        np.exp(-9 * at)
        * sum(
            np.linalg.matrix_power((generator + 9 * np.eye(9)) * at, k)[0] / float(sp.factorial(k)) for k in range(150)
        )
        for at in points
    ]
    np.testing.assert_allclose(law.cdf(points), [flow[8] for flow in flows], rtol=1e-10)
    np.testing.assert_allclose(law.pdf(points), [flow[7] * rates[7] for flow in flows], rtol=1e-10)
    assert law.transform().is_Mul


def random_chain(size):
    generator = np.random.default_rng(size).integers(0, 4, (size, size))
    return [1] + [0] * (size - 1), generator - np.diag(generator.sum(axis=1) + 1 + np.arange(size) % 3)


@pytest.mark.parametrize(
    ("initial", "generator"),
    [
        ([0.5, 0.5], [[-3, 1], [0, -2]]),
        ([0.5, 0.5], [[-3, 1], [1, -2]]),
        ([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0.25, 0, -2]]),
        ([0.2, 0.3, 0.5], [[-2, 1, 0.5], [0, -2, 2], [0.3, 0, -4]]),
        random_chain(6),
    ],
)
def test_phase_type_against_the_matrix_exponential(initial, generator):
    law, matrix, points = PhaseType(initial, generator), np.array(generator, dtype=float), np.array([0, 0.4, 3])
    flows = np.array([initial @ linalg.expm(matrix * at) for at in points])
    np.testing.assert_allclose(law.sf(points), flows.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(law.pdf(points), -flows @ matrix.sum(axis=1), rtol=1e-10, atol=1e-15)
    assert float(law.cdf(3)) == pytest.approx(1 - flows[2].sum(), rel=1e-10)
    assert law.mean().is_Rational
    assert float(law.mean()) == pytest.approx(-(initial @ np.linalg.inv(matrix)).sum())


def test_phase_type_has_only_its_true_poles():
    assert PhaseType([1, 0], [[-1, 0], [1, -5]]).measure.poles == ((1, 1),)
    assert PhaseType([1, 0], [[-3, 2], [0, -1]]).measure.poles == ((1, 1),)
    assert PhaseType([0.5, 0.5], [[-3, 1], [2, -4]]).measure.poles == ((2, 1),)
    assert PhaseType(np.eye(60)[0], np.eye(60, k=1) - np.eye(60)).measure == Erlang(60, rate=1).measure


def test_formulas_give_the_same_law():
    expected = GeneralizedErlang([3, 4]).pdf()
    assert Density(12 * (sp.exp(-3 * t) - sp.exp(-4 * t))).pdf() == expected
    assert FromTransform(12 / (s**2 + 7 * s + 12)).pdf() == expected
    assert exponentials((4, 3), (-3, 4)).pdf() == expected


def test_rounded_probabilities_are_adjusted():
    assert exponentials((0.1 + 0.2, 1), (0.7, 2)).measure.moment(0) == 1
    assert Density(0.6931471805599453 * 2**-x).transform(s).subs(s, 0).equals(1)


def test_rounded_weights_in_the_wait_are_adjusted():
    law = exponentials(((0.1 + 0.2) * sp.exp(-t), 1), (1 - 0.3 * sp.exp(-t), 2))
    assert sum(weight for weight, _ in law.components) == 1


def test_densities_may_touch_zero():
    Density(sp.exp(-x) * (1 - sp.cos(2 * x)) * 5 / 4)
    Density(sp.exp(-x) * (x - 1) ** 2)
    Density(GeneralizedErlang([8, 8.08, 8.16, 8.24, 8.32, 8.4, 8.48, 8.56]).pdf())
    Density(2 * sp.exp(-x) * sp.cos(x), check=False)


TINY = sp.Rational(1, 10**8)
CLOSE = GeneralizedErlang([8, 8.08, 8.16, 8.24, 8.32, 8.4, 8.48, 8.56])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Exponential(rate=-1), "rate .* must be positive"),
        (lambda: Exponential(mean=a).subs(a, 0), "mean .* must be positive"),
        (lambda: Exponential(rate=1, mean=1), "either"),
        (lambda: Exponential(rate="2"), "never parsed"),
        (lambda: Erlang(2.5, rate=1), "Gamma"),
        (lambda: Erlang(sp.Symbol("n", negative=True), rate=1), "1, 2, 3"),
        (lambda: GeneralizedErlang([]), "empty"),
        (lambda: GeneralizedErlang([1, 0]), r"rates\[1\]"),
        (lambda: exponentials((0.5, 1), (0.6, 2)), "sum to 1.1"),
        (lambda: exponentials((p, 1), (2 - p, 2)), "sum to 2"),
        (lambda: exponentials((1.01, 2), (-0.01, 1)), "beyond x = 5.31"),
        (lambda: exponentials((1 + TINY, 1.001), (-TINY, 1)), r"beyond x = 1.84e\+04"),
        (lambda: exponentials((3, 1), (-2, 2)), "beyond x = 0\\."),
        (lambda: Mixture([(1.01, CLOSE), (-0.01, Erlang(8, rate=16))]), "negative"),
        (lambda: Mixture([Exponential(rate=1)]), "pair"),
        (lambda: Density(2 * sp.exp(-x) * sp.cos(x)), "beyond x = 1.57"),
        (lambda: Density(sp.exp(-x) * ((x - 1) ** 2 - TINY) / (1 - TINY)), "beyond x = 1"),
        (lambda: Density(2 * sp.exp(-x)), "gives 2"),
        (lambda: Density(sp.exp(x)), "does not decay"),
        (lambda: Density(sp.exp(-x - t)), "either x or t"),
        (lambda: FromTransform(2 / (1 + s)), "gives 2"),
        (lambda: FromTransform(1 / (1 + s + s**2)), "negative"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 0"),
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), r"generator\[0\]\[1\]"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never absorbed"),
        (lambda: PhaseType([1], [[-1, 1], [0, -1]]), "1 by 1"),
        (lambda: PhaseType([1.5, -0.5], [[-1, 0], [0, -1]]), r"initial\[1\]"),
        (lambda: Exponential(rate=a).pdf(np.ones(2)), "value for a"),
        (lambda: Exponential(rate=1).pdf(np.array([np.nan])), "NaN"),
        (lambda: exponentials((sp.exp(-t), 1), (sp.exp(-2 * t), 2)), "after every wait"),
        (lambda: exponentials((1 + t, 1), (-t, 2)), "negative at x = .* t = 1"),
        (lambda: exponentials((sp.exp(-t), 1), (1 - sp.exp(-t), 2)).mean(), "depend on the wait"),
    ],
)
def test_bad_laws_are_refused(declare, message):
    with pytest.raises(ModelError, match=message):
        declare()


def test_limits():
    for declare in (
        lambda: Erlang(1001, rate=1),
        lambda: Density(x**10**6 * sp.exp(-x)),
        lambda: FromTransform((1 + s) ** -(10**6)),
        lambda: PhaseType(*random_chain(40)),
    ):
        with pytest.raises(TooLarge):
            declare()
    with pytest.raises(Unsupported):
        FromTransform(sp.exp(-s))


@pytest.mark.parametrize(
    "law",
    [
        Erlang(2, mean=sp.Symbol("a", positive=True)),
        GeneralizedErlang([a, b, 1]),
        exponentials((p, a), (1 - p, b)),
        exponentials((sp.exp(-a * t) * p, 1), (1 - sp.exp(-a * t) * p, b)),
        PhaseType([p, 1 - p], [[-a, 1], [0, -b]]),
        PhaseType([p, 1 - p], [[-a, 1], [b, -2]]),
        Density(p * a * sp.exp(-a * x) + (1 - p) * b**2 * x * sp.exp(-b * x)),
        FromTransform((1 + p * s) / (1 + a * s) / (1 + b * s)),
    ],
    ids=repr,
)
def test_assumptions_suffice(law):
    grid = np.random.default_rng(0).choice([-1, 0, 0.25, 0.5, 0.5, 1, 1.5, 3], (len(law.parameters), 400))
    holds = np.all([evaluate(condition, dict(zip(law.parameters, grid))) for condition in law.assumptions], axis=0)
    assert holds.any()
    for point in grid.T[holds][:8]:
        concrete = law.subs(dict(zip(law.parameters, point)))
        assert concrete.assumptions == ()
        if not law.depends_on_wait:
            assert len(concrete.measure.poles) == len(law.measure.poles)
            expected = law.sf(1).subs(dict(zip(law.parameters, point)))
            assert float(concrete.sf(1)) == pytest.approx(complex(expected))
    assert pickle.loads(pickle.dumps(law)) == law
    assert law._repr_latex_().startswith("$")


def test_densities_without_a_rational_transform():
    triangle, heavy = Density(sp.Piecewise((2 * x, x < 1), (0, True))), Density((1 + x) ** -2)
    np.testing.assert_allclose(triangle.cdf(np.array([0, 1e-6, 0.5, 2])), [0, 1e-12, 0.25, 1], rtol=1e-10)
    assert float(triangle.variance()) == pytest.approx(1 / 18)
    assert heavy.variance() == sp.oo
    with pytest.raises(ModelError, match="gives 1.5"):
        Density(sp.Piecewise((3 * x, x < 1), (0, True)))
    with pytest.raises(ModelError, match="negative"):
        Density(sp.Piecewise((4 * x - 1, x < 1), (0, True)))
    with pytest.raises(ModelError, match="negative"):
        Mixture([(-0.5, heavy), (1.5, Exponential(rate=1))])


def test_checking_the_sign_of_a_valid_density_does_not_import_scipy():
    code = (
        "import sys, sympy as sp, ruinsym as rs; rs.Density(sp.exp(-rs.x) * (1 - sp.cos(2 * rs.x)) * 5 / 4); "
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
