import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats
from sympy import stats as symbolic

from ruinsym.errors import ModelError
from ruinsym.laws import (
    Constant,
    Density,
    Discrete,
    Empirical,
    Exponential,
    Gamma,
    Geometric,
    LogNormal,
    Lomax,
    Mixture,
    Pareto,
    Uniform,
    Weibull,
    as_law,
)
from ruinsym.measures.rational import RationalMeasure
from ruinsym.symbols import s, x, z

a, b = sp.symbols("a b")
POINTS = np.array([-1, 0, 0.3, 1.5, 2, 2.7, 40])
LOSSES = np.random.default_rng(3).lognormal(size=500)
PAIRS = [
    (Gamma(2.5, rate=2), stats.gamma(2.5, scale=0.5)),
    (Gamma(0.5, mean=1), stats.chi2(1)),
    (Gamma(3, scale=2), stats.erlang(3, scale=2)),
    (LogNormal(mu=sp.log(2), sigma=0.8), stats.lognorm(0.8, scale=2)),
    (Lomax(shape=3.5, scale=2), stats.pareto(3.5, loc=-2, scale=2)),
    (Pareto(shape=4, minimum=1.5), stats.pareto(4, scale=1.5)),
    (Weibull(shape=0.5, scale=2), stats.weibull_min(0.5, scale=2)),
    (Weibull(shape=3, scale=2), stats.weibull_min(c=3, scale=2)),
    (Uniform(1, 3), stats.uniform(1, 2)),
    (Geometric(p=0.3), stats.geom(0.3)),
    (Discrete({2: 0.25, 0: 0.75}), stats.rv_discrete(values=([0, 2], [0.75, 0.25]))),
]


@pytest.mark.parametrize(("law", "reference"), PAIRS)
def test_named_laws_match_scipy(law, reference):
    assert as_law(reference, "claims") == law == pickle.loads(pickle.dumps(law))
    for method in ("cdf", "sf", "pmf" if hasattr(law, "pmf") else "pdf"):
        with np.errstate(all="ignore"):
            expected = getattr(reference, method)(POINTS)
        assert getattr(law, method)(POINTS) == pytest.approx(expected, rel=1e-10, abs=0)
        assert [float(getattr(law, method)(point)) for point in POINTS] == pytest.approx(expected, rel=1e-10)
    assert [float(law.mean()), float(law.variance())] == pytest.approx([reference.mean(), reference.var()])
    assert law.transform(np.array([0.7]))[0] == pytest.approx(reference.expect(lambda c: np.exp(-0.7 * c)), rel=1e-7)


@pytest.mark.parametrize(
    "family",
    [
        lambda a, b: Gamma(a, rate=b),
        lambda a, b: LogNormal(mu=a, sigma=b),
        lambda a, b: Lomax(shape=a, scale=b),
        lambda a, b: Pareto(shape=a, minimum=b),
        lambda a, b: Weibull(shape=a, scale=b),
        lambda a, b: Uniform(b, a),
        lambda a, b: Geometric(p=b / a),
        lambda a, b: Discrete({a: b / 2, 1: 1 - b / 2}),
        lambda a, b: Constant(a * b),
    ],
)
def test_parameters_may_come_later(family):
    values = {a: sp.Rational(5, 2), b: sp.Rational(3, 4)}
    free, fixed = family(a, b), family(*values.values())
    assert free.subs(values) == fixed
    for quantity in (lambda law: law.transform(1), lambda law: law.moment(2), lambda law: law.sf(2)):
        assert float(quantity(free).xreplace(values)) == pytest.approx(float(quantity(fixed)), rel=1e-13)
    assert free.measure.decay.xreplace(values) == fixed.measure.decay


def test_special_cases():
    assert isinstance(Gamma(2, rate=1).measure, RationalMeasure)
    assert Weibull(shape=1, scale=2).transform() == Exponential(mean=2).transform()
    assert Lomax(shape=1, scale=1).mean() == Lomax(shape=a, scale=1).mean().subs(a, 1) == sp.oo
    assert Geometric(p=1).transform() == sp.exp(-s)
    assert Geometric(p=a).generating_function() == a * z / (1 - (1 - a) * z)
    assert Discrete({a: 0.5, 1: 0.5}).subs(a, 1).pmf(1) == 1
    assert Mixture([(0.5, Exponential(rate=1)), (0.5, Lomax(shape=3, scale=1))]).mean() == sp.Rational(3, 4)
    assert float(Density(sp.Max(0, 1 - abs(x - 1))).variance()) == pytest.approx(1 / 6)
    many = Discrete({k: sp.Rational(k, 5050) for k in range(1, 101)})
    assert (many.mean(), many.measure.moment(1)) == (67, 67)


@pytest.mark.parametrize("losses", [LOSSES, pd.Series(LOSSES[:20]), [3, 1, 3.5, 0]])
def test_empirical(losses):
    law, values = Empirical(losses), np.array(losses)
    assert law == Empirical(iter(values[::-1])) == pickle.loads(pickle.dumps(law))
    assert float(law.variance()) == pytest.approx(values.var())
    assert law.sf(POINTS) == pytest.approx((values > POINTS[:, None]).mean(axis=1))
    assert float(law.cdf(values[0])) == pytest.approx((values <= values[0]).mean())
    assert complex(law.transform(1 + 2j)) == pytest.approx(np.exp(-(1 + 2j) * values).mean())


@pytest.mark.parametrize(
    "reference",
    [
        stats.expon(1, 2),
        stats.gamma(0.5, loc=1),
        stats.fisk(3),
        stats.beta(0.5, 0.5),
        stats.invgauss(0.7),
        stats.triang(0.3),
        stats.poisson(3),
        stats.binom(10, 0.3),
        stats.geom(0.3, loc=-1),
    ],
)
def test_wrapped_scipy_laws(reference):
    law = as_law(reference, "claims")
    assert law.original is reference and pickle.loads(pickle.dumps(law)) == law
    assert [float(law.mean()), float(law.variance())] == pytest.approx([reference.mean(), reference.var()], rel=1e-10)
    assert float(law.sf(0.9)) == pytest.approx(reference.sf(0.9), rel=1e-10)


def test_sympy_variables():
    assert as_law(symbolic.Weibull("X", 2, 3), "claims") == Weibull(shape=3, scale=2)
    assert as_law(symbolic.Pareto("X", 2, 3), "claims") == Pareto(shape=3, minimum=2)
    assert as_law(symbolic.Lomax("X", 2, 3), "claims") == Lomax(shape=2, scale=3)
    assert as_law(symbolic.Erlang("X", 2, 3), "claims") == Gamma(2, rate=3)
    assert as_law(symbolic.Binomial("X", 2, 0.5), "claims") == Discrete({0: 0.25, 1: 0.5, 2: 0.25})
    assert isinstance(as_law(2 * symbolic.Exponential("X", 3), "claims").measure, RationalMeasure)
    assert float(as_law(1 + symbolic.Beta("X", 2, 3), "claims").mean()) == pytest.approx(1.4)
    poisson = as_law(symbolic.Poisson("X", 3), "claims")
    assert poisson.pmf(POINTS) == pytest.approx(stats.poisson(3).pmf(POINTS))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gamma(2.5), "exactly one of"),
        (lambda: Lomax(shape=-1, scale=1), "shape of a Lomax law must be positive"),
        (lambda: LogNormal(mu=0, sigma=a).subs(a, 0), "sigma"),
        (lambda: Uniform(2, 1), "low < high"),
        (lambda: Constant(-1), "negative"),
        (lambda: Geometric(p=1.5), "at most 1"),
        (lambda: Discrete({1: 0.5, 2: 0.6}), "sum to 1"),
        (lambda: Discrete([1, 2]), "needs a dict"),
        (lambda: Discrete({0.5: 1}).generating_function(), "whole amounts"),
        (lambda: Empirical([]), "empty"),
        (lambda: Empirical([1, -2, 3]), "row 1 is -2"),
        (lambda: Empirical(pd.Series([1, None], index=[7, 9])), "missing, but row 9"),
        (lambda: Empirical([1, "2", None]), "row 1 is '2', row 2 is None"),
        (lambda: Empirical(np.ones((3, 2))), "one column"),
        (lambda: as_law(stats.norm(5), "claims"), "claims must not take negative values"),
        (lambda: as_law(stats.expon(-1), "claims"), "negative"),
        (lambda: as_law(symbolic.Normal("X", 5, 1), "claims"), "negative"),
        (lambda: as_law(stats.gamma, "claims"), "Call it"),
        (lambda: as_law(stats.gamma([1, 2]), "claims"), "arrays"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_importing_leaves_the_statistics_packages_alone():
    code = "import sys, ruinsym.laws.adapters; sys.exit('scipy' in sys.modules or 'sympy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
