import numpy as np
import pytest
import sympy as sp
from scipy import stats

from ruinsym.algebra.separation import separated
from ruinsym.core.kernel import evaluate
from ruinsym.errors import ModelError, Unsupported
from ruinsym.laws import FGM, Copula, Coupled, Erlang, Exponential, JointDensity, Mixture
from ruinsym.measures.rational import UNIT_MASS
from ruinsym.symbols import t, u, v, x

a, b, theta = sp.symbols("a b theta")
POINTS = {t: np.array([[0.1], [0.8], [3]]), x: np.array([0.2, 1.5, 4])}


def density(law):
    return evaluate(sum(wait.density(t) * claim.density(x) for wait, claim in law.terms), POINTS)


@pytest.mark.parametrize(
    ("cdf", "count"),
    [
        (a * b, 1),
        (a * b * (1 - (1 - a) * (1 - b)), 2),
        (a * b * (1 + (1 - a**2) * (1 - b) * 2 / 5), 2),
        (a * b * (1 + (1 - a) * (1 - b) * (1 + a * b) / 3), 3),
    ],
)
def test_copula_terms_sum_to_the_joint_density(cdf, count):
    law = Coupled(Erlang(3, rate=2), Erlang(2, rate=1), Copula(cdf, a, b))
    wait, claim = stats.gamma(3, scale=1 / 2), stats.gamma(2)
    tilt = evaluate(cdf.diff(a, b), {a: wait.cdf(POINTS[t]), b: claim.cdf(POINTS[x])})
    np.testing.assert_allclose(density(law), wait.pdf(POINTS[t]) * claim.pdf(POINTS[x]) * tilt, rtol=1e-9)
    assert len(law.terms) == count


def test_copula_arguments_are_bound():
    copula = Copula(u * v * (1 + a * (1 - u) * (1 - v)), u, v)
    assert copula.parameters == (a,)
    assert copula.products == FGM(a).products
    assert copula.subs(a, 1) == Copula(a * b * (1 + (1 - a) * (1 - b)), a, b)
    for candidate in (copula, FGM(a)):
        holds = [evaluate(condition, {a: [-1.1, -1, 0, 0.5, 1, 1.1]}) for condition in candidate.assumptions]
        assert np.all(holds, axis=0).tolist() == [False, True, False, True, True, False]
        assert len(candidate.subs(a, 0).products) == 1


def test_weights_that_depend_on_the_wait():
    claims = Mixture([(sp.exp(-t / 2), Exponential(rate=3)), (1 - sp.exp(-t / 2), Exponential(rate=1))])
    nested = Mixture([(0.5, claims), (0.5, Exponential(rate=1))])
    weight, (wait, claim) = np.exp(-POINTS[t] / 2) / 2, POINTS.values()
    law = Coupled(Exponential(rate=1), nested)
    np.testing.assert_allclose(
        density(law), np.exp(-wait) * (weight * 3 * np.exp(-3 * claim) + (1 - weight) * np.exp(-claim))
    )
    assert len(law.terms) == 2
    assert claims.given_wait(0).mean() == sp.Rational(1, 3)
    with pytest.raises(ModelError, match="waits"):
        Coupled(claims, claims)
    with pytest.raises(ModelError, match="copula"):
        Coupled(Exponential(rate=1), claims, FGM(theta))


def test_a_switch_has_no_claim():
    assert Coupled(Exponential(rate=2), None).terms == ((Exponential(rate=2).measure, UNIT_MASS),)


@pytest.mark.parametrize(
    "expression",
    [
        sp.exp(-2 * (t + x)) * (t - x) ** 2,
        2 ** (-t - x) * (1 + sp.cos(t - x)),
        (1 + t) * sp.exp(-t) / (1 + x) ** 3,
        (1 + t + x + t * x) ** -3,
        sp.Piecewise((sp.exp(-t), (x < 1) & (t < 1)), (sp.exp(-t - x), True)),
    ],
)
def test_separation(expression):
    pairs = separated(expression)
    assert not any(wait.has(x) or claim.has(t) for wait, claim in pairs)
    np.testing.assert_allclose(evaluate(sum(w * c for w, c in pairs), POINTS), evaluate(expression, POINTS))


def test_joint_density_is_normalised():
    pdf = sp.exp(-t - x) * (t - x) ** 2
    assert JointDensity(pdf).mass == 2
    np.testing.assert_allclose(density(JointDensity(pdf).normalised()), evaluate(pdf / 2, POINTS))
    assert JointDensity(a * sp.exp(-a * t - x)).mass == 1


@pytest.mark.parametrize(
    ("declare", "error", "message"),
    [
        (lambda: FGM(theta).subs(theta, 1.5), ModelError, r"\[-1, 1\]"),
        (lambda: Copula(a * b**2, a, b), ModelError, "margins"),
        (lambda: Copula(a * b * (1 + 2 * (1 - a) * (1 - b)), a, b), ModelError, "negative"),
        (lambda: Copula(sp.Min(a, b), a, b), Unsupported, "polynomial"),
        (lambda: Copula(a * b, a, a), ModelError, "different"),
        (lambda: Coupled(Exponential(rate=1), Exponential(rate=1), 0.5), ModelError, "dependence"),
        (lambda: JointDensity(sp.exp(-t - x - t * x)), Unsupported, "does not separate"),
        (lambda: JointDensity(sp.exp(-t - x) * (1 + t - x)), ModelError, "negative"),
        (lambda: JointDensity(sp.exp(-t) * x), ModelError, "does not decay"),
    ],
)
def test_bad_dependence_is_refused(declare, error, message):
    with pytest.raises(error, match=message):
        declare()


def test_joint_density_with_a_heavy_tailed_factor():
    assert float(JointDensity(sp.exp(-t) * (2 / (1 + x) ** 3 + t * sp.exp(-x))).mass) == pytest.approx(2)
