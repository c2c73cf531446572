"""Derives the ruin probability of a renewal model whose claims depend on the waits, with the dependence left free."""

import numpy as np
import sympy as sp

import ruinsym as rs

theta = sp.Symbol("theta")
model = rs.SparreAndersen(
    waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(theta)
)
psi = model.ruin_probability()

equation = model.lundberg_equation()
print(f"The Lundberg equation:\n  {equation.lhs} = {equation.rhs}\n")
print(f"The ruin probability:\n  {psi}\n")
print(f"At theta = -1:\n  {psi.subs(theta, -1)}\n")

surpluses, thetas = np.arange(0, 30, 5), np.linspace(-1, 1, 5)
print("   u" + "".join(f"{f'theta={value:g}':>13}" for value in thetas))
for surplus, row in zip(surpluses, psi(surpluses[:, None], theta=thetas)):
    print(f"{surplus:4}" + "".join(f"{value:13.6g}" for value in row))

psi.derivation().save("fgm_derivation.tex")
print("\nThe derivation is in fgm_derivation.tex.")
