"""The compound binomial model beside textbook formulas, and what it refuses."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
import sympy.stats
from numpy.testing import assert_allclose
from scipy import stats

import ruinsym as rs
from ruinsym import s, t, u, x, y

pytestmark = pytest.mark.filterwarnings("ignore::ruinsym.CertainRuinWarning")

a, b, d = sp.symbols("a b d")


def model(claims=None, claim_probability=0.3, **options):
    return rs.CompoundBinomial(claim_probability=claim_probability, claims=claims or rs.Geometric(p=0.5), **options)


GEOMETRIC, POISSON = model(), model(stats.poisson(2))
LATTICE = model(rs.Discrete({2: 0.5, 6: 0.5}), premium=2, premium_probability=0.9)
RANDOM_INCOME = model(rs.Geometric(p=0.4), premium=rs.Geometric(p=0.6), premium_probability=0.7, ruin_at_zero=True)
MODELS = pytest.mark.parametrize(
    "each", [GEOMETRIC, POISSON, LATTICE, RANDOM_INCOME], ids=["geometric", "poisson", "lattice", "income"]
)


def test_attributes():
    assert (RANDOM_INCOME.premium, RANDOM_INCOME.expected_claims) == (sp.Rational(7, 6), sp.Rational(3, 4))
    assert (RANDOM_INCOME.loading, RANDOM_INCOME.premiums) == (sp.Rational(5, 9), rs.Geometric(p=0.6))
    free = model(rs.Geometric(p=b), a)
    assert (free.parameters, free.subs({a: 0.3, b: 0.5})) == ((a, b), GEOMETRIC)
    assert pickle.loads(pickle.dumps(free.ruin_probability().lambdify(a, b)))(0, 0.3, 0.5) == pytest.approx(3 / 7)


def test_the_gamblers_ruin():
    walk = model(rs.Constant(2), a)
    assert sp.simplify(walk.ruin_probability().expr / (a / (1 - a)) ** (u + 1)) == 1
    assert walk.ruin_time_moment(given_ruin=True)(4, a=[0.25, 0.5, 0.75]).tolist() == pytest.approx([10, np.inf, 10])
    assert walk.adjustment_coefficient()(a=0.25) == pytest.approx(np.log(3))
    assert walk.lundberg_bound()(2, a=0.25) == pytest.approx(1 / 9)
    catalan = [walk.ruin_time_density().subs({u: 0, t: period}).expr for period in range(8)]
    assert [
        sp.expand(each - expected)
        for each, expected in zip(catalan[1::2], [a, a**2 * (1 - a), 2 * a**3 * (1 - a) ** 2, 5 * a**4 * (1 - a) ** 3])
    ] == [0] * 4
    assert catalan[::2] == [0] * 4


@pytest.mark.parametrize("digits", [3, 9, 14])
def test_a_loading_next_to_zero(digits):
    chance = Fraction(1, 2) - Fraction(1, 10**digits)
    assert model(claim_probability=chance).survival_probability()(0) == pytest.approx(
        (1 - 2 * chance) / (1 - chance), rel=1e-10, abs=0
    )


def test_a_tail_that_falls_like_a_power():
    claims = stats.yulesimon(5)
    assert model(claims).ruin_probability()(0) == pytest.approx(0.3 * (claims.mean() - 1) / 0.7, rel=1e-7)


def test_a_large_unit_of_money_and_a_large_surplus():
    large = model(rs.Discrete({98_000: 0.5, 294_000: 0.5}), premium=98_000, premium_probability=0.9)
    at = np.array([0, 97_999, 98_000, 49 * 98_000])
    assert_allclose(large.ruin_probability()(at), LATTICE.ruin_probability()(2 * (at // 98_000)), rtol=1e-12)
    assert (
        GEOMETRIC.ruin_probability()(1e15),
        POISSON.ruin_probability()(1e9),
        GEOMETRIC.ruin_probability(5)(1e9),
    ) == (0, 0, 0)


@MODELS
def test_a_parameter_in_the_place_of_u(each):
    assert_allclose(
        each.ruin_probability().subs(u, a)(a=np.arange(6)), each.ruin_probability()(np.arange(6)), rtol=1e-12
    )


@pytest.mark.parametrize(
    "family, twin", [(sympy.stats.Poisson, stats.poisson), (sympy.stats.Logarithmic, stats.logser)]
)
def test_derivative_in_a_parameter_of_a_sympy_law(family, twin):
    low, high = (model(twin(0.5 + step)).ruin_probability()(3) for step in (-1e-5, 1e-5))
    assert model(family("N", b)).ruin_probability().diff(b)(3, b=0.5) == pytest.approx((high - low) / 2e-5, rel=1e-6)


@MODELS
def test_roots_solve_the_lundberg_equation(each):
    roots, left = each.lundberg_roots(0.9), each.lundberg_equation(0.9).lhs
    known = [*roots.right, *([] if each is POISSON else roots.left)]
    assert_allclose([complex(left.subs(s, root)) for root in known], 1, rtol=1e-11)
    assert abs(roots.right).max() < 1
    assert float(left.subs(s, np.exp(float(each.adjustment_coefficient(0.9))))) == pytest.approx(1)
    assert (each.ruin_time_transform(0.9)(np.arange(30)) <= each.lundberg_bound(0.9)(np.arange(30))).all()


def test_the_side_of_the_root_1_follows_the_loading():
    sides = [model(claim_probability=chance).lundberg_roots() for chance in (0.3, 0.5, 0.6)]
    assert_allclose([(*each.right, *each.left) for each in sides], [(1, 1.4), (1, 1), (0.8, 1)])
    assert_allclose(LATTICE.lundberg_roots().right, [1, -1])
    assert model(claim_probability=a).lundberg_roots().left[0](a=0.3) == pytest.approx(1.4)


@pytest.mark.parametrize("each", [GEOMETRIC, LATTICE, model(ruin_at_zero=True, premium_probability=0.9)])
def test_the_difference_equation_holds(each):
    (equation,) = each.integro_differential_equation(x + y, 0.9).values()
    m = each.gerber_shiu(x + y, 0.9)
    for at in (0, 1, 5):
        right = (
            equation.rhs.subs(u, at)
            .xreplace({sp.oo: sp.Integer(120)})
            .doit()
            .replace(sp.Function("m"), lambda k: m(int(k)))
        )
        assert float(right) == pytest.approx(m(at), rel=1e-10)


@pytest.mark.parametrize(
    "formula",
    [
        lambda: GEOMETRIC.gerber_shiu(x * y),
        lambda: GEOMETRIC.surplus_density().subs(x, 2),
        lambda: RANDOM_INCOME.ruin_time_moment(),
        lambda: RANDOM_INCOME.ruin_probability(3),
        lambda: LATTICE.gerber_shiu(y, 0.9),
        lambda: LATTICE.ruin_probability(3),
        lambda: LATTICE.survival_probability(2),
        lambda: model(rs.Discrete({1: 0.2, 3: 0.5, 7: 0.3}), premium=3).ruin_probability(),
        lambda: (
            model(rs.Mixture([(0.25, rs.Geometric(p=0.5)), (0.25, rs.Geometric(p=0.75)), (0.5, rs.Constant(3))]))
            .ruin_time_density(True)
            .subs(t, 3)
        ),
    ],
)
@pytest.mark.slow
def test_expression_code_and_generating_function_have_the_values_of_calls(formula):
    formula, names = formula(), {}
    values = formula(np.arange(80))
    exec(formula.code("python"), names)
    assert_allclose([float(formula.expr.subs(u, at)) for at in range(12)], values[:12], rtol=1e-11)
    assert_allclose([names["f"](at) for at in range(12)], values[:12], rtol=1e-9)
    assert float(formula.transform.subs(s, 0.5)) == pytest.approx(values @ 0.5 ** np.arange(80), rel=1e-11)
    assert "u" in formula.latex() and formula.derivation().steps


def test_short_horizons_are_exact():
    assert GEOMETRIC.ruin_probability(1).expr == sp.Rational(3, 20) / 2**u
    assert GEOMETRIC.ruin_probability(10).subs(u, 2).expr == sp.Rational(861678065727, 5120000000000)
    assert GEOMETRIC.ruin_probability(10).evalf(25, {u: 2}) == sp.Float("0.1682964972123046875", 25)
    free = model(rs.Geometric(p=b), a, premium=rs.Geometric(p=0.5)).ruin_probability(3)
    assert float(free.expr.subs({u: 4, a: 0.3, b: 0.25})) == pytest.approx(free(4, a=0.3, b=0.25), rel=1e-12)


def test_a_recursion_shows_its_equations():
    psi = POISSON.ruin_probability()
    assert psi.expr.func in {name.func for name in psi.definitions}
    assert psi.transform.has(sp.Sum) and "renewal equation" in psi.derivation().latex()
    with pytest.raises(rs.Unsupported, match="recursion"):
        psi.code("c")


@MODELS
def test_answers_verify(each):
    formulas = [each.survival_probability(), each.gerber_shiu(x * y, 0.9), each.ruin_time_moment(2, given_ruin=True)]
    formulas += [
        each.joint_density(),
        each.ruin_claim_cdf(0.9, True),
        each.ruin_probability(5),
        each.ruin_time_density(),
    ]
    assert max(formula.verify() for formula in formulas) < 1e-12


def test_verify_tells_wrong_candidates():
    assert GEOMETRIC.verify(sp.Rational(3, 7) * sp.Rational(5, 7) ** u) < 1e-14
    assert 1e-6 < GEOMETRIC.verify(0.4286 * 0.7143**u) < 1e-3
    assert GEOMETRIC.verify(1) == 1  # it solves the equation, but does not vanish far out
    assert POISSON.verify(GEOMETRIC.ruin_probability()) > 0.01
    assert model(claim_probability=0.6).verify(1) < 1e-14


@MODELS
@pytest.mark.parametrize("horizon", [None, 10])
def test_required_capital_is_the_least_whole_surplus(each, horizon):
    capital = each.required_capital(0.005, horizon)
    before, at = each.ruin_probability(horizon)([capital - 1, capital])
    assert before > 0.005 >= at


def test_required_capital_at_a_tie_and_under_certain_ruin():
    assert model(rs.Constant(2), 0.25).required_capital([1 / 27, 0.5]).tolist() == [2, 0]
    assert model(claim_probability=0.6).required_capital(0.01) == np.inf
    with pytest.warns(rs.CertainRuinWarning):
        assert model(claim_probability=0.6).ruin_probability()(7) == 1


@MODELS
def test_simulation(each):
    run = each.simulate(2, horizon=200, paths=40_000, seed=1)
    early, error = (run.time <= 10).mean(), 4 * 0.5 / 200
    assert abs(run.ruin_probability - each.ruin_probability(200)(2)) < 4 * run.standard_error
    assert abs(early - each.ruin_probability(10)(2)) < error
    assert abs(((run.surplus <= 2) & (run.deficit <= 2)).mean() - each.joint_cdf()(2, 2, 2)) < error
    ruined = run.ruined
    assert (run.lowest[ruined] <= np.minimum(run.previous[ruined], 2)).all()
    assert (run.lowest[ruined] >= each.ruin_at_zero).all() and (run.last_wait[ruined] >= 1).all()


def test_a_simulated_path_without_chance(pyplot):
    run = model(rs.Constant(3), 1).simulate(41, horizon=30, paths=2, seed=0)
    outcomes = run.time, run.surplus, run.deficit, run.lowest, run.previous, run.last_wait
    assert ([each[0] for each in outcomes], run.claims) == ([21, 2, 1, 1, 1, 1], 42)
    assert run.plot().lines[0].get_xydata()[-1].tolist() == [21, -1]


@pytest.mark.parametrize(
    "mistake, named",
    [
        (lambda: model(claim_probability=1.2), "claim_probability"),
        (lambda: model(premium_probability=-0.1), "premium_probability"),
        (lambda: model(claim_probability=a).ruin_probability()(0, a=1.2), "claim_probability"),
        (lambda: model(rs.Discrete({1.5: 1})), "claims"),
        (lambda: model(rs.Discrete({a: 1})), "claims"),
        (lambda: model(rs.Exponential(rate=1)), "claims"),
        (lambda: model(premium=1.5), "premium"),
        (lambda: model(premium=-1), "premium"),
        (lambda: model(premium=rs.Mixture([(0.5, rs.Constant(1)), (0.5, rs.Constant(0.5))])), "premium"),
        (lambda: model(ruin_at_zero="yes"), "ruin_at_zero"),
        (lambda: GEOMETRIC.ruin_probability()(1.5), "u must be a whole"),
        (lambda: GEOMETRIC.ruin_probability().subs(u, 1.5), "u must be a whole"),
        (lambda: GEOMETRIC.deficit_density()(1, 0.5), "y must be a whole"),
        (lambda: GEOMETRIC.ruin_probability(2.5), "horizon"),
        (lambda: GEOMETRIC.ruin_probability(t)(1, 2.5), "t must be a whole"),
        (lambda: GEOMETRIC.simulate(0.5, horizon=1, paths=1), "u must be a whole"),
        (lambda: GEOMETRIC.simulate(1, horizon=1.5, paths=1), "horizon"),
        (lambda: GEOMETRIC.gerber_shiu(delta=0.1), "discount_factor"),
        (lambda: GEOMETRIC.lundberg_roots(delta=0.1), "discount_factor"),
        (lambda: GEOMETRIC.ruin_time_transform(d)(0, d=1.1), "discount_factor"),
        (lambda: GEOMETRIC.gerber_shiu(2**y), "no finite mean"),
        (lambda: GEOMETRIC.gerber_shiu(2**x)(0), "no finite mean"),
        (lambda: GEOMETRIC.gerber_shiu(lambda y: 2.0**y)(0), "no finite mean"),
        (lambda: GEOMETRIC.gerber_shiu(1 / (y - 2))(0), "no finite mean"),
        (lambda: LATTICE.gerber_shiu(1 / x), "x = 0"),
    ],
)
def test_bad_input_is_named(mistake, named):
    with pytest.raises(rs.ModelError, match=named):
        mistake()


def test_a_penalty_that_is_far_out():
    assert GEOMETRIC.gerber_shiu(lambda y: 1.0 * (y > 900))(0) == pytest.approx(3 / 7 * 0.5**900, rel=1e-7, abs=0)


def test_every_method_of_a_continuous_model_answers_or_is_unsupported():
    continuous = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2)
    methods = {name for name in dir(type(continuous)) if not name.startswith("_")} - {"from_data"}
    assert methods <= set(dir(GEOMETRIC))
    for attempt in (
        GEOMETRIC.dual,
        GEOMETRIC.last_wait_cdf,
        lambda: GEOMETRIC.gerber_shiu(rs.z),
        lambda: GEOMETRIC.ruin_probability().diff(u),
    ):
        with pytest.raises(rs.Unsupported):
            attempt()
    with pytest.raises(rs.TooLarge):
        GEOMETRIC.ruin_probability(10**8)(0)


@pytest.mark.parametrize(
    "each, far",
    [
        (LATTICE, 101),
        (POISSON, 100),
        (
            model(
                stats.nbinom(2.5, 0.5),
                premium=rs.Mixture([(0.5, rs.Geometric(p=0.5)), (0.5, rs.Constant(3))]),
                ruin_at_zero=True,
            ),
            300,
        ),
        (model(rs.Discrete(dict.fromkeys(range(2, 401, 2), 0.005)), 0.05, premium=12), 10_001),
    ],
)
def test_the_leading_term_for_a_large_surplus(each, far):
    for formula in (each.ruin_probability(), each.ruin_time_transform(0.99)):
        assert formula.asymptotic()(far) == pytest.approx(formula(far), rel=1e-9, abs=0)


def test_a_rare_claim_far_beyond_the_others():
    rare = model(rs.Mixture([(1 - 1e-6, stats.poisson(2)), (1e-6, stats.poisson(5000))]))
    mean, no_claim = float(rare.expected_claims), 0.7 + 0.3 * (1 - 1e-6) * np.exp(-2)
    assert rare.survival_probability()(0) == pytest.approx((1 - mean) / no_claim, rel=1e-9)


def test_the_formula_at_a_loading_of_zero():
    """The deficit of a geometric claim is geometric, and ruin is certain."""
    assert float(model(claim_probability=0.5).gerber_shiu(y).expr) == pytest.approx(2, rel=1e-12)
