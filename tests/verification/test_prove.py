"""prove, on textbook formulas typed by hand, on near misses, and on the engine's own answers."""

import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import u, x, y, z

a, beta, c, delta, lam, p, q, sigma, theta, v = sp.symbols("a beta c delta lambda p q sigma theta nu")
TINY = sp.Rational(1, 10**30)
CLAIMS = rs.Exponential(rate=beta)
TEXTBOOK = rs.CramerLundberg(rate=lam, claims=CLAIMS, premium=c)
PSI = lam / (c * beta) * sp.exp(-(beta - lam / c) * u)
ERLANG = rs.SparreAndersen(waits=rs.Erlang(2, rate=lam), claims=CLAIMS, premium=c)
GEOMETRIC = rs.CompoundBinomial(claim_probability=q, claims=rs.Geometric(p=p))
THRESHOLD = rs.ThresholdModel(
    claims=CLAIMS,
    threshold=rs.Exponential(rate=1),
    above=rs.Regime(rate=1, premium=c),
    below=rs.Regime(rate=2, premium=c),
)


def discounted(sign):
    """Gerber and Shiu, "On the time value of ruin": with the sign 1 the root is the one that decays."""
    slope = beta * c - lam - delta
    decay = (slope + sign * sp.sqrt(slope**2 + 4 * beta * c * delta)) / (2 * c)
    return (1 - decay / beta) * sp.exp(-decay * u)


def test_textbook_formulas_are_proved():
    assert TEXTBOOK.prove(PSI)
    assert TEXTBOOK.prove(2 * PSI / beta**2, penalty=y**2)
    assert TEXTBOOK.prove(discounted(1), delta=delta)
    assert GEOMETRIC.prove(q / p * ((1 - p) / (1 - q)) ** (u + 1))
    assert TEXTBOOK.dual().prove(sp.exp(-(lam / c - beta) * u))


def test_an_open_loading_is_said_to_be_positive():
    proof = TEXTBOOK.prove(PSI)
    assert (beta * c > lam) in proof.conditions
    assert "taken as positive" in " ".join(repr(proof).split()) and "Proved" in proof._repr_markdown_()
    assert "taken as positive" not in " ".join(
        repr(TEXTBOOK.subs({beta: 1, lam: 1, c: 2}).prove(sp.exp(-u / 2) / 2)).split()
    )


@pytest.mark.parametrize(
    "candidate",
    [
        PSI + TINY,
        PSI * (1 + TINY),
        PSI * sp.exp(-TINY * u),
        PSI + TINY * sp.exp(-beta * u),
        PSI + (c - 3) * TINY * u * PSI,
    ],
    ids=["shifted", "scaled", "rate", "term", "right at one premium"],
)
def test_a_near_miss_is_not_proved(candidate):
    proof = TEXTBOOK.prove(candidate)
    assert not proof and "Not proved" in repr(proof)


def test_a_near_miss_in_discrete_time_is_not_proved():
    psi = q / p * ((1 - p) / (1 - q)) ** (u + 1)
    assert not GEOMETRIC.prove(psi * (1 + TINY))
    assert not GEOMETRIC.prove(psi + sp.Piecewise((TINY, sp.Eq(u, 7)), (0, True)))


@pytest.mark.parametrize(
    "proof",
    [
        lambda: TEXTBOOK.prove(1),
        lambda: TEXTBOOK.prove(PSI + TINY * (1 - PSI)),
        lambda: TEXTBOOK.prove(discounted(-1), delta=delta),
        lambda: TEXTBOOK.dual().prove(1),
        lambda: GEOMETRIC.prove(1),
    ],
    ids=["one", "a trace of one", "the growing root", "dual", "discrete"],
)
def test_a_solution_that_is_wrong_at_infinity_is_not_proved(proof):
    assert not proof() and "infinity" in repr(proof())


def test_certain_ruin_is_one_and_nothing_else():
    model = TEXTBOOK.subs({beta: 1, lam: 2, c: 1})
    assert model.prove(1) and not model.prove(2 * sp.exp(u))


def test_with_volatility_the_value_at_zero_counts():
    model = rs.CramerLundberg(
        rate=1, claims=rs.Exponential(rate=2), premium=sp.Rational(5, 3), volatility=sp.sqrt(sp.Rational(4, 3))
    )
    # 2 R / 3 + 1 / (2 - R) = 5 / 3 has the roots 1 and 7 / 2. The first alone solves the equation, but misses 1 at 0.
    assert not model.prove(sp.exp(-u) / 2)
    assert model.prove(sp.Rational(7, 10) * sp.exp(-u) + sp.Rational(3, 10) * sp.exp(-7 * u / 2))


@pytest.mark.slow
def test_candidates_by_state():
    answers = {state: THRESHOLD.starting_in(state).ruin_probability() for state in THRESHOLD.states}
    assert THRESHOLD.prove(answers)
    assert not THRESHOLD.prove({"above": answers["below"], "below": answers["above"]})
    with pytest.raises(rs.ModelError, match="each of the states"):
        THRESHOLD.prove({"above": 1})


OWN = {
    "fgm, all free": lambda: rs.SparreAndersen(
        waits=rs.Erlang(2, rate=lam), claims=CLAIMS, premium=c, dependence=rs.FGM(theta)
    ).ruin_time_transform(delta),
    "cubic": lambda: rs.CramerLundberg(rate=1, claims=rs.Erlang(3, rate=3), premium=2).survival_probability(),
    "surplus": lambda: ERLANG.gerber_shiu(x),
    "indicator": lambda: TEXTBOOK.gerber_shiu(x < a),
    "wave": lambda: TEXTBOOK.gerber_shiu(sp.cos(y)),
    "oscillation": lambda: rs.CramerLundberg(rate=lam, claims=CLAIMS, premium=c, volatility=sigma).ruin_probability(
        cause="oscillation"
    ),
    "delayed": lambda: ERLANG.delayed(elapsed=a).ruin_probability(),
    "dual": lambda: ERLANG.dual().ruin_time_transform(delta),
    "states": lambda: THRESHOLD.stationary().ruin_probability(),
    "discrete": lambda: GEOMETRIC.gerber_shiu(y, v),
}


@pytest.mark.parametrize("name", OWN)
def test_own_answers_are_proved(name):
    proof = OWN[name]().prove()
    assert proof and proof.identities


def test_the_identities_of_a_proof_hold_in_numbers():
    proof = ERLANG.ruin_time_transform(delta).prove()
    point = {beta: 2, c: 3, lam: sp.Rational(5, 4), delta: sp.Rational(1, 7)}
    for identity in proof.identities:
        assert abs(identity.lhs.xreplace(proof.definitions).subs(point).evalf(30)) < 1e-25


def test_the_answer_of_another_model_is_not_proved():
    assert not ERLANG.prove(ERLANG.subs(lam, lam * (1 + TINY)).ruin_probability())


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: TEXTBOOK.ruin_probability(horizon=1).prove(),
        lambda: (2 * TEXTBOOK.ruin_probability()).prove(),
        lambda: TEXTBOOK.gerber_shiu(z).prove(),
        lambda: TEXTBOOK.prove(1 / (1 + u)),
        lambda: rs.CramerLundberg(rate=1, claims=rs.Gamma(1.5, rate=2), premium=2).ruin_probability().prove(),
    ],
    ids=["horizon", "arithmetic", "minimum", "candidate", "gamma"],
)
def test_what_cannot_be_proved_is_refused(attempt):
    with pytest.raises(rs.Unsupported, match=r"verify|model\.prove"):
        attempt()


def test_text_is_not_evaluated():
    with pytest.raises(rs.ModelError):
        TEXTBOOK.prove("exp(-u)")
