"""Premiums and claims that both arrive by binomial processes.

The paper prints no numbers, so its closed forms are compared with ruinsym, and ruinsym with the Markov chain.
"""

from collections.abc import Callable

import numpy as np
import sympy as sp
from scipy.optimize import brentq

import ruinsym as rs
from paper_checks.common import Model
from paper_checks.framework import Comparisons, Paper, Result, Statement
from paper_checks.markov_chain import Chain, geometric

paper = Paper("Z. Bao and J. Wang, On the compound binomial risk model with stochastic income")

P1, P2, V = 0.3, 0.8, 0.95
A, B, C = (weight * V / (1 - (1 - P1) * (1 - P2) * V) for weight in (P1 * (1 - P2), P1 * P2, (1 - P1) * P2))
U = np.arange(9)

# Section 3: random premiums, geometric claims, and the penalty S**x y.
PREMIUMS, RHO, S = {1: 0.5, 2: 0.3, 3: 0.2}, 0.5, 0.7
MEAN_CLAIM = 1 / (1 - RHO)

# Section 4: the premium D, any claims, and the penalty (1 + x) y.
D, CLAIMS = 3, {1: 0.3, 2: 0.2, 3: 0.1, 4: 0.15, 5: 0.05, 7: 0.2}
F = np.array([CLAIMS.get(j, 0) for j in range(20)])
XI = np.array([sum((1 + u) * (j - u) * mass for j, mass in CLAIMS.items() if j > u) for u in range(20)])


def model(claims: object, premium: object) -> Model:
    return rs.CompoundBinomial(claim_probability=P1, claims=claims, premium=premium, premium_probability=P2)


def random_premiums() -> Model:
    return model(rs.Geometric(p=1 - RHO), rs.Discrete(PREMIUMS))


def fixed_premium() -> Model:
    return model(rs.Discrete(CLAIMS), D)


def g_hat(z: float) -> float:
    return sum(mass * z**amount for amount, mass in PREMIUMS.items())


@paper.check("The model")
def markov_chain() -> Comparisons:
    cases = {
        "random premiums": (random_premiums(), Chain(P1, geometric(1 - RHO), PREMIUMS, P2), lambda x, y: S**x * y),
        "a fixed premium": (fixed_premium(), Chain(P1, CLAIMS, {D: 1}, P2), lambda x, y: (1 + x) * y),
    }
    for name, (ours, chain, penalty) in cases.items():
        m = ours.gerber_shiu(penalty(rs.x, rs.y), V)
        yield Result(f"m_v with {name}, by the Markov chain", chain.gerber_shiu(penalty, V)[U], m(U))
        yield Result(f"psi with {name}, by the Markov chain", chain.gerber_shiu()[U], ours.ruin_probability()(U))
        by_horizon = chain.ruin_time_masses(10).sum(0)[U]
        yield Result(f"Ruin in 10 periods with {name}, by the Markov chain", by_horizon, ours.ruin_probability(10)(U))


@paper.check("Section 2")
def difference_equation() -> Comparisons:
    m = fixed_premium().gerber_shiu((1 + rs.x) * rs.y, V)(np.arange(len(F)))
    after_claim = np.convolve(m, F)[: len(F)] + XI
    yield Result(
        "(4) and (16), the difference equation", A * after_claim[U] + B * after_claim[U + D] + C * m[U + D], m[U]
    )
    m = model(rs.Discrete(CLAIMS), rs.Discrete(PREMIUMS)).gerber_shiu((1 + rs.x) * rs.y, V)(np.arange(len(F)))
    after_claim = np.convolve(m, F)[: len(F)] + XI
    after_premium = sum(mass * (B * after_claim[U + k] + C * m[U + k]) for k, mass in PREMIUMS.items())
    yield Result("(4), with random premiums", A * after_claim[U] + after_premium, m[U])


@paper.check("Section 3")
def geometric_claims() -> Comparisons:
    ours = random_premiums()
    m, renewal = ours.gerber_shiu(S**rs.x * rs.y, V), ours.renewal_equation(S**rs.x * rs.y, V)
    phi = brentq(lambda phi: (B + C * phi) * g_hat(RHO + phi * (1 - RHO)) + A - phi, 0, 1, xtol=1e-15)
    yield Result("(14), phi_v", phi, float(renewal.weight))

    alpha, ratio = RHO * (1 - S) / (RHO * (1 - S) + phi * (1 - RHO)), RHO + phi * (1 - RHO)

    def eta(at: float) -> float:
        below = (B * (1 - alpha) - C * phi * alpha) * g_hat(RHO * S) + A * (1 - alpha) + phi * alpha
        return phi * (A + B * g_hat(at)) * MEAN_CLAIM / below

    # With the surplus U(T - 1) of the paper's definition, the numerator would hold g at rho.
    yield Result("(15), if the surplus includes the last premium", eta(RHO * S), m(0), misprinted=eta(RHO))
    yield Result("(11)", eta(RHO * S) * (alpha * (RHO * S) ** U + (1 - alpha) * ratio**U), m(U))
    convolved = np.convolve(m(U), renewal.ladder_density(U))[U]
    yield Result("(10), the defective renewal equation", phi * convolved + renewal.forcing(U), m(U))

    # The terms of (12) in ratio**u must cancel, which makes their factor phi (1 - c g(ratio)).
    factor, weight = A + B * g_hat(ratio), float(renewal.weight)
    misprinted = A + B * g_hat(RHO) + phi * (1 - RHO)
    yield Result("(12), the factor of (rho + phi (1 - rho))**u", factor, weight * (1 - C * g_hat(ratio)), misprinted)


@paper.check("Section 3, the deficit given the surplus")
def deficit_given_surplus() -> Comparisons:
    ours, (i, j) = model(rs.Discrete(CLAIMS), rs.Discrete(PREMIUMS)), (1, np.array([1, 2, 3, 4, 6]))
    conditional = ours.joint_density(V)(0, i, j) / ours.surplus_density(V)(0, i)
    yield Result("p_i(j)", F[i + j] / F[i + 1 :].sum(), conditional, misprinted=F[i + j + 1] / F[i + 2 :].sum())


@paper.check("Section 4")
def degenerate_premiums() -> Comparisons:
    ours = fixed_premium()
    m = ours.gerber_shiu((1 + rs.x) * rs.y, V)
    z, claims = np.polynomial.Polynomial([0, 1]), np.polynomial.Polynomial(F).trim()
    denominator = z**D - C - (A * z**D + B) * claims
    roots = np.array([root for root in denominator.roots() if abs(root) < 1])
    inside = ours.lundberg_roots(V).right
    yield Statement("Lemma 1: d roots lie within the unit circle", len(roots) == len(inside) == D)
    yield Result("Those roots", roots[np.argsort(roots.imag)], inside[np.argsort(inside.imag)])

    def transform(at: float, inner: Callable[[int, int], float]) -> float:
        beta = sum(m(k) * (C * at**k + B * sum(inner(j, k) for j in range(k + 1, D))) for k in range(D))
        return (at**D * (A * np.polyval(XI[::-1], at) + B * np.polyval(XI[D:][::-1], at)) - beta) / denominator(at)

    at = 0.4
    yield Result(
        "(19), with beta(z)",
        transform(at, lambda j, k: at**j * F[j - k]),
        float(m.transform.subs(rs.s, sp.Rational(2, 5))),
        misprinted=transform(at, lambda j, k: 0),  # f(k - j) is 0 at a negative amount
    )

    def operated(values: np.ndarray, start: int) -> float:
        """T_{r_d} ... T_{r_1} at that point, by partial fractions."""
        weights = [root ** (D - 1) / np.prod(root - roots[roots != root]) for root in roots]
        return float((weights @ np.polyval(values[start:][::-1], roots)).real)

    phi, rho = (np.array([A * operated(each, j) + B * operated(each, j + D) for j in U]) for each in (F, XI))
    yield Result("(21), the defective renewal equation", np.convolve(m(U), phi)[U] + rho, m(U))

    # Our renewal equation has no term m(u) on its right side, so it is (21) divided by 1 - phi(0).
    renewal = ours.renewal_equation((1 + rs.x) * rs.y, V)
    ladder = float(renewal.weight) * renewal.ladder_density(U[1:8])
    yield Result("phi(j) of (21)", phi[1:8] / (1 - phi[0]), ladder)
    yield Result("rho(u) of (21)", rho[:7] / (1 - phi[0]), renewal.forcing(U[:7]))
    theta = (1 - (1 - A - B - C) / np.prod(1 - roots)).real
    yield Result("(28), the mass of phi", theta, phi[0] + (1 - phi[0]) * float(renewal.weight))
    power, tail = np.eye(len(U))[0], 0
    for n in range(1, 400):
        power = np.convolve(power, phi / theta)[U]
        tail += (1 - theta) * theta**n * (1 - power.cumsum())
    yield Result("psi_v(u), a compound geometric tail", tail, ours.ruin_time_transform(V)(U))
    first = phi[0] / theta
    yield Result("psi_v(0)", theta * (1 - first) / (1 - theta * first), ours.ruin_time_transform(V)(0))
