"""The threshold models with any claims, any thresholds and any penalty."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import integral
from paper_checks.common import Formula, S, U, at_s, coefficients, penalty
from paper_checks.figures import Figure
from paper_checks.framework import AsWritten, Comparisons, Result, Statement, numbers
from paper_checks.general.declarations import (
    a,
    b,
    c,
    c1,
    c2,
    delta,
    dual,
    dual_exp,
    epsilon,
    f,
    h,
    lam1,
    lam2,
    nu,
    perturbed,
    perturbed_exp,
    plain,
    plain_exp,
    sigma,
    signed,
    w,
    w0,
)
from paper_checks.general.reading import of_laws
from paper_checks.general.theorem import INTEGRALS, Case, Reading, Theorems, TransformOf, beside, compared, row_of
from paper_checks.printed import threshold_thesis as printed
from paper_checks.threshold_thesis import chapter_2, chapter_3, chapter_4
from paper_checks.threshold_thesis.setting import Setting
from ruinsym import u, x, y

A, B = 3, 3  # the powers and limits of Examples 1.3 to 1.5. A limit of 3 is the edge of a panel of the reader
TWO, THREE, FOUR = chapter_2.GENERAL, chapter_3.GENERAL, chapter_4.GENERAL


def values(p: Setting) -> dict[sp.Symbol, float]:
    pairs = {lam1: p.lam[0], lam2: p.lam[1], c1: p.c[0], c2: p.c[1], c: p.c[0]}
    return pairs | {epsilon: p.epsilon, nu: p.nu, sigma: p.sigma}


def case(p: Setting, claims: rs.Law | None = None) -> Case:
    claims = claims or rs.Exponential(rate=p.epsilon)
    given = {name.name: value for name, value in values(p).items()} | of_laws(f=claims, h=rs.Exponential(rate=p.nu))
    given |= {"delta": p.delta, "a": A, "b": B, "w": penalty, "w_0": 2}
    return Case(f"sigma = {p.sigma:g}, delta = {p.delta:g}", p.with_claims(claims), given)


def of_penalty(concrete: Any, zeta: Callable[[np.ndarray], np.ndarray], discount: float = 0) -> Reading:
    """Beside (2.30), for a penalty whose mean at the surplus x is zeta."""

    def reading(ours: TransformOf) -> Comparisons:
        p = replace(TWO, delta=discount)
        mean = SimpleNamespace(hat=lambda s: integral(lambda x: np.exp(-s[:, None] * x) * zeta(x), 0, A, np.inf))
        row = Result("(2.30)", p.transform(0, mean), at_s(p.start(0).gerber_shiu(concrete, discount).transform))
        yield compared(case(p), row, ours, s=S)

    return reading


def tail(at: Any) -> Any:
    return np.exp(-TWO.epsilon * at)


def counted(*settings: Setting) -> Reading:
    def reading(count: int) -> Comparisons:
        for p in settings:
            roots = np.roots(p.polynomial())
            right = np.sort(roots[roots.real > -1e-12])
            if isinstance(p, chapter_4.Formulas):
                right = right[right.real > 1e-12]  # ruin is not certain, so the root 0 plays no part
            is_real = np.all(right.imag == 0) and np.allclose(right, p.right)
            yield Statement(f"two distinct real roots; delta = {p.delta:g}", bool(count == len(right) == 2 and is_real))

    return reading


def solved_by(p: Setting, check: Any, label: str, function: Callable[[int], Formula]) -> Reading:
    """Puts the concrete model's functions into an equation, which is linear in the first of them."""

    def reading(equation: sp.Eq) -> Comparisons:
        row, own = row_of(case(p), check, label), case(p)
        sides = equation.rhs - equation.lhs
        for i, state in enumerate(p.states):
            name = sp.Function(f"m_{('above', 'below').index(state) + 1}")
            sides = sides.replace(name, sp.Lambda(u, function(i).evalf(17)))
        sides = sides.replace(sp.Derivative, sp.diff)
        flow = function(0)(U) + own.read(sides, {}, u=U) / (p.lam[0] + p.delta)
        yield AsWritten(f"{row.label}; {own.name}", row.theirs, flow, row.ours, INTEGRALS)

    return reading


def typed(label: str, settings: list[Setting], theirs: Callable, concrete: Callable[[Any], Formula]) -> Reading:
    """Beside a formula of the thesis for its first class."""

    def reading(ours: Formula) -> Comparisons:
        for p in settings:
            yield compared(case(p), Result(label, theirs(p), concrete(p.start(0))(U)), ours, u=U)

    return reading


def with_terms(p: Setting, figures: list[Figure]) -> Reading:
    """Beside the printed coefficients of an example."""

    def reading(ours: Formula) -> Comparisons:
        own = coefficients(ours.subs({name: value for name, value in values(p).items() if name in ours.parameters}))
        yield from numbers((f"term {place + 1}" for place in range(len(own))), figures, own)

    return reading


def with_lomax_gains(volatility: float) -> Reading:
    def reading(ours: Formula) -> Comparisons:
        own = case(replace(chapter_4.COMPARED, sigma=volatility), rs.Lomax(shape=3, scale=2))
        row = row_of(own, chapter_4.heavy_tailed_gains, f"sigma = {volatility}: Theorem")
        yield compared(own, Result(row.label, row.theirs[0], row.ours[0]), ours, u=U)

    return reading


def phi(model: Any) -> Formula:
    return model.ruin_time_transform(0.1)


def mean_time(model: Any) -> Formula:
    return model.ruin_time_moment(given_ruin=True)


def in_2(check: Any, label: str, **at: Any) -> Reading:
    return beside(lambda: case(TWO), check, label, **at)


def in_3(check: Any, label: str, **at: Any) -> Reading:
    return beside(lambda: case(THREE), check, label, **at)


theorems = Theorems()
add = theorems.add

add("Example 1.1", lambda: TransformOf(plain.ruin_probability()), of_penalty(1, tail))
add("Example 1.2", lambda: TransformOf(plain.ruin_time_transform(delta)), of_penalty(1, tail, TWO.delta))
add(
    "Example 1.3",
    lambda: TransformOf(plain.gerber_shiu(x**a * y**b)),
    of_penalty(x**A * y**B, lambda x: x**A * tail(x) * 6 / TWO.epsilon**B),
)
add(
    "Example 1.4",
    lambda: TransformOf(plain.gerber_shiu((x <= a) & (y <= b))),
    of_penalty((x <= A) & (y <= B), lambda x: (x <= A) * (tail(x) - tail(x + B))),
)
add(
    "Example 1.5",
    lambda: TransformOf(plain.gerber_shiu(x + y <= a)),
    of_penalty(x + y <= A, lambda x: (x <= A) * (tail(x) - tail(A))),
)
add("Lemma 2.1", lambda: plain.lundberg_roots().right_count, counted(replace(TWO, delta=0)))
add("Lemma 2.2", lambda: plain.lundberg_roots(delta).right_count, counted(TWO))
add(
    "Theorem 2.3",
    lambda: plain.renewal_equation(w, delta).forcing,
    in_2(chapter_2.renewal_equation, "class 1: (2.28)", u=U),
)
add(
    "Theorem 2.3",
    lambda: plain.renewal_equation(w, delta).ladder_density,
    in_2(chapter_2.renewal_equation, "class 1: (2.27)", y=U),
)
add("Theorem 2.3", lambda: plain.renewal_equation(w, delta).weight, in_2(chapter_2.renewal_equation, "class 1: (2.26)"))
add("Section 2.4.1", lambda: plain_exp.gerber_shiu(w, delta), in_2(chapter_2.general_penalty, "m_1, by (2.55)", u=U))
add("Section 2.4.2", lambda: plain_exp.ruin_time_transform(delta), in_2(chapter_2.exponential_claims, "G and", u=U))
add(
    "Section 2.4.3", lambda: plain_exp.ruin_probability(), with_terms(chapter_2.EXAMPLE, printed.SECTION_2_4_3["psi_1"])
)
add(
    "Proposition 3.1",
    lambda: perturbed.integro_differential_equation(w, delta)["above"],
    solved_by(THREE, chapter_3.equations, "Proposition 3.1, (3.4)", THREE.ours_w),
)
add(
    "Proposition 3.2",
    lambda: TransformOf(perturbed.gerber_shiu(w, delta, oscillation=0)),
    in_3(chapter_3.equations, "Proposition 3.2, (3.13)", s=S),
)
add(
    "Proposition 3.2",
    lambda: TransformOf(perturbed.ruin_time_transform(delta, cause="oscillation")),
    in_3(chapter_3.equations, "Proposition 3.2, (3.15)", s=S),
)
add("Lemma 3.3", lambda: perturbed.lundberg_roots().right_count, counted(replace(THREE, delta=0)))
add("Lemma 3.4", lambda: perturbed.lundberg_roots(delta).right_count, counted(THREE))
add(
    "Proposition 3.5",
    lambda: TransformOf(perturbed.renewal_equation(w, delta, oscillation=0).forcing),
    in_3(chapter_3.equations, "The numerator of (3.37)", s=S),
)
add(
    "Proposition 3.6",
    lambda: TransformOf(perturbed.renewal_equation(0, delta, oscillation=1).forcing),
    in_3(chapter_3.equations, "The numerator of (3.50)", s=S),
)
add(
    "Theorem 3.7",
    lambda: perturbed.renewal_equation(w, delta, oscillation=w0).forcing,
    in_3(chapter_3.renewal_equation, "class 1: (3.59)", u=U),
)
add(
    "Theorem 3.7",
    lambda: perturbed.renewal_equation(w, delta, oscillation=w0).ladder_density,
    in_3(chapter_3.renewal_equation, "class 1: (3.58)", y=U),
)
add(
    "Section 3.4.1",
    lambda: perturbed_exp.gerber_shiu(w, delta, oscillation=0),
    in_3(chapter_3.rational_claims, "(3.75)", u=U),
)
add(
    "Section 3.4.2",
    lambda: perturbed_exp.ruin_time_transform(delta),
    typed("(3.75) + (3.83)", [THREE], lambda p: p.phi(0)(U), phi),
)
add(
    "Section 3.4.3",
    lambda: perturbed_exp.ruin_probability(),
    with_terms(chapter_3.EXAMPLE, printed.SECTION_3_4_3["psi_1"]),
)
add(
    "Figure 3.1",
    lambda: perturbed_exp.ruin_probability(),
    typed(
        "the curve",
        [replace(chapter_3.EXAMPLE, sigma=each) for each in (0.5, 1)],
        lambda p: p.phi(0)(U),
        lambda model: model.ruin_probability(),
    ),
)
add(
    "Proposition 4.1",
    lambda: dual.integro_differential_equation(1, delta)["below"],
    solved_by(FOUR, chapter_4.theorem, "Proposition 4.1, (4.8)", lambda i: phi(FOUR.start(i))),
)
add(
    "Theorem 4.2",
    lambda: dual.ruin_time_transform(delta),
    typed("(4.11) and (4.24)", [FOUR], lambda p: p.Phi(p.right)[0], phi),
)
add("Lemma 4.3", lambda: dual.lundberg_roots(delta).right_count, counted(FOUR, replace(FOUR, delta=0)))
add(
    "(4.21)",
    lambda: dual.ruin_time_moment(given_ruin=True),
    typed("(4.21)", [replace(FOUR, delta=0)], lambda p: p.mean_time(0), mean_time),
)
add(
    "Example 4.1",
    lambda: dual.subs({f: signed, h: rs.Exponential(rate=nu)}).ruin_probability(),
    with_terms(chapter_4.COMPARED, printed.EXAMPLE_4_1["Psi_1"]),
)
add(
    "Example 4.2",
    lambda: dual_exp.subs(sigma, 0).ruin_probability(),
    with_terms(chapter_4.EXAMPLE, printed.EXAMPLE_4_2["phi_1"]),
)
add("Figure 4.1", lambda: dual.ruin_probability(), with_lomax_gains(1))
add("Figure 4.2", lambda: dual.subs(sigma, 0).ruin_probability(), with_lomax_gains(0))
add(
    "Figure 4.3",
    lambda: dual_exp.ruin_time_moment(given_ruin=True),
    typed(
        "(4.21)", [replace(chapter_4.EXAMPLE, sigma=each) for each in (1, 2**0.5)], lambda p: p.mean_time(0), mean_time
    ),
)
