"""Renewal models whose first wait and claim have a law of their own, with a penalty in four variables."""

from functools import cache

import numpy as np
import sympy as sp

import ruinsym as rs
from paper_checks.calculus import Exponentials, Function, Values, convolution, integral
from paper_checks.common import Formula, Model, U, coefficients, terms
from paper_checks.framework import Comparisons, Paper, Result, Statement
from paper_checks.printed import earthquake as reference

paper = Paper("J.-K. Woo, Some remarks on delayed renewal risk models")

C, DELTA = 2, 0.05
RATES = np.array([2.5, 0.5])
ELAPSED = {"ordinary": 0, "delayed": 5}
S1, S2, S3, S4 = 0.25, 0.5, 0.2, 0.1
PENALTY = sp.exp(-(S1 * rs.x + S2 * rs.y + S3 * rs.z + S4 * rs.v))


@cache
def earthquake(case: str) -> Model:
    weight = sp.exp(-rs.t / 3)
    claims = rs.Mixture([(weight, rs.Exponential(rate=RATES[0])), (1 - weight, rs.Exponential(rate=RATES[1]))])
    model = rs.SparreAndersen(waits=rs.Erlang(2, rate=1), claims=claims, premium=C)
    return model.delayed(elapsed=ELAPSED[case]) if ELAPSED[case] else model


def step(case: str, t: Values, by_rate: Function) -> Values:
    """The density of the first wait at t, times the mean of by_rate(a) over the rate a of the claim that ends it."""
    age = t + ELAPSED[case]
    weight = np.exp(-age / 3)
    return age * np.exp(-t) / (1 + ELAPSED[case]) * (weight * by_rate(RATES[0]) + (1 - weight) * by_rate(RATES[1]))


def joint(case: str, t: Values, claim: Values) -> Values:
    """k(t) p_t(claim), or k_1(t) p_1,t(claim)."""
    return step(case, t, lambda a: a * np.exp(-a * claim))


def h1(case: str, x: Values, y: Values, u: Values) -> Values:
    """(5) and (6), corrected: the discounted density of ruin by the first claim."""
    return np.exp(-DELTA * (x - u) / C) * joint(case, (x - u) / C, x + y) / C


@cache
def ladder(case: str, delta: float = DELTA) -> tuple[float, Formula]:
    """Our phi and f: the mass and the density of the first ladder height."""
    equation = earthquake(case).renewal_equation(delta=delta)
    return float(equation.weight), equation.ladder_density


@cache
def G(case: str) -> Formula:
    return earthquake(case).ruin_time_transform(DELTA)


@cache
def visits(case: str, delta: float = DELTA) -> Formula:
    """Our tau, or xi for the delayed model."""
    return earthquake(case).visit_density(delta=delta)


@paper.check("Section 2")
def first_drop() -> Comparisons:
    phi, f = ladder("delayed")
    deficit = earthquake("delayed").deficit_density(delta=DELTA)
    yield Result("(12) and (13), the first ladder height", deficit(0, U), phi * f(U))
    m, m_d = (earthquake(case).gerber_shiu(PENALTY, delta=DELTA) for case in ELAPSED)
    u, w = U[1], sp.lambdify((rs.x, rs.y, rs.z, rs.v), PENALTY)

    def from_level(case: str, v: np.ndarray) -> np.ndarray:
        """The inner integrals of (10), for a wait that starts v above u."""
        v = v[:, None, None]

        def over_deficit(rise: np.ndarray) -> np.ndarray:
            x = v + rise[:, None]
            return integral(lambda y: w(x + u, y, u, v + u) * h1(case, x, y + u, v), 0, np.inf)

        return integral(over_deficit, 0, np.inf)

    later = integral(lambda v: from_level("ordinary", v) * visits("delayed")(0, v), 0, np.inf)
    theirs = phi * convolution(m, f, U[1:2]) + from_level("delayed", np.zeros(1)) + later
    yield Result("Proposition 1, (9) and (10)", theirs[0], m_d(u))
    tail = integral(lambda y: f(U[:, None] + y), 0, np.inf)
    right, wrong = (
        phi * (convolution(g, f, U) + tail) for g in (G("ordinary"), earthquake("ordinary").ruin_probability())
    )
    yield Result("(16), whose G lacks its delta", right, G("delayed")(U), wrong)


@paper.check("Corollary 1, the density of the four variables")
def four_variables() -> Comparisons:
    u, x, y, z, v = 1.5, np.array([2.5, 4.0]), 0.5, 0.75, 2.0
    ours = earthquake("delayed").pre_ruin_density(delta=DELTA)
    first = h1("delayed", x - u, y + u, 0)
    wrong = first * np.exp(DELTA * (y + u) / C)
    yield Result("case 1(a), where (6) has x - y for x - u", first, ours[True, True](u, x, y), wrong)

    def h2(case: str, low: float) -> np.ndarray:
        """(20), started afresh at the lowest level."""
        return h1("ordinary", x - low, y + low, v - low) * visits(case)(0, v - low)

    yield Result("case 1(b)", h2("delayed", u), ours[True, False](u, x, y, v))
    (phi_d, f_d), (phi, _), g = ladder("delayed"), ladder("ordinary"), -G("ordinary").diff(rs.u)
    right = phi_d * (f_d(u - z) + integral(lambda low: f_d(u - low) * g(low - z) / (1 - phi), z, u))
    wrong = phi_d * (f_d(u - z) + integral(lambda low: f_d(u - low) * g(low - z) * low * (1 - phi), z, u))
    last = h1("ordinary", x - z, y + z, 0)
    yield Result("cases 2(a) and 3(a), with a wrong kernel", right * last, ours[False, True](u, x, y, z), wrong * last)
    last = h2("ordinary", z)
    yield Result(
        "cases 2(b) and 3(b), with a wrong kernel", right * last, ours[False, False](u, x, y, z, v), wrong * last
    )


@paper.check("Corollaries 2 and 3, and the last wait")
def after_the_last_claim() -> Comparisons:
    u, model = 0.5, earthquake("delayed")

    def A(z: Values) -> np.ndarray:
        """(22)."""
        z = np.asarray(z)[..., None]
        start = np.maximum(z - u, 0) / C
        return integral(
            lambda t: np.exp(-DELTA * (start + t)) * joint("delayed", start + t, u + C * (start + t) - z), 0, np.inf
        )

    def xi(v: float) -> float:
        return A(v) + integral(lambda z: A(z) * visits("ordinary")(z, v), 0, *sorted([u, v]), np.inf)

    yield Result("(21), on each side of u", [xi(0.25), xi(2)], visits("delayed")(u, [0.25, 2]))

    def beta(case: str, v: Values) -> np.ndarray:
        """(24), for the penalty without z."""
        v = np.asarray(v)[..., None]

        def ruined(t: np.ndarray) -> np.ndarray:
            x = v + C * t
            return np.exp(-DELTA * t - S1 * x - S4 * v) * step(case, t, lambda a: a / (a + S2) * np.exp(-a * x))

        return integral(ruined, 0, np.inf)

    theirs = beta("delayed", u) + integral(lambda v: beta("ordinary", v) * visits("delayed")(u, v), 0, u, np.inf)
    yield Result("(30)", theirs, model.gerber_shiu(PENALTY.subs(rs.z, 0), delta=DELTA)(u))

    def last_wait(delta: float) -> np.ndarray:
        def later(v: np.ndarray) -> np.ndarray:
            return visits("delayed", delta)(u, v) * step(
                "ordinary", U[:, None], lambda a: np.exp(-a * (v + C * U[:, None]))
            )

        first = step("delayed", U, lambda a: np.exp(-a * (u + C * U)))
        return (first + integral(later, 0, u, np.inf)) / model.ruin_probability()(u)

    ours = model.last_wait_density(given_ruin=True)(u, U)
    yield Result("the last wait's density, with xi_delta for xi_0", last_wait(0), ours, last_wait(DELTA))


@paper.check("(31), the last ladder height")
def last_ladder() -> Comparisons:
    u, (phi, f) = 1.5, ladder("ordinary")
    for case in ELAPSED:
        (phi_d, f_d), G_d, ours = ladder(case), G(case), earthquake(case).last_ladder_density(delta=DELTA)
        y = U[u > U]
        yield Result(f"{case}, y < u", phi / (1 - phi) * (G_d(u - y) - G_d(u)) * f(y), ours(u, y))
        y = U[u < U]
        yield Result(f"{case}, y > u", phi / (1 - phi) * (phi_d - G_d(u)) * f(y) + phi_d * f_d(y), ours(u, y))


@paper.check("Section 4.1, the earthquake example, against an independent solution")
def earthquake_example() -> Comparisons:
    for case in ELAPSED:
        model = earthquake(case)
        psi = model.ruin_probability()
        yield Result(f"{case}: the decay rates of psi", reference.DECAY_RATES, [term.decay for term in terms(psi)])
        yield Result(f"{case}: the coefficients of psi", reference.COEFFICIENTS[case], coefficients(psi))
        u, values = np.transpose(reference.PSI[case])
        yield Result(f"{case}: psi(u)", values, psi(u))
        for name, table, cdf, density in (
            (
                "first ladder height",
                [(0, *row) for row in reference.FIRST_LADDER[case]],
                model.deficit_cdf,
                model.deficit_density,
            ),
            ("last ladder height", reference.LAST_LADDER[case], model.last_ladder_cdf, model.last_ladder_density),
            ("last wait", reference.LAST_WAIT[case], model.last_wait_cdf, model.last_wait_density),
        ):
            u, at, survival, values = np.transpose(table)
            yield Result(f"{case}: survival function of the {name}", survival, 1 - cdf(given_ruin=True)(u, at))
            yield Result(f"{case}: density of the {name}", values, density(given_ruin=True)(u, at))
        u, values = np.transpose(reference.MEAN_LAST_WAIT[case])
        yield Result(f"{case}: mean of the last wait", values, model.gerber_shiu((rs.x - rs.v) / C)(u) / psi(u))


@paper.check("Section 4.1, what the text says of it")
def earthquake_text() -> Comparisons:
    ordinary, delayed = (earthquake(case) for case in ELAPSED)
    deficit, y = ordinary.deficit_density(), 1.0

    def after_the_first_claim(t: np.ndarray) -> np.ndarray:
        t = t[:, None]
        return integral(lambda z: C * t * deficit(C * t * z, y) * joint("delayed", t, C * t * (1 - z)), 0, 0.5, 1)

    theirs = integral(lambda t: joint("delayed", t, C * t + y) + after_the_first_claim(t), 0, np.inf)
    yield Result("h^d_0(y | 0), its first term put right", theirs, delayed.deficit_density()(0, y))
    heights = np.linspace(0.1, 30, 100)
    cdfs = [model.last_ladder_cdf(given_ruin=True)(0.5, heights) for model in (delayed, ordinary)]
    cdfs += [model.deficit_cdf(given_ruin=True)(0, heights) for model in (delayed, ordinary)]
    yield Statement("the order of the four curves of Figure 2", bool(np.all(np.diff(cdfs, axis=0) > 0)))
    ratio = delayed.ruin_probability()(50) / ordinary.ruin_probability()(50)
    yield Result("psi^d / psi does not tend to 1", reference.LIMIT_OF_DELAYED_OVER_ORDINARY, ratio, misprinted=1)


@paper.check("Section 4.2 and the appendix, exponential claims")
def exponential_claims() -> Comparisons:
    beta, c = 1.25, 1.5
    ordinary = rs.SparreAndersen(waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=beta), premium=c)
    delayed = ordinary.delayed(first_wait=rs.Exponential(rate=3))

    def k(s: float, delta: float = DELTA) -> np.ndarray:
        """The transforms k and k_1 at delta + c beta + c s."""
        return np.array([(2 / (2 + delta + c * (beta + s))) ** 2, 3 / (3 + delta + c * (beta + s))])

    phi = ordinary.ruin_time_transform(DELTA)(0)
    yield Result("phi solves its equation", k(-phi * beta)[0], phi)
    phi_d, wrong = k(-phi * beta)[1], k(-phi * beta / c)[1]
    slow = np.exp(-beta * (1 - phi) * U)
    yield Result(
        "(56), whose c is missing in (54) and (55)", phi_d * slow, delayed.ruin_time_transform(DELTA)(U), wrong * slow
    )

    yield Result("(35), for these laws", slow, ordinary.lundberg_bound(DELTA)(U))
    leading = phi * k(-phi * beta)[1] / k(-phi * beta)[0] * slow
    yield Result("(38), for independent claims", leading, delayed.ruin_time_transform(DELTA).asymptotic()(U))

    (k_1, k1_1), (k_14, k1_14), s134 = k(S1), k(S1 + S4), S1 + S3 + S4
    fast, below = np.exp(-(beta + s134) * U), S1 + S4 + beta * k_14
    C_o = beta * (phi * beta + S1 + S4) * k_1 / ((beta + S2) * (phi * beta + s134) * below)
    yield Result(
        "(46) and (47)", C_o * (s134 * fast + phi * beta * slow), ordinary.gerber_shiu(PENALTY, delta=DELTA)(U)
    )
    brace = (S1 + S4) * k1_1 + beta * (k1_1 * k_14 - k_1 * k1_14)
    C_d = (
        beta
        * (phi_d * beta * S3 * k_1 + (phi * beta + s134) * brace)
        / ((beta + S2) * s134 * (phi * beta + s134) * below)
    )
    yield Result(
        "(32) and (33)", C_d * s134 * fast + C_o * phi_d * beta * slow, delayed.gerber_shiu(PENALTY, delta=DELTA)(U)
    )
    ours = delayed.gerber_shiu(PENALTY.subs({rs.y: 0, rs.z: 0}), delta=DELTA)(0)
    yield Result("(58)", (phi_d * beta * k_1 + brace) / below, ours)

    s, psi, (k_0, k1_0) = 0.75, delayed.ruin_probability()(U), k(0, 0)
    k_s, k1_s = k(0, s)
    theirs = k_s / k_0 * psi + (k1_s * k_0 - k_s * k1_0) / k_0 * np.exp(-beta * U)
    yield Result("(34), the last wait's transform", theirs, delayed.gerber_shiu(sp.exp(-s * (rs.x - rs.v) / c))(U))
    share, t = k1_0 * np.exp(-beta * U) / psi, 0.5
    theirs = np.exp(-c * beta * t) * ((1 - share) * 4 * t * np.exp(-2 * t) / k_0 + share * 3 * np.exp(-3 * t) / k1_0)
    yield Result(
        "its density, a mixture of Esscher transforms", theirs, delayed.last_wait_density(given_ruin=True)(U, t)
    )


@paper.check("Section 5")
def asymptotics() -> Comparisons:
    kappa = float(earthquake("ordinary").adjustment_coefficient(delta=DELTA))
    (phi, f), (phi_d, f_d) = (
        (weight, Exponentials(tuple((term.coefficient, term.decay) for term in terms(density))))
        for weight, density in map(ladder, ELAPSED)
    )
    yield Result("kappa, by the ladder heights", 1 / phi, f.hat(-kappa))
    leading = (1 - phi) / (phi * kappa * f.T(-kappa).hat(-kappa)) * np.exp(-kappa * U)
    yield Result("C_delta, in the ordinary model", leading, G("ordinary").asymptotic()(U))
    yield Result("(35), Lundberg's bound", np.exp(-kappa * U), earthquake("ordinary").lundberg_bound(delta=DELTA)(U))
    mean = integral(
        lambda t: np.exp(-(DELTA + C * kappa) * t) * step("delayed", t, lambda a: a / (a - kappa)), 0, np.inf
    )
    yield Result("(38)", mean * leading, G("delayed").asymptotic()(U))
    yield Result("(41)", mean, phi_d * f_d.hat(-kappa))
