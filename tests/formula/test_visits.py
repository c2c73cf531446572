"""Both laws open, or a penalty in z and v: concrete laws go into the series, which must give their closed forms."""

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from paper_checks.general.reading import Reader, of_laws, of_roots
from ruinsym import t, u, v, x, y, z

c, delta = sp.symbols("c delta")
LAWS = {
    "k": rs.Erlang(2, rate=2),
    "f": rs.Erlang(2, rate=3),
    "k_1": rs.Erlang(3, rate=4),
    "f_1": rs.Erlang(2, rate=2.5),
}
OPEN = {name: rs.GenericLaw(name) for name in LAWS}
PAIR = LAWS["k"].pdf(t) * (sp.exp(-t) * LAWS["f"].pdf(x) + (1 - sp.exp(-t)) * LAWS["f_1"].pdf(x))
FIRST_PAIR = LAWS["k_1"].pdf(t) * (sp.exp(-t) * LAWS["f_1"].pdf(x) + (1 - sp.exp(-t)) * LAWS["f"].pdf(x))
PENALTY = y * sp.exp(-x / 2) * (1 + z) * (2 + v)
GIVEN = {
    "c": 2,
    "delta": 0.25,
    "p": sp.lambdify((t, x), PAIR),
    "p_1": sp.lambdify((t, x), FIRST_PAIR),
    "w": sp.lambdify((x, y, z, v), PENALTY),
    **of_laws(**LAWS),
}
W = sp.Function("w")(x, y, z, v)


def ordinary(laws, **more):
    return rs.SparreAndersen(waits=laws["k"], claims=laws["f"], premium=c, **more)


def delayed(laws):
    return ordinary(laws).delayed(first_wait=laws["k_1"], first_claim=laws["f_1"])


def joint(density):
    return rs.SparreAndersen.from_joint_density(density, premium=c)


P, P_1 = (sp.Function(name)(t, x) for name in ("p", "p_1"))
MODELS = {
    "delayed": (delayed(OPEN), delayed(LAWS)),
    "joint": (joint(P).delayed(joint_density=P_1), joint(PAIR).delayed(joint_density=FIRST_PAIR)),
    "FGM": (ordinary(OPEN, dependence=rs.FGM(0.5)), ordinary(LAWS, dependence=rs.FGM(0.5))),
    "elapsed": (joint(P).delayed(elapsed=0.5), joint(PAIR).delayed(elapsed=0.5)),
    "open claims": (delayed(LAWS | {"f": OPEN["f"]}), delayed(LAWS)),
    "open waits": (delayed(LAWS | {"k": OPEN["k"]}), delayed(LAWS)),
}
LAW_METHODS = [
    f"{amount}_{kind}"
    for amount in ("joint", "surplus", "deficit", "ruin_claim", "last_ladder", "last_wait")
    for kind in ("density", "cdf")
]
QUANTITIES = {
    "phi": lambda model, w: model.ruin_time_transform(delta),
    "psi at 1": lambda model, w: model.ruin_probability().subs(u, 1),
    "w(x, y, z, v)": lambda model, w: model.gerber_shiu(w, delta),
    "v": lambda model, w: model.gerber_shiu(v * y, delta),
    "weight": lambda model, w: model.renewal_equation(w, delta).weight,
    "ladder heights": lambda model, w: model.renewal_equation(w, delta).ladder_density,
    "forcing": lambda model, w: model.renewal_equation(w, delta).forcing,
    "series": lambda model, w: model.renewal_equation(y, delta).solution,
    "visits": lambda model, w: model.visit_density(delta),
    "given ruin": lambda model, w: model.last_wait_density(delta, given_ruin=True),
    "leading term": lambda model, w: model.ruin_time_transform(delta).asymptotic(),
    "leading penalty": lambda model, w: model.gerber_shiu(x * y, delta).asymptotic(),
    **{name: lambda model, w, name=name: getattr(model, name)(delta) for name in LAW_METHODS},
}
AT = {"u": 0.75, "x": 1.5, "y": 0.5, "z": 0.25, "v": 1.0, "t": 0.6}
QUICK = {"phi", "last_wait_density"}


def cases():
    yield from (("delayed", quantity) for quantity in sorted(QUICK))
    for quantity in QUANTITIES:
        if quantity not in QUICK:
            yield pytest.param("delayed", quantity, marks=pytest.mark.slow)
    for model in list(MODELS)[1:]:
        for quantity in ("w(x, y, z, v)", "last_wait_density"):
            yield pytest.param(model, quantity, marks=pytest.mark.slow)


@pytest.mark.parametrize(("model", "quantity"), list(cases()))
def test_the_series_has_the_concrete_models_values(model, quantity):
    general, concrete = MODELS[model]
    formula, exact = QUANTITIES[quantity](general, W), QUANTITIES[quantity](concrete, PENALTY)
    assert len(formula.latex()) < 2500
    read = Reader(formula.definitions, GIVEN | of_roots(concrete.subs(c, 2).lundberg_roots(0.25)))
    at = {each.name: AT[each.name] for each in formula.variables}
    expected = exact(**at, **{each.name: GIVEN[each.name] for each in exact.parameters})
    assert expected > 1e-4 and read(formula.expr, **at) == pytest.approx(expected, rel=2e-4)


def test_an_open_penalty_in_z_and_v_is_integrated_against_closed_densities():
    model = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=2), premium=2)
    formula = model.gerber_shiu(W, 0.25)
    assert not sp.Tuple(*formula.definitions.values()).has(sp.Integral, sp.Sum)
    value = Reader(formula.definitions, GIVEN)(formula.expr, u=0.75)
    assert value == pytest.approx(model.gerber_shiu(PENALTY, 0.25)(0.75), rel=1e-6)


def test_a_slope_in_u_and_no_other():
    formula = ordinary(OPEN).ruin_time_transform(delta)
    assert formula.diff(u).expr.has(sp.Derivative)
    with pytest.raises(rs.Unsupported, match="not differentiated in c"):
        formula.diff(c)


def test_laws_go_in_by_subs():
    formula = ordinary(OPEN).gerber_shiu(z * v).subs({OPEN["k"]: LAWS["k"], OPEN["f"]: LAWS["f"]})
    assert formula(1, c=2) == ordinary(LAWS).gerber_shiu(z * v)(1, c=2)
    with pytest.raises(rs.ModelError, match="left open"):
        joint(P).ruin_probability()(1, c=2)


def test_the_equations_of_an_open_joint_density():
    model, read = joint(P), Reader({}, GIVEN | {"m": lambda at: np.exp(-at)})
    ours, theirs = (each.lundberg_equation(delta).lhs for each in (model, joint(PAIR)))
    assert read(ours, s=0.3) == pytest.approx(read(theirs, s=0.3), rel=1e-7)
    general = model.integro_differential_equation(y, delta)["ordinary"].rhs
    separate = ordinary(OPEN).integro_differential_equation(y, delta)["ordinary"].rhs
    product = Reader({}, read.given | {"p": lambda wait, claim: GIVEN["k"](wait) * GIVEN["f"](claim)})
    assert product(general, u=1.0) == pytest.approx(product(separate, u=1.0), rel=1e-7)
    with pytest.raises(rs.Unsupported, match="joint density that is left open"):
        model.reinsured(share=0.5, loading=1)


def test_a_first_step_by_its_joint_density():
    by_density = ordinary(LAWS).delayed(joint_density=LAWS["k_1"].pdf(t) * LAWS["f_1"].pdf(x))
    assert by_density.ruin_probability()(1, c=2) == pytest.approx(delayed(LAWS).ruin_probability()(1, c=2), rel=1e-12)
    paths = joint(PAIR).delayed(joint_density=FIRST_PAIR).subs(c, 2)
    share = paths.simulate(0.5, horizon=40, paths=20_000, seed=1).ruined.mean()
    assert share == pytest.approx(paths.ruin_probability()(0.5), abs=0.01)
    with pytest.raises(rs.ModelError, match="integrate to 1"):
        ordinary(LAWS).delayed(joint_density=2 * PAIR)
    with pytest.raises(rs.ModelError, match="either elapsed"):
        ordinary(LAWS).delayed(joint_density=PAIR, elapsed=1)
