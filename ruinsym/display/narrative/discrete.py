"""From the first period to the generating function, in discrete time."""

import math
from collections.abc import Iterator
from typing import cast

import sympy as sp

from ...algebra.counts import exceeds
from ...algebra.polynomial import multiplied_out
from ...derive.discrete.difference_equation import as_powers
from ...derive.discrete.lundberg import WienerHopf
from ...measures.integrals import as_integrals
from ...plan.builder import PlanBuilder
from ...process.lattice import LatticeLaw
from ...quantities.quantity import Relation
from ...symbols import s
from ..typeset.as_latex import numeral
from ..typeset.lines import EQUALS, Line
from .document import Passage
from .inversion import INVERSION
from .sentences import counted
from .setting import Setting
from .transform import LUNDBERG, TRANSFORM

FIRST_PERIOD = "The first period"


class DiscreteAccount:
    """The passages of a query in discrete time. Amounts are in the units of its `LatticeProcess`."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.walk, self.say = setting, setting.model._walk, setting.passage
        self.counts = WienerHopf(self.walk, setting.rate, PlanBuilder()).counts
        self.discount = "" if setting.rate == 1 else setting.say(r"<rate>\,", rate=sp.UnevaluatedExpr(setting.rate))

    def laws(self) -> Passage:
        walk, setting, sentence = self.walk, self.setting, ""
        if walk.offset:
            sentence += f"Income and claims are both at least ${walk.offset}$, which is taken off them. "
        if walk.unit > 1:
            sentence += f"All steps are multiples of ${walk.unit}$, which is the unit of money from here on. "
        if walk.least_surplus or walk.unit > 1:
            sentence += "For now $u$ counts the units that the surplus can lose without ruin. "
        sentence += (
            "A period's income has the masses $<g>(k)$, and its claims $<f>(j)$. A hat marks a generating function:"
        )
        laws = {"g": walk.income, "f": walk.claims}
        lines = (
            Line(setting.function(role, hat=True)(s), (EQUALS, self._generating(law))) for role, law in laws.items()
        )
        return self.say(FIRST_PERIOD, sentence, *lines, label="laws")

    def _generating(self, law: LatticeLaw) -> sp.Expr:
        return as_powers(as_integrals(multiplied_out(law.generating_function(s))))

    def first_period(self) -> Iterator[Passage]:
        line, claim = self.setting.line, self.setting.penalty.claim
        surplus, deficit = self.walk.amounts(sp.Symbol("u"), sp.Symbol("j"), sp.S.Zero)
        penalty = "" if claim == 1 else r"\,<w>(<surplus>, <deficit>)" if self.walk.unit == 1 else r"\,<w>"
        lines = [
            line("<sigma>(u)", r"\sum_{j=0}^{u} <f>(j)\,<m>(u - j)", "+ <gamma>(u)"),
            line("<gamma>(u)", rf"\sum_{{j > u}} <f>(j){penalty}", surplus=surplus, deficit=deficit),
        ]
        yield self.say(FIRST_PERIOD, "Claims that meet the surplus $u$ leave the mean value", *lines, label="sigma")
        first = line("<m>(u)", self.discount + r"\sum_{k} <g>(k)\,<sigma>(u + k)")
        yield self.say(FIRST_PERIOD, "Conditioning on the first period gives", first, label="ide")

    def transform(self) -> Iterator[Passage]:
        line, sentence = (
            self.setting.line,
            r"Multiply [ide] by $s^u$, and sum over $u$. By [sigma], $\hat<sigma> = \hat<f>\,\hat<m> + \hat<gamma>$, "
            "so",
        )
        yield self.say(TRANSFORM, sentence, line(r"<L>(s)\,\hat<m>(s)", "<b>(s) + <p>(s)"), label="master")
        lines = [
            line("<b>(s)", self.discount + r"\hat<g>(1/s)\,\hat<gamma>(s)"),
            line("<p>(s)", f"-{self.discount}" + r"\sum_{k} <g>(k) \sum_{i < k} <sigma>(i)\,s^{i - k}"),
        ]
        yield self.say(
            TRANSFORM, "where $<p>$ holds the unknown first values of $<sigma>$:", self.matrix(), *lines, label="L"
        )

    def matrix(self) -> Line:
        return self.setting.line("<L>(s)", f"1 - {self.discount}" + r"\hat<g>(1/s)\,\hat<f>(s)")

    def roots(self) -> Passage:
        sentence = (
            "The Lundberg equation is $<L>(s) = 0$. With a discount factor below $1$, $|1 - <L>| < 1$ on the unit "
            "circle. So by Rouch\\'e's theorem $<L>$ has as many roots inside the circle as poles"
        )
        inner, outer = self.counts["right"], self.counts["left"]
        if inner != math.inf:
            sentence += f": {counted(cast(int, inner), 'root')}" + f", called $<rho>{'_r' * exceeds(inner, 1)}$" * bool(
                inner
            )
        sentence += "." + " Without discounting, one of them tends to $1$ if ruin is not certain." * (
            self.setting.rate == 1 and inner != 0
        )
        if outer != math.inf:
            called = f", called $1/<r>{'_j' * exceeds(outer, 1)}$" * bool(outer)
            sentence += f" Likewise it has {counted(int(outer), 'root')} outside{called}."
        return self.say(LUNDBERG, sentence)

    def conditions(self) -> Passage:
        sentence = (
            r"Since $\hat<m>$ is finite inside the circle, the right side of [master] vanishes at each root there. "
            "These conditions, $<p>(<rho>) = -<b>(<rho>)$, fix the unknown values, and"
        )
        line = self.setting.line(r"\hat<m>(s)", r"\frac{<b>(s) + <p>(s)}{<L>(s)}")
        return self.say("The unknown values", sentence, line, label="transform")

    def by_product(self) -> Iterator[Passage]:
        setting, count = self.setting, int(self.counts["left"])
        if not count:
            return
        j, over = "_j" * exceeds(count, 1), rf"_{{j=1}}^{{{numeral(count)}}} "
        sentence = (
            "The inner roots cancel in [transform], so its poles are the outer ones. For a penalty of $1$, "
            r"$(1 - s)\,\hat<sigma>(s) = 1 - \hat<f>(s)\,\big(1 - (1 - s)\,\hat<m>(s)\big)$. By [ide] the poles of "
            r"$\hat<f>$, one at infinity too, would pass from there to $\hat<m>$. So the last bracket vanishes at "
            "them. It is $1$ at $s = 1$, and so"
        )
        denominator = self.walk.claims.denominator
        factor = "" if denominator(s) == 1 else "<q>(s) "
        product = setting.line(
            r"1 - (1 - s)\,\hat<m>(s)",
            factor + rf"\prod{over}" * exceeds(count, 1) + rf"\frac{{1 - <r>{j}}}{{1 - <r>{j}\,s}}",
        )
        named = [Line(setting.function("q")(s), (EQUALS, setting.tidy(denominator(s) / denominator(sp.S.One))))] * bool(
            factor
        )
        yield self.say(INVERSION, sentence, product, *named, label="product")
        others = r"\prod_{l \ne j} \frac{1 - <r>_l}{1 - <r>_l/<r>_j}" * exceeds(count, 1)
        weight = setting.line(f"<C>{j}", rf"<r>{j}\," + f"<q>(1/<r>{j}) " * bool(factor) + others)
        total = setting.line("<m>(u)", rf"\sum{over}" * exceeds(count, 1) + rf"<C>{j}\,<r>{j}^u")
        yield self.say(INVERSION, "Partial fractions of [product] give", total, weight, label="solution")

    def by_series(self) -> Iterator[Passage]:
        line, has_roots = self.setting.line, self.counts["right"] != math.inf
        sentence = (
            "Condition on the first fall below the start. It comes by a claim that meets some height $i$ above the "
            "start and the least income. Let $b(i)$ be the discounted number of claims that do so until then. "
        )
        sentence += (
            r"Dividing the inner roots out of [master] shows that the generating function of $b$ is a multiple of "
            r"$\hat<g>(s)$ over the product of the $1 - <rho>\,s$, so partial fractions give $b$."
            if has_roots
            else "They follow from the visits to each level, which the powers of one period's kernel $A$ add up."
        )
        shift = sp.Symbol("i") + self.walk.income.least
        lines = [
            line("<m>(u)", r"<theta> \sum_{y=1}^{u} <eta>(y)\,<m>(u - y) + v(u)"),
            line(r"<theta>\,<eta>(y)", r"\sum_{i=0}^\infty b(i)\,<f>(y + <shift>)", shift=shift),
            line("v(u)", r"\sum_{i=0}^\infty b(i)\,<gamma>(u + <shift>)", shift=shift),
        ]
        yield self.say(
            "The renewal equation", f"{sentence} For masses $<eta>$ that sum to $1$,", *lines, label="renewal"
        )
        if self.setting.relation is not Relation.RENEWAL_TERM:
            sentence = (
                "Putting [renewal] into itself, again and again, gives a compound geometric series of convolutions. "
                "For a penalty of $1$, $v$ is $<theta>$ times the tail of $<eta>$, and $<m>$ is that of the series."
            )
            yield self.say("The series", sentence)

    def by_residues(self) -> Iterator[Passage]:
        count, line = self.counts["left"], self.setting.line
        sentence = (
            "The inner roots cancel in [transform]. By Cauchy's formula, $<m>(u)$ is minus the sum of the residues "
            r"of $s^{-u-1}\,\hat<m>(s)$ outside the circle. A pole at infinity changes only the first values, and a "
            r"pole of $\hat<gamma>$ that $\hat<f>$ lacks adds a term of its own."
        )
        j = "_j" * exceeds(count, 1)
        point = f"(1/<r>{j})"
        weight = line(f"<C>{j}", rf"-<r>{j}\,\frac{{<b>{point} + <p>{point}}}{{<L>'{point}}}")
        sentence += rf" A simple outer root adds the term $<C>{j}\,<r>{j}^u$, with" * bool(count)
        yield self.say(INVERSION, sentence, *[weight] * bool(count), label="solution")
