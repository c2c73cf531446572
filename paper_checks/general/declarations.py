"""The models of the five papers, with all that the papers leave open."""

import sympy as sp

import ruinsym as rs
from ruinsym import t, v, x, y, z

c, delta, lam, theta, alpha, beta, n = sp.symbols("c delta lambda theta alpha beta n")
f, f1, f2, g, h, k, k1 = map(rs.GenericLaw, ["f", "f_1", "f_2", "g", "h", "k", "k_1"])
w, w1, w3, w4 = sp.Function("w")(x, y), sp.Function("w")(y), sp.Function("w")(x, y, v), sp.Function("w")(x, y, z, v)

# Chadjiconstantinidis and Vrontos
fgm = rs.SparreAndersen(waits=rs.Erlang(n, rate=lam), claims=f, premium=c, dependence=rs.FGM(theta))
fgm_exp = fgm.subs(f, rs.Exponential(rate=alpha))
fgm_example = fgm_exp.subs({n: 2, lam: 2, alpha: 1, c: 1.5})
fgm_poisson = fgm_exp.subs({n: 1, lam: 1, alpha: 1, c: 1.5})

# Erlang(2) waits, and claims that depend on them
lam1, lam2 = sp.symbols("lambda_1 lambda_2")
by_wait = rs.Mixture([(sp.exp(-lam * t), f1), (1 - sp.exp(-lam * t), f2)])
mix = rs.SparreAndersen(waits=rs.Erlang(2, rate=beta), claims=by_wait, premium=c)
mix_exp = mix.subs({f1: rs.Exponential(rate=lam1), f2: rs.Exponential(rate=lam2)})
mix_example = mix_exp.subs({beta: 2, lam1: 3, lam2: 1, c: 1.5})
mix_poisson = rs.CramerLundberg(rate=2, claims=mix_example.claims, premium=1.5)

# Woo
s1, s2, s3, s4 = sp.symbols("s_1:5")
ordinary = rs.SparreAndersen.from_joint_density(sp.Function("p")(t, x), premium=c)
delayed = ordinary.delayed(joint_density=sp.Function("p_1")(t, x))
ordinary_exp = rs.SparreAndersen(waits=k, claims=rs.Exponential(rate=beta), premium=c)
delayed_exp = ordinary_exp.delayed(first_wait=k1)
quake = mix_exp.subs({beta: 1, lam: sp.Rational(1, 3), lam1: 2.5, lam2: 0.5, c: 2}).delayed(elapsed=5)

# Bao and Wang
p1, p2, d, V = sp.symbols("p_1 p_2 d V")
binomial = rs.CompoundBinomial(claim_probability=p1, claims=f, premium=g, premium_probability=p2)
binomial_geometric = binomial.subs(f, rs.Geometric(p=1 - alpha))
binomial_d = rs.CompoundBinomial(claim_probability=p1, claims=f, premium=d, premium_probability=p2)

# Li
c1, c2, sigma, epsilon, nu, a, b, w0 = sp.symbols("c_1 c_2 sigma epsilon nu a b w_0")
first, second = (rs.Regime(rate=rate, premium=income, volatility=sigma) for rate, income in [(lam1, c1), (lam2, c2)])
either = rs.ThresholdModel(claims=f, threshold=h, above=first, below=second).starting_in("above")
plain, perturbed = either.subs(sigma, 0), either.subs({c1: c, c2: c})
dual = rs.ThresholdModel(claims=f, threshold=h, below=first, above=second).dual().starting_in("below")
exponentials = {f: rs.Exponential(rate=epsilon), h: rs.Exponential(rate=nu)}
plain_exp, perturbed_exp, dual_exp = (each.subs(exponentials) for each in (plain, perturbed, dual))
signed = rs.Density((4 - x) * sp.exp(-x) - 4 * sp.exp(-2 * x), check=False)  # see the errata for Example 4.1
