"""The references of the stress run, against values that were found by other methods."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path

import pytest
from scipy import stats

from benchmarks.references import euler, fluid, lattice, renewal, seal, stages, volterra
from benchmarks.references.chain import Step, fgm, mixed_by_wait, modulated, poisson, semi_markov
from benchmarks.references.chain import renewal as renewing
from benchmarks.references.discrete import Walk
from benchmarks.references.laws import continuous, discrete, gamma, geometric, mixture, sample
from benchmarks.references.penalties import Penalty, Points, Power, Window, bump

ONE, UNIT, ERLANG = discrete({1: 1}), gamma(1, 1), gamma(2, 1)
LOSSES = sample([1, 1, 1, 2, 2, 3, 3, 4, 6, 10])
LOMAX = continuous(stats.lomax(3, scale=2), 0.5)
BETA = continuous(stats.beta(2, 2, scale=0.2), 0.1, [0.2])
DIFFUSION = poisson(1, mixture([(0.25, gamma(1, 2)), (0.75, gamma(1, F(1, 3)))])).priced(1, 0.8)
COPULA = fgm(ERLANG, UNIT, F(1, 2)).priced(1.5)
MIXED = mixed_by_wait(gamma(2, 2), F(1, 3), gamma(1, 0.4), gamma(1, 2)).priced(2)
REGIMES = modulated([[-0.25, 0.25], [0.75, -0.75]], [1, 3], [UNIT, gamma(2, F(4, 3))], 0).priced([1.5, 4])
SIDES = list(zip(ERLANG.split(F(2)), (0, 1)))
THRESHOLD = semi_markov([Step(0, F(1), UNIT, SIDES), Step(1, F(1), gamma(1, F(1, 3)), SIDES)], 1)[0].priced([1.4, 3.5])
DUAL = replace(poisson(1, UNIT).priced(0.8), dual=True)
BINOMIAL = Walk(F("0.4"), discrete({1: 0.2, 3: 0.5, 7: 0.3}), F("0.8"), discrete({3: 1}))
GEOMETRIC = Walk(F("0.3"), geometric(0.5), F(1), ONE)
X, Y = Power(1), Power(1)


def assert_matches(estimate, expected):
    """It is as close as it says, beside the 15 digits of the expected value, and close enough to judge by."""
    assert abs(estimate.value - expected) <= estimate.error + 1e-13 * expected
    assert estimate.error < 3e-8 * expected


@pytest.mark.parametrize(
    ("rate", "claims", "premium", "u", "t", "expected"),
    [
        (1, ONE, 1.25, 10.5, 40, 0.00614811559933162),
        (1, ONE, 1.25, 0, 40, 0.796359995779241),
        (1, ONE, 1.25, 0.999, 0.01, 0.000841707780339601),
        (20, LOSSES, 79.2, 40, 1, 0.0159893970587784),
    ],
)
def test_both_horizons_for_lattice_claims(rate, claims, premium, u, t, expected):
    assert_matches(seal.horizon(rate, claims, premium, u, t), expected)
    assert_matches(lattice.horizon(poisson(rate, claims).priced(premium), u, t), expected)


def test_the_densities_for_lattice_claims_agree():
    recursion = lattice.horizon(poisson(1, ONE).priced(1.25), 5.5, 40.3, density=True)
    assert recursion.value == pytest.approx(0.00086415841, rel=1e-8)
    assert_matches(seal.horizon(1, ONE, 1.25, 5.5, 40.3, density=True), recursion.value)


@pytest.mark.parametrize(
    ("premium", "u", "t", "expected"), [(1.1, 10, 10, 0.0319030240904921), (1.2, 40, 0.5, 2.00344126871795e-16)]
)
def test_four_horizons_for_exponential_claims(premium, u, t, expected):
    chain = poisson(1, UNIT).priced(premium)
    transform = fluid.transform(chain, u)
    assert_matches(seal.horizon(1, UNIT, premium, u, t), expected)
    assert_matches(stages.horizon(chain, u, t), expected)
    assert_matches(renewal.gamma_waits(1, 1, 1, premium, u, t), expected)
    assert_matches(euler.inverse(lambda delta: transform(delta) / delta, t), expected)


@pytest.mark.parametrize("method", [fluid.gerber_shiu, volterra.gerber_shiu])
@pytest.mark.parametrize(
    ("chain", "u", "penalty", "delta", "expected"),
    [
        (REGIMES, 5, Penalty(), 0, 0.333602637556344),
        (THRESHOLD, 2, Penalty(), 0, 0.519891145562363),
        (THRESHOLD, 1, Penalty(Points((F(2),)), Points((F(1, 2),))), 0, 0.10459049384422),
        (DIFFUSION, 3, Penalty(claim=F(0)), 0, 0.0917693084566822),
        (DIFFUSION, 1, Penalty(y=Power(0, F(1))), 0.1, 0.263819638759209),
        (DIFFUSION, 1, Penalty(Points((F(1, 2),)), oscillation=F(0)), 0.1, 0.100346758113393),
        (MIXED.after(F(5)), 0.5, Penalty(X, Y), 0.03, 1.22470452882469),
        (MIXED.stationary(), 2, Penalty(), 0, 0.0928176767734974),
        (COPULA, 2, Penalty(Window(F(0), F(3)), Window(F(0), F(1, 2))), 0.05, 0.0453585819347474),
        (poisson(1, UNIT).priced(2), 0, Penalty(y=bump(F(3), F(1, 1000))), 0, 0.04412265155762e-3),
    ],
)
def test_both_solutions_for_phase_type_claims(method, chain, u, penalty, delta, expected):
    assert_matches(method(chain, u, penalty, delta), expected)


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        (lambda: fluid.gerber_shiu(renewing(ERLANG, ERLANG).priced(0.8), 5, order=2), 1498.12717909057),
        (lambda: fluid.gerber_shiu(renewing(gamma(10, 1), UNIT).priced(1.2), 1, delta=500), 3.01854091286231e-18),
        (lambda: fluid.in_floats(renewing(gamma(50, 1), gamma(50, 1)).priced(1.2), 1), 8.43977087532254e-5),
        (lambda: volterra.gerber_shiu(poisson(1, geometric(0.02)).priced(60), 40.5), 0.727109012324628),
        (lambda: volterra.gerber_shiu(poisson(0.1, ONE), 1), 0.00534617373191714),
        (lambda: volterra.gerber_shiu(poisson(1, gamma(1000000.5, 1)).priced(2), 1.5), 0.102003349345549),
        (lambda: volterra.gerber_shiu(renewing(ERLANG, LOMAX).priced(1.2), 10), 0.266405831796633),
        (lambda: volterra.gerber_shiu(poisson(1, LOMAX).priced(1.2, 0.5), 4, delta=0.05), 0.2888410955188),
        (
            lambda: volterra.gerber_shiu(poisson(1, continuous(stats.lomax(2), 0.5)).priced(1.1), 1000),
            0.0113443371311386,
        ),
        (
            lambda: volterra.gerber_shiu(poisson(1, continuous(stats.weibull_min(0.5), 1)).priced(2.5), 20),
            0.383336560560953,
        ),
        (lambda: volterra.dual(replace(poisson(1, LOMAX).priced(0.7), dual=True), 4), 0.305001676218471),
        (lambda: seal.dual_horizon(1, UNIT, 0.8, 1, 40), 0.756932407491428),
        (lambda: seal.dual_horizon(18, BETA, 0.95, 8.3, 9.29), 3.9081080887682e-60),
        (lambda: stages.horizon(THRESHOLD, 3, 20), 0.376606464025297),
        (lambda: stages.horizon(poisson(1, UNIT).priced(1.1), 1000, 1000), 8.00491285375911e-90),
        (lambda: stages.lattice_waits(ONE, UNIT, 1.1, 1, 2), 0.208057056607551),
        (lambda: renewal.gamma_waits(500.5, 1, 1, 1.1, 5, 40, density=True), 0.0037501638908202),
        (lambda: renewal.gerber_shiu(gamma(0.01, 1), UNIT, 1.3, 3), 0.980273239711713),
        (lambda: renewal.any_waits(gamma(100, 1), 1, 1.1, 5, 40, density=True), 0.00266469804444168),
        (
            lambda: renewal.gerber_shiu(ERLANG, gamma(2, 1), 1.2, 0),
            fluid.in_floats(renewing(ERLANG, ERLANG).priced(1.2), 0).value,
        ),
        (lambda: renewal.adjustment_coefficient(ONE, gamma(2.5, 100), 110), 0.00440335359079524),
        (lambda: BINOMIAL.gerber_shiu(2, Penalty(X, Y), 0.9), 2.22777725731781),
        (lambda: BINOMIAL.gerber_shiu(2, Penalty(y=Points((F(3),)))), 0.0415244090436743),
        (lambda: replace(GEOMETRIC, ruin_at_zero=True).gerber_shiu(3), 0.21865889212828),
        (lambda: GEOMETRIC.horizon(2, 10), 0.168296497212305),
        (lambda: Walk(F(1), ONE, F(1), discrete({0: 0.4, 2: 0.6})).skip_free(3), (2 / 3) ** 4),
    ],
)
def test_a_reference_has_the_known_value(reference, expected):
    assert_matches(reference(), expected)


def test_three_first_moments_of_the_ruin_time_agree():
    chain = poisson(1, UNIT).priced(1.1)
    expected = 100.909090909091 * fluid.gerber_shiu(chain, 10).value
    assert_matches(fluid.gerber_shiu(chain, 10, order=1), expected)
    assert_matches(volterra.gerber_shiu(chain, 10, order=1), expected)
    assert_matches(renewal.gerber_shiu(UNIT, UNIT, 1.1, 10, order=1), expected)


def test_a_dual_horizon_is_inverted_from_the_first_time_that_ruin_can_come():
    transform = fluid.transform(DUAL, 2, lead=2.5)
    assert_matches(euler.inverse(lambda delta: transform(delta) / delta, 27.5), 0.55006390910833)


def test_the_references_do_not_import_the_engine():
    root = Path(__file__).parents[1]
    names = ", ".join(f"benchmarks.references.{path.stem}" for path in root.glob("benchmarks/references/[a-z]*.py"))
    subprocess.run(
        [sys.executable, "-c", f"import sys, {names}; assert 'ruinsym' not in sys.modules"], cwd=root, check=True
    )


def test_two_horizons_for_capped_claims_agree():
    capped = ERLANG.capped(1.5)
    assert_matches(
        lattice.extrapolated(poisson(1, capped).priced(1.25), 3, 6), seal.horizon(1, capped, 1.25, 3, 6).value
    )


def test_finer_lattices_tend_to_the_horizon_of_a_renewal_model():
    chain = renewing(ERLANG, ERLANG).priced(1.25)
    assert_matches(lattice.extrapolated(chain, 2, 4), stages.horizon(chain, 2, 4).value)
