import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import CramerLundberg, Erlang, Exponential, Regime, SparreAndersen

a, eta = sp.symbols("a eta")
GROSS = CramerLundberg(rate=1, claims=Exponential(mean=2), loading=0.15)


def thresholded(threshold):
    above, below = Regime(rate=3, premium=2.5), Regime(rate=0.5, premium=1.2)
    return rs.ThresholdModel(claims=Exponential(rate=1), threshold=threshold, above=above, below=below)


MODELS = {
    "copula": SparreAndersen(waits=Erlang(2, rate=2), claims=Exponential(rate=1), premium=1.6, dependence=rs.FGM(-1)),
    "random threshold": thresholded(Exponential(rate=1)).starting_in("above"),
    "fixed threshold": thresholded(1.5).starting_in("below"),
    "regimes": rs.MarkovModulated(
        generator=[[-1, 1], [2, -2]],
        regimes={
            "calm": Regime(rate=1, premium=2, claims=Exponential(rate=1)),
            "storm": Regime(rate=2, premium=3.5, claims=Erlang(2, mean=1.5)),
        },
    ).stationary(),
    "empirical": CramerLundberg(rate=1, claims=rs.Empirical([0.3, 1, 1, 2.2, 4]), loading=0.5),
}


@pytest.mark.parametrize("cover", [{"share": 0.6}, {"retention": 1.2}], ids=["share", "retention"])
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_simulation(name, cover):
    net = MODELS[name].reinsured(**cover, loading=0.2)
    paths = net.simulate(1.1, horizon=150, paths=10_000, seed=2)
    assert abs(paths.ruin_probability - net.ruin_probability()(1.1)) < 3.5 * paths.standard_error


def test_the_premium_falls_by_the_loaded_ceded_claims():
    assert sp.expand(GROSS.reinsured(share=a, loading=eta).premium - (2.3 - 2 * (1 + eta) * (1 - a))).equals(0)
    premium = GROSS.reinsured(retention=a, loading=0.3).premium
    assert float(premium.subs(a, 3)) == pytest.approx(2.3 - 2.6 * np.exp(-1.5), rel=1e-13)


@pytest.mark.parametrize("name", ["copula", "random threshold"])
def test_a_share_at_cost_only_changes_the_unit_of_money_if_copulas_and_thresholds_see_the_gross_claim(name):
    gross = MODELS["copula"]
    if name != "copula":
        regimes = {"above": Regime(rate=3, premium=2.5), "below": Regime(rate=0.5, premium=2.5)}
        gross = rs.ThresholdModel(claims=Exponential(rate=1), threshold=Exponential(rate=1), **regimes).stationary()
    net = gross.reinsured(share=a, loading=gross.loading).ruin_probability()
    np.testing.assert_allclose(net([0.6, 2.1], a=[0.2, 0.7]), gross.ruin_probability()(3), rtol=1e-10)


def test_covers_compose_in_order():
    first = GROSS.reinsured(retention=6, loading=0.1).reinsured(share=0.5, loading=0.1)
    second = GROSS.reinsured(share=0.5, loading=0.1).reinsured(retention=3, loading=0.1)
    assert first.ruin_probability()(4) == pytest.approx(second.ruin_probability()(4), rel=1e-7)


@pytest.mark.parametrize(("name", "retention"), [("fixed threshold", 1.2), ("fixed threshold", 1.5)])
@pytest.mark.slow
def test_the_derivative_in_the_retention_is_the_slope(name, retention):
    psi = MODELS[name].reinsured(retention=a, loading=0.2).ruin_probability().with_tolerance(1e-5)
    low, high = psi(5.3, a=[retention - 0.002, retention + 0.002])
    assert psi.diff(a)(5.3, a=retention) == pytest.approx((high - low) / 0.004, rel=1e-3)


@pytest.mark.parametrize("cover", ["share", "retention"])
def test_a_scan_passes_through_certain_ruin(cover):
    capital = GROSS.reinsured(**{cover: a}, loading=0.3).required_capital(0.005)
    # The margin is 0 at a share of 1/2, and at a retention of 2 log 2.
    values = [0, 0.2, 0.5, 0.51, 1] if cover == "share" else [0, 0.5, 1.38, 1.4, 60]
    with pytest.warns(rs.CertainRuinWarning):
        capitals = capital(a=values)
    assert np.isinf(capitals).tolist() == [True, True, True, False, False]
    assert capitals[-1] == pytest.approx(GROSS.required_capital(0.005), rel=1e-7)


@pytest.mark.parametrize("cover", [{"share": 0}, {"retention": 0}])
def test_full_cover_leaves_only_the_drift(cover):
    for loading in (0.1, 0.15):
        assert GROSS.reinsured(**cover, loading=loading).ruin_probability()([0, 1]).tolist() == [0, 0]
    losing = GROSS.reinsured(**cover, loading=0.3)  # 0.3 a year
    np.testing.assert_allclose(losing.ruin_probability(10)([1, 2.9, 3.1]), [1, 1, 0], rtol=1e-7)
    assert losing.required_capital(0.005, horizon=10) == pytest.approx(3, rel=1e-14)


@pytest.mark.parametrize(
    "arguments",
    [{}, {"share": 0.5, "retention": 1}, {"share": 1.1}, {"share": -0.1}, {"retention": -1}, {"retention": np.nan}],
)
def test_refuses_a_bad_cover(arguments):
    with pytest.raises(rs.ModelError, match=r"share|retention"):
        GROSS.reinsured(**arguments, loading=0.3)


def test_refuses_a_bad_cover_in_a_call():
    for cover, value in (("share", 1.1), ("share", -0.1), ("retention", -1)):
        with pytest.raises(rs.ModelError, match=cover):
            GROSS.reinsured(**{cover: a}, loading=0.3).ruin_probability()(1, a=[0.9, value])


@pytest.mark.slow
class TestOptimalRetention:
    def test_for_a_tiny_probability_it_maximises_the_adjustment_coefficient(self):
        best = GROSS.optimal_retention(loading=0.3, probability=1e-100)
        # Where R is largest, retention = log(1 + loading) / R.
        assert best.retention == pytest.approx(np.log(1.3) / float(best.model.adjustment_coefficient()), rel=3e-3)
        assert best.model.ruin_probability()(best.capital) == pytest.approx(1e-100, rel=1e-4)

    def test_beats_a_scan_for_heavy_tails(self):
        gross = CramerLundberg(rate=1, claims=rs.Lomax(shape=2.5, scale=1), loading=0.15)
        best = gross.optimal_retention(loading=0.5, probability=0.005)
        others = best.retention * np.array([0.5, 0.98, 1.02, 2, 1000])
        assert (gross.reinsured(retention=a, loading=0.5).required_capital(0.005)(a=others) > best.capital).all()

    def test_keeps_everything_where_cover_is_too_dear(self):
        gross = CramerLundberg(rate=1, claims=rs.Constant(2), loading=0.15)
        best = gross.optimal_retention(loading=0.5, probability=0.005)
        assert (best.retention, best.model.premium) == (np.inf, gross.premium)
        assert best.capital == pytest.approx(gross.required_capital(0.005), rel=1e-7)

    @pytest.mark.parametrize("loading", [0.1, 0.15])
    def test_cedes_everything_where_cover_is_cheap(self, loading):
        best = GROSS.optimal_retention(loading=loading, probability=0.005)
        assert (best.retention, best.capital, best.model.expected_claims) == (0, 0, 0)

    def test_cedes_everything_at_a_loss_for_a_short_horizon(self):
        best = GROSS.optimal_retention(loading=0.3, probability=0.005, horizon=10)
        assert (best.retention, best.capital) == (0, pytest.approx(3))

    def test_no_cover_mends_certain_ruin(self):
        gross = CramerLundberg(rate=1, claims=Exponential(mean=2), loading=-0.1)
        with pytest.warns(rs.CertainRuinWarning) as caught:
            best = gross.optimal_retention(loading=0.3, probability=0.005)
        assert (best.retention, best.capital, [each.filename for each in caught]) == (np.inf, np.inf, [__file__])

    def test_refusals(self):
        with pytest.raises(rs.ModelError, match="value for eta"):
            GROSS.optimal_retention(loading=eta, probability=0.005)
        with pytest.raises(rs.ModelError, match="between 0 and 1"):
            GROSS.optimal_retention(loading=0.3, probability=99.5)
