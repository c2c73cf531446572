"""From the first claim to the transform, in continuous time, with every function written out for the model."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp
from sympy.core.function import AppliedUndef

from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.poles import degree, denominator
from ...derive.master import Master
from ...derive.penalty import as_exp_polynomial, can_integrate
from ...derive.residues import density_of, oscillation_forcing
from ...measures.base import Measure
from ...measures.rational import RationalMeasure
from ...measures.unspecified import shown
from ...plan.builder import PlanBuilder
from ...process.normal_form import Term
from ...quantities.in_continuous_time import both_penalties
from ...quantities.quantity import Relation
from ...symbols import s, t, u, v, x, y, z
from ..expression.tidying import Tidier, size
from ..expression.weights import gathered, with_tidy_weights
from ..typeset.lines import COMMA, EQUALS, Item, Line, Words, joined, words
from ..typeset.notation import Unless, function
from .document import Passage
from .sentences import counted
from .setting import Setting

FIRST_CLAIM, TRANSFORM, LUNDBERG = "The first claim", "The transform", "The Lundberg equation"
# Past these sizes the functions of the model are too many or too long to list.
_MAX_TERMS, _LONGEST_FUNCTION, _HIGHEST_WRITTEN_OUT = 9, 90, 2


class ContinuousAccount:
    """The passages of a query in continuous time. Term k of the normal form has the wait a_k and the claim g_k."""

    def __init__(self, setting: Setting) -> None:
        started = setting.model._process.started
        self.setting, self.process = setting, started.ordinary if setting.is_continued else started
        self.master = Master(self.process, setting.rate, PlanBuilder())
        self.several, self.is_listed = self.master.size > 1, len(self.process.terms) <= _MAX_TERMS
        self.say, self.line, self.tidy = setting.passage, setting.line, setting.tidy
        self.word = "gain" if self.process.is_dual else "claim"

    def named(self, role: str, term: Term, hat: bool = False) -> sp.FunctionClass:
        """The function of a term, with an index if there are several."""
        terms = self.process.terms
        return self.setting.function(role, terms.index(term) + 1 if len(terms) > 1 else None, hat)

    def of_state(self, role: str, state: object, hat: bool = False) -> sp.FunctionClass:
        index = state + 1 if isinstance(state, int) else state
        return self.setting.function(role, index if self.several else None, hat)

    @property
    def k(self) -> str:
        """The subscript of a typical term."""
        return "_k" if len(self.process.terms) > 1 else ""

    def first_claim(self) -> Iterator[Passage]:
        yield self._joint_law()
        yield from self._after_claim()
        yield self._conditioned()
        if self.process.has_rational_waits:
            yield from self._differentiated()

    def laws(self) -> Iterator[Passage]:
        yield self._joint_law()
        if self.process.has_rational_waits:
            yield self._ratios()

    def _joint_law(self) -> Passage:
        lines = [line for term in self.process.terms if self.is_listed for line in self._laws_of(term)]
        sentence = f"A wait and its {self.word} have the joint density $<a>(t)\\,<g>(x)$"
        if self.k:
            parts = f"a wait, its {self.word} and the next state" if self.several else f"a wait and its {self.word}"
            sentence = f"The joint law of {parts} is a sum of "
            sentence += r"products $<a>_k(t)\,<g>_k(x)$"
        return self.say(FIRST_CLAIM, sentence + (", where" if lines else "."), *lines, label="laws")

    def _laws_of(self, term: Term) -> Iterator[Line]:
        step = [COMMA, words(f"from {term.source + 1} to {term.target + 1}")] * self.several
        wait = self._density(self.named("a", term)(t), term.wait, t)
        claim = self._density(self.named("g", term)(x), term.claim, x) if term.is_claim else [words(f"no {self.word}")]
        yield Line.listing([*wait, COMMA, *claim, *step])

    def _density(self, name: sp.Expr, measure: Measure, at: sp.Symbol) -> list:
        has_atoms = measure.atom != 0 if isinstance(measure, RationalMeasure) else measure.has_atoms  # type: ignore[attr-defined]
        if has_atoms or size(density := shown(measure.density(at))) > _LONGEST_FUNCTION:
            return [name, words(" as declared" + ", with atoms" * has_atoms)]
        return [sp.Eq(name, _collected(_on_positives(density, at), self.tidy), evaluate=False)]

    def _after_claim(self) -> Iterator[Passage]:
        k, j, (claim, _) = self.k, "_j" * self.several, self.setting.penalty
        target = " and leads to the state $j$" * self.several
        if self.process.is_dual:
            line = self.line(f"<sigma>{k}(u)", rf"\int_0^\infty <m>{j}(u + x)\,<g>{k}(x)\,dx")
            yield self.say(FIRST_CLAIM, f"Just after a gain that meets the surplus $u${target}, $<m>$ has the mean", line, label="sigma")
            return
        line = self.line(f"<sigma>{k}(u)", rf"\int_0^u <m>{j}(u - x)\,<g>{k}(x)\,dx", f"+ <gamma>{k}(u)")
        switch = " Without a claim it is $<m>_j(u)$." * any(not term.is_claim for term in self.process.terms)
        yield self.say(FIRST_CLAIM, "A claim that meets the surplus $u$ leaves the mean value", line, label="sigma")
        penalty = "" if claim == 1 else r"<w>(u, x - u)\,"
        lines = [self.line(f"<gamma>{k}(u)", rf"\int_u^\infty {penalty}<g>{k}(x)\,dx")]
        known = [(self.named("gamma", term)(u), self._gamma[term]) for term in self._gamma]
        if known and not k:
            lines = [Line(lines[0].head, (*lines[0].body, EQUALS, known.pop()[1]))]
        lines += [Line(name, (EQUALS, value)) for name, value in known]
        sentence = f"Here $j$ is the state that term $k$ leads to.{switch} " * self.several
        yield self.say(FIRST_CLAIM, f"{sentence}The last term comes from ruin by that claim:", *lines, label="gamma")

    @cached_property
    def _gamma(self) -> dict[Term, sp.Expr]:
        """By term, the mean penalty, where that has a short closed form."""
        known = ((term, self._closed_gamma(term.claim)) for term in self.process.terms if self.is_listed and term.is_claim)
        values = {term: _collected(each.expression, self.tidy) for term, each in known if each is not None}
        return {term: each for term, each in values.items() if size(each) <= _LONGEST_FUNCTION}

    def _closed_gamma(self, claim: Measure) -> ExpPolynomial | None:
        penalty = self.setting.penalty.claim
        closed = None if penalty.has(z, v, AppliedUndef) else as_exp_polynomial(penalty)
        if closed is None or not isinstance(claim, RationalMeasure) or not can_integrate(closed, y, x):
            return None
        is_short = degree(claim.poles) <= _MAX_TERMS
        gamma = (closed.at({x: u}) * density_of(claim, u + y)).integrated(y) if is_short else None
        return None if gamma is None or gamma.expression.has(sp.I) else gamma

    def _conditioned(self) -> Passage:
        i, k, rate = "_i" * self.several, self.k, self.setting.rate
        total = (r"\sum_{k \text{ from } i} " if self.several else r"\sum_k ") if k else ""
        discount = "" if rate == 0 else r"<discount>\,"
        states = self.process.states
        differ = len({state.premium for state in states}) > 1
        if all(not (each.can_increase if self.process.is_dual else each.can_creep_down) for each in states):
            moved = f"u {'-' if self.process.is_dual else '+'} <c>_i t" if differ else "<moved>"
            parts = [rf"{total}\int_0^\infty {discount}<a>{k}(t)\,<sigma>{k}({moved})\,dt"]
            sentence = "With $<c>_i$ the premium in state $i$, conditioning" if differ else "Conditioning"
            sentence += " on the first wait gives"
        else:
            parts = [rf"{total}\int_0^\infty {discount}<a>{k}(t)\,\mathbb{{E}}\big[<sigma>{k}(<V>_t);\ <tau> > t\big]\,dt"]
            parts += [rf"+ <oscillation>\,\mathbb{{E}}\big[{discount.replace('discount', 'early') or '1'};\ <tau> < <W>\big]"] * (self.oscillation != 0)
            sentence = (
                f"Let $<V>_t$ be the surplus without {self.word}s, and $<tau>$ the time when it reaches $0$. "
                "Conditioning on the first wait $<W>$ gives"
            )
        values = {
            "discount": sp.exp(-rate * t),
            "early": sp.exp(-rate * sp.Symbol(self.setting.letter("tau"))),
            "moved": u + (-1 if self.process.is_dual else 1) * states[0].premium * t,
            "oscillation": "" if self.oscillation == 1 else sp.UnevaluatedExpr(self.oscillation),
        }
        return self.say(FIRST_CLAIM, sentence, self.line(f"<m>{i}(u)", *parts, **values), label="first")

    @cached_property
    def oscillation(self) -> sp.Expr:
        """The penalty for reaching 0 without a claim."""
        claim, given = self.setting.penalty
        return sp.S.Zero if shown(claim).has(AppliedUndef) and given is None else both_penalties(self.process, claim, given).oscillation

    def _ratios(self) -> Passage:
        master, i, k, zeta = self.master, "_i" * self.several, self.k, sp.Symbol(self.setting.letter("zeta"))
        lines = []
        for state, poles in enumerate(master.wait_poles if self.is_listed else ()):
            parts = [(self.of_state("Q", state), denominator(poles, zeta))]
            parts += [(self.named("P", t_), master.numerator(state, t_.wait, zeta)) for t_ in self.process.terms_from(state)]
            lines += [sp.Eq(name(zeta), self.tidy(value), evaluate=False) for name, value in parts]
        sentence = rf"The transform of $<a>{k}$ is a ratio of polynomials, $<P>{k}(<zeta>)/<Q>{i}(<zeta>)$"
        return self.say(FIRST_CLAIM, sentence + (", with" if lines else "."), *_packed(lines), label="PQ")

    def _differentiated(self) -> Iterator[Passage]:
        master, i, k = self.master, "_i" * self.several, self.k
        yield self._ratios()
        operators = [self._operator(state) for state in range(master.size if self.is_listed else 0)]
        sentence = (
            rf"Between {self.word}s, the discounted value changes at the rate $-<A>{i}$, for the operator below. So "
            rf"integration by parts in $t$ shows that $<A>{i}$ acts on the integrals in [first] as $<zeta>$ does on "
            rf"the transform of $<a>{k}$. Applying $<Q>{i}(<A>{i})$ removes them:"
        )
        total = (r"\sum_{k \text{ from } i} " if self.several else r"\sum_k ") if k else ""
        general = self.line(rf"<Q>{i}(<A>{i})\,<m>{i}", rf"{total}<P>{k}(<A>{i})\,<sigma>{k}")
        generic = [self.line("<A>_i", r"<delta> - <c>_i\,\frac{d}{du} - <D>_i\,\frac{d^2}{du^2}", delta=self.setting.rate)]
        yield self.say(FIRST_CLAIM, sentence, *(operators or generic), general, label="ide")

    def _operator(self, state: int) -> Line:
        dynamics = self.process.states[state]
        speed = -dynamics.premium if self.process.is_dual else dynamics.premium
        items: list[Item] = [self.setting.rate] * (self.setting.rate != 0)
        for weight, derivative in zip((speed, dynamics.diffusion), _DERIVATIVES):
            sign, weight = ("+", -weight) if weight.could_extract_minus_sign() else ("-", weight)
            factor = [Words("("), weight, Words(")")] if weight.is_Add else [weight] * (weight != 1)
            items += [Words(sign), *factor, derivative] * (weight != 0)
        return Line(sp.Symbol(self.of_state("A", state).name), (EQUALS, *(items[items[:1] == ["+"] :] or [sp.S.Zero])))

    def transform(self) -> Iterator[Passage]:
        """The master equation, with L, b and p."""
        i, k = "_i" * self.several, self.k
        vectors = " The vectors have an entry for each state." * self.several
        sentence = (
            rf"A hat marks a Laplace transform. By [sigma], $\hat<sigma>{k} = \hat<g>{k}\,\hat<m>{'_j' * self.several} + "
            rf"\hat<gamma>{k}$. In [ide], $d/du$ becomes $s$, and leaves the values at $u = 0$ behind.{vectors} So"
        )
        yield self.say(TRANSFORM, sentence, self.line(r"<L>(s)\,\hat<m>(s)", "<b>(s) + <p>(s)"), label="master")
        yield self.matrix("where")
        yield self._forcing()
        counts = [degree(poles) * state.can_increase for poles, state in zip(self.master.wait_poles, self.process.states)]
        lines = [self._unknown(state, count) for state, count in enumerate(counts) if self.is_listed]
        sentence = f"The other values at $u = 0$ make up a polynomial in $<zeta>{i}$, with {counted(sum(counts), 'unknown coefficient')}"
        yield self.say(TRANSFORM, sentence.replace("other ", "other " * self.process.can_creep_down) + (":" if lines else "."), *lines, label="p")

    def matrix(self, lead: str, title: str = TRANSFORM) -> Passage:
        master, i, k = self.master, "_i" * self.several, self.k
        zetas = [sp.Eq(self.of_state("zeta", state)(s), master.z(state), evaluate=False) for state in range(master.size * self.is_listed)]
        wait = rf"<P>{k}(<zeta>{i})" if self.process.has_rational_waits else rf"\hat<a>{k}(<zeta>{i})"
        own = f"<Q>{i}(<zeta>{i})" if self.process.has_rational_waits else "1"
        total = (r"\sum_{k \text{ from } i \text{ to } j} " if self.several else r"\sum_k ") if k else ""
        own = rf"\mathbf{{1}}\{{i = j\}}\,{own}" if self.several else own
        general = self.line(f"<L>{'_{ij}' * self.several}(s)", own, rf"- {total}{wait}\,\hat<g>{k}(s)")
        entries = [(a, b, each) for a, row in enumerate(master.matrix, 1) for b, each in enumerate(row, 1) if each != 0]
        name = self.setting.function("L")
        lines = [
            Line(function(name.name, 2)(a, b, s) if self.several else name(s), (EQUALS, self.termwise(entry)))
            for a, b, entry in entries
            if self.is_listed
        ]
        generic = [self.line("<zeta>_i", "<delta> - <c>_i s - <D>_i s^2", delta=self.setting.rate)]
        return self.say(title, lead, *(_packed(zetas) or generic), general, *lines, label="L")

    def termwise(self, total: sp.Expr) -> sp.Expr:
        """A sum with its polynomial part and each other term tidied apart."""
        polynomial, rest = sp.sift(sp.Add.make_args(shown(total)), lambda term: bool(term.is_polynomial(s)), binary=True)
        return sp.Add(self.tidy(sp.Add(*polynomial)), *map(self.tidy, rest))

    def _forcing(self) -> Passage:
        i, k, lines = "_i" * self.several, self.k, []
        for state in range(self.master.size * self.is_listed):
            terms = (term for term in self.process.terms_from(state) if term.is_claim)
            parts = [self.tidy(self.master.p(term) * self._gamma_transform(term)) for term in terms]
            parts.append(self.tidy(oscillation_forcing(self.master, state, self.oscillation)))
            lines.append(Line(self.of_state("b", state)(s), (EQUALS, sp.Add(*parts))))
        total = (r"\sum_{k \text{ from } i} " if self.several else r"\sum_k ") if k else ""
        sentence = rf"The known part is $<b>{i}(s) = {total}<P>{k}(<zeta>{i})\,\hat<gamma>{k}(s)$"
        if self.process.can_creep_down:
            sentence += (
                ", plus a term from those values at $u = 0$ that are known: where the surplus can creep down, a start at "
                "$0$ is ruin at once, however long the wait has lasted"
            )
        return self.say(TRANSFORM, sentence + (". This gives" if lines else "."), *lines, label="b")

    def _gamma_transform(self, term: Term) -> sp.Expr:
        penalty = self.setting.penalty.claim
        if term in self._gamma and not (closed := self._closed_gamma(term.claim)).expression.has(sp.Piecewise):  # type: ignore[union-attr]
            return (closed * ExpPolynomial.exponential(sp.S.One, -s * u)).integrated(u).expression
        if not penalty.has(x, y, z, v):
            return shown(penalty * (term.claim.moment(0) - term.claim.transform(s))) / s
        return self.named("gamma", term, hat=True)(s)

    def _unknown(self, state: int, count: int) -> Line:
        index, zeta = sp.Symbol("n", integer=True), sp.Symbol(self.of_state("zeta", state).name)
        coefficient = sp.IndexedBase(self.setting.letter("p"))[(*[state + 1] * self.several, index)]
        total = sp.Sum(coefficient * zeta**index, (index, 0, count - 1))
        return Line(self.of_state("p", state)(s), (EQUALS, total.doit() if count <= _HIGHEST_WRITTEN_OUT else total))

    def roots(self) -> Passage:
        """The count of the roots, with its reason."""
        master, process, rate = self.master, self.process, self.setting.rate
        equation = r"$\det <L>(s) = 0$" if self.several else "$<L>(s) = 0$"
        i, limit = "_i" * self.several, ""
        given = "For $<rate> > 0$" if rate.free_symbols else "Since the force of interest is positive"
        if rate == 0:
            given = f"With a small force of interest added to $<zeta>{i}$"
        if not process.has_rational_waits and not process.has_rational_claims:
            return self.say(LUNDBERG, f"The Lundberg equation is {equation}.")
        mean = rf"\mathbb{{E}}\big[e^{{-<zeta>{i} <W> - s<X>}}\big]"
        reason = f"The Lundberg equation is {equation}. {given}, a wait $<W>$ and its {self.word} $<X>$ have $|{mean}| < 1$ on the imaginary axis. "
        if process.has_rational_waits:
            right = master.right_count
            reason += (
                "So the diagonal of $<L>$ dominates there, and on a large half-circle to its right. By Rouch\\'e's theorem"
                if self.several
                else "So $|<L> - <Q>| < |<Q>|$ there, and on a large half-circle to its right. By Rouch\\'e's theorem"
            )
            zeros = r"the $<Q>_i(<zeta>_i)$ have together" if self.several else r"$<Q>(<zeta>)$ has"
            reason += f" the equation has as many roots on the right as {zeros}: {counted(right, 'root')}{self._called('rho', right, 'r')}."
            if rate == 0 or self.setting.relation is Relation.MOMENT:
                side = "left" if process.is_dual else "right"
                limit = f" As the force of interest falls to $0$, a {side} root tends to $0$ if ruin is not certain."
        if process.has_rational_claims:
            left = master.equation.left_count
            if process.has_rational_waits:
                reason += f"{limit} Cleared of its denominators it has the degree ${left + master.right_count}$, which leaves"
            else:
                reason += "So by Rouch\\'e's theorem, on a large half-circle, it has as many roots on the left as poles:"
            reason += f" {counted(left, 'root')}{' on the left' * process.has_rational_waits}{self._called('R', left, 'j', '-')}."
        else:
            reason += limit
        return self.say(LUNDBERG, reason, rate=rate)

    def _called(self, role: str, count: int, index: str, sign: str = "") -> str:
        return f", called ${sign}<{role}>{f'_{index}' * (count > 1)}$" if count else ""

    def conditions(self) -> Iterator[Passage]:
        """The conditions that fix p, and the transform that results."""
        count, title = self.master.right_count, "The unknown polynomial"
        rho = "<rho>" + "_r" * (count > 1)
        every = (r",\quad r = 1, " + r"\ldots, " * (count > 2) + str(count)) * (count > 1)
        finite = r"The transform $\hat<m>$ is finite on the right."
        if count and self.several:
            sentence = rf"{finite} Multiply [master] at a right root by a row $<ell>$ with $<ell>\,<L>({rho}) = 0$. This leaves one linear condition for each unknown:"
            yield self.say(title, sentence, self.line(rf"<ell>\,\big(<b>({rho}) + <p>({rho})\big)", f"0{every}"), label="fix")
        elif count:
            sentence = f"{finite} So where $<L>$ vanishes there, the right side of [master] does too:"
            yield self.say(title, sentence, self.line(f"<p>({rho})", f"-<b>({rho}){every}"), label="fix")
        m, (b, p, matrix) = self.setting.function("m", hat=True)(s), (self.setting.function(each) for each in "bpL")
        if self.several:
            yield self.say(title, "With these coefficients, the transform is", self.line(r"\hat<m>(s)", r"<L>(s)^{-1} \big(<b>(s) + <p>(s)\big)"), label="transform")
            return
        value = sp.S.Zero if not count else -b(sp.Symbol(self.setting.letter("rho")))
        if count > 1:
            r, q = sp.symbols("r l", integer=True)
            roots, zeta = sp.IndexedBase(self.setting.letter("rho")), self.setting.function("zeta")
            factor = (zeta(s) - zeta(roots[q])) / (zeta(roots[r]) - zeta(roots[q]))
            lagrange = -sp.Sum(b(roots[r]) * sp.Product(Unless(factor, q, r, 1), (q, 1, count)), (r, 1, count))
            yield self.say(title, "These values fix $<p>$, by Lagrange interpolation in $<zeta>$:", Line(p(s), (EQUALS, lagrange)), label="lagrange")
            value = p(s)
        yield self.say(title, "So the transform is", Line(m, (EQUALS, (b(s) + value) / matrix(s))), label="transform")

    def exponentials(self) -> Passage:
        """L, for a derivation that needs no transform."""
        exponent = "-su" if self.process.is_dual else "su"
        subject = f"$e^{{{exponent}}}$ times a null vector of this matrix" if self.several else f"$e^{{{exponent}}}$"
        root = "" if self.several else " if $s$ is a root of"
        return self.matrix(f"Over a wait and its {self.word}, {subject} keeps its discounted mean{root or ':'}", LUNDBERG)

    def factorisation(self) -> Iterator[Passage]:
        sentence = (
            r"Divide [master] by the factors $<rho> - s$ of the right roots, and by any of $<Q>$ on the left. What is "
            r"left of $<L>$ is $1 - <kappa>\,\hat<eta>(s)$, for a weight $<kappa>$ and a density $<eta>$. So $<m> = <kappa>\,<eta> * <m> + v$. "
            r"Each right root turns a transform into that of a Dickson--Hipp operator, since"
        )
        lines = [
            self.line(r"\frac{\hat<f>(s) - \hat<f>(<rho>)}{<rho> - s}", r"\widehat{T_{<rho>} <f>}(s)"),
            self.line("T_{<rho>} <f>(x)", r"\int_x^\infty e^{-<rho> (y - x)} <f>(y)\,dy"),
        ]
        if self.process.has_rational_waits:
            yield self.say("The renewal equation", sentence, *lines, label="operator")


_DERIVATIVES = Words(r"\,\frac{d}{du}", "d/du"), Words(r"\,\frac{d^2}{du^2}", "d^2/du^2")


def _on_positives(density: sp.Expr, at: sp.Symbol) -> sp.Expr:
    """Without a case for negative arguments."""
    return density.xreplace({at >= 0: sp.true, at > 0: sp.true})


def _collected(function: sp.Expr, tidy: Tidier) -> sp.Expr:
    return gathered(with_tidy_weights(function, tidy), tidy)


def _packed(equations: list[sp.Eq]) -> list[Line]:
    """Short equations side by side, as one line that may break between them."""
    return [Line.listing(joined(equations))] if equations else []
