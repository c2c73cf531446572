"""From the integro-differential equation to the transform: the master equation, its roots and its unknowns."""

from collections.abc import Iterator

import sympy as sp

from ...algebra.counts import exceeds
from ...algebra.exp_polynomial import ExpPolynomial
from ...algebra.poles import degree
from ...derive.residues import oscillation_forcing
from ...measures.unspecified import shown
from ...process.normal_form import Term
from ...quantities.quantity import Relation
from ...symbols import s, u, v, x, y, z
from ..shortening.sizes import size
from ..typeset.as_latex import numeral
from ..typeset.lines import EQUALS, Line, merged
from ..typeset.notation import Unless, function
from .continuous import LONGEST_FUNCTION, ContinuousAccount
from .document import Passage
from .sentences import counted

TRANSFORM, LUNDBERG, UNKNOWNS = "The transform", "The Lundberg equation", "The unknown polynomial"
_MAX_WRITTEN_OUT = 2  # coefficients of p; more stay under a sum


def master_equation(account: ContinuousAccount) -> Iterator[Passage]:
    """L m = b + p, with each of L, b and p."""
    k, vectors = account.k, " The vectors have an entry for each state." * account.several
    sentence = (
        rf"A hat marks a Laplace transform. By [sigma], $\hat<sigma>{k} = \hat<g>{k}\,\hat<m>{account.j} + "
        rf"\hat<gamma>{k}$. In [ide], $d/du$ becomes $s$, and leaves the values at $u = 0$ behind.{vectors} So"
    )
    yield account.say(TRANSFORM, sentence, account.line(r"<L>(s)\,\hat<m>(s)", "<b>(s) + <p>(s)"), label="master")
    yield account.say(TRANSFORM, "where", *_matrix(account), label="L")
    yield _forcing(account)
    states = zip(account.master.wait_poles, account.process.states)
    counts = [degree(poles) * int(state.can_increase) for poles, state in states]
    lines = [_unknown(account, state, counts[state]) for state in account.listed_states]
    sentence = (
        f"The {'other ' * account.process.can_creep_down}values at $u = 0$ make up a polynomial in "
        f"$<zeta>{account.i}$, with {counted(sum(counts), 'unknown coefficient')}"
    )
    yield account.say(TRANSFORM, sentence + (":" if lines else "."), *lines, label="p")


def exponentials(account: ContinuousAccount) -> Passage:
    """L, for a derivation that needs no transform."""
    power = "e^{-su}" if account.process.is_dual else "e^{su}"
    subject = f"${power}$ times a null vector of $<L>(s)$" if account.several else f"${power}$"
    sentence = (
        f"A hat marks a Laplace transform. Over a wait and its {account.word}, {subject} keeps its discounted mean"
        f"{'' if account.several else ' if $<L>(s) = 0$'}, where"
    )
    return account.say(LUNDBERG, sentence, *_matrix(account), label="L")


def _matrix(account: ContinuousAccount) -> list[Line]:
    master, i, k, several = account.master, account.i, account.k, account.several
    zetas = [Line(account.of_state("zeta", state)(s), (EQUALS, master.z(state))) for state in account.listed_states]
    claims = [(account.named("g", term, hat=True)(s), shown(term.claim.transform(s))) for term in account.listed_terms]
    claims = [(name, value) for name, value in claims if not value.is_Function and size(value) <= LONGEST_FUNCTION]
    lines = merged([*zetas, *(Line(name, (EQUALS, _termwise(account, value))) for name, value in claims)])
    lines = lines or [account.line("<zeta>_i", "<rate> - <c>_i s - <D>_i s^2", rate=account.setting.rate)]
    is_rational, name = account.process.has_rational_waits, account.setting.function("L")
    own, wait = (f"<Q>{i}(<zeta>{i})", f"<P>{k}") if is_rational else ("1", rf"\hat<a>{k}")
    total = account.sum_over_terms(r" \text{ to } j")
    parts = r"\mathbf{1}\{i = j\}\," * several + own, rf"- {total}{wait}(<zeta>{i})\,\hat<g>{k}(s)"
    general = account.line("<L>_{ij}(s)", *parts)
    lines.append(general if several else Line(name(s), general.body))
    for a in account.listed_states:
        for b, entry in enumerate(master.matrix[a]):
            head = function(name.name, 2)(a + 1, b + 1, s) if several else name(s)
            lines += [Line(head, (EQUALS, _termwise(account, entry)))] * (entry != 0)
    return lines


def _termwise(account: ContinuousAccount, total: sp.Expr) -> sp.Expr:
    """A sum with its polynomial part and each other term tidied apart."""
    polynomial, rest = sp.sift(sp.Add.make_args(shown(total)), lambda term: bool(term.is_polynomial(s)), binary=True)
    return sp.Add(account.tidy(sp.Add(*polynomial)), *map(account.tidy, rest))


def _forcing(account: ContinuousAccount) -> Passage:
    i, k, lines = account.i, account.k, []
    for state in account.listed_states:
        terms = (term for term in account.process.terms_from(state) if term.is_claim)
        parts = [account.master.p(term) * _gamma_transform(account, term) for term in terms]
        parts.append(oscillation_forcing(account.master, state, account.oscillation))
        lines.append(Line(account.of_state("b", state)(s), (EQUALS, sp.Add(*map(account.tidy, parts)))))
    sentence = rf"The known part is $<b>{i}(s) = {account.sum_over_terms()}<P>{k}(<zeta>{i})\,\hat<gamma>{k}(s)$"
    if account.process.can_creep_down:
        sentence += (
            ", plus a term from those values at $u = 0$ that are known: where the surplus can creep down, a start at "
            "$0$ is ruin at once, however long the wait has lasted"
        )
    lines = [line for line in lines if account.several or not line.body[1].is_Function]  # type: ignore[union-attr]
    return account.say(TRANSFORM, sentence + (". This gives" if lines else "."), *merged(lines), label="b")


def _gamma_transform(account: ContinuousAccount, term: Term) -> sp.Expr:
    penalty, gamma = account.setting.penalty.claim, account.gammas.get(term)
    if gamma is not None and not gamma.expression.has(sp.Piecewise):
        return (gamma * ExpPolynomial.exponential(sp.S.One, -s * u)).integrated(u).expression
    if not penalty.has(x, y, z, v):
        return shown(penalty * (term.claim.moment(0) - term.claim.transform(s))) / s
    return account.named("gamma", term, hat=True)(s)


def _unknown(account: ContinuousAccount, state: int, count: int) -> Line:
    index, zeta = sp.Symbol(account.setting.letter("n"), integer=True), sp.Symbol(account.of_state("zeta", state).name)
    coefficient = sp.IndexedBase(account.setting.letter("p"))[(*[state + 1] * account.several, index)]
    total = sp.Sum(coefficient * zeta**index, (index, 0, count - 1))
    return Line(account.of_state("p", state)(s), (EQUALS, total if exceeds(count, _MAX_WRITTEN_OUT) else total.doit()))


def root_count(account: ContinuousAccount) -> Passage:
    """How many roots the Lundberg equation has on each side, and why."""
    master, process, rate, i = account.master, account.process, account.setting.rate, account.i
    sentences = ["The Lundberg equation is $" + r"\det " * account.several + "<L>(s) = 0$."]
    if process.has_rational_waits or process.has_rational_claims:
        given = "For $<rate> > 0$" if rate.free_symbols else "Since the force of interest is positive"
        given = f"With a small force of interest added to $<zeta>{i}$" if rate == 0 else given
        mean = rf"\mathbb{{E}}\big[e^{{-<zeta>{i} <W> - s<X>}}\big]"
        sentences.append(
            f"{given}, a wait $<W>$ and its {account.word} $<X>$ have $|{mean}| < 1$ on the imaginary axis."
        )
    if process.has_rational_waits:
        bound = "the diagonal of $<L>$ dominates" if account.several else "$|<L> - <Q>| < |<Q>|$"
        zeros = "the $<Q>_i(<zeta>_i)$ have together" if account.several else "$<Q>(<zeta>)$ has"
        sentences.append(
            rf"So {bound} there, and on a large half-circle to its right. By Rouch\'e's theorem the equation has as "
            f"many roots on the right as {zeros}: {_called(master.right_count, '<rho>', 'r')}."
        )
        if rate == 0 or account.setting.relation is Relation.MOMENT:
            side = "left" if process.is_dual else "right"
            sentences.append(
                f"As the force of interest falls to $0$, a {side} root tends to $0$ if ruin is not certain."
            )
    if process.has_rational_claims:
        left = _called(count := master.equation.left_count, "-<R>", "j")
        sentences.append(
            f"Cleared of its denominators, the equation has the degree ${numeral(count + master.right_count)}$. "
            f"So on the left it has {left}."
            if process.has_rational_waits
            else (
                r"So by Rouch\'e's theorem, on a large half-circle, it has as many roots on the left as poles: "
                f"{left}."
            )
        )
        if master.equation.cancelled:
            sentences.append("These include poles of $<L>$ that cancel in its determinant, but remain in its inverse.")
    return account.say(LUNDBERG, " ".join(sentences), rate=rate)


def _called(count: int, name: str, index: str) -> str:
    return counted(count, "root") + f", called ${name}{f'_{index}' * exceeds(count, 1)}$" * bool(count)


def unknowns(account: ContinuousAccount) -> Iterator[Passage]:
    """The conditions that fix p, and the transform that results."""
    count, setting, line = account.master.right_count, account.setting, account.line
    rho, finite = "<rho>" + "_r" * exceeds(count, 1), r"The transform $\hat<m>$ is finite on the right."
    every = (r",\quad r = 1, " + r"\ldots, " * exceeds(count, 2) + numeral(count)) * exceeds(count, 1)
    if account.several:
        sentence = (
            rf"{finite} Multiply [master] at a right root by a row $<ell>$ with $<ell>\,<L>({rho}) = 0$. This leaves "
            "one linear condition for each unknown:"
        )
        condition = line(rf"<ell>\,\big(<b>({rho}) + <p>({rho})\big)", f"0{every}")
        yield from [account.say(UNKNOWNS, sentence, condition, label="fix")] * bool(count)
        solved = line(r"\hat<m>(s)", r"<L>(s)^{-1} \big(<b>(s) + <p>(s)\big)")
        yield account.say(UNKNOWNS, "With these coefficients, the transform is", solved, label="transform")
        return
    b, p, matrix = (setting.function(each) for each in "bpL")
    value = sp.S.Zero if not count else -b(sp.Symbol(setting.letter("rho"))) if count == 1 else p(s)
    if count:
        sentence = f"{finite} So where $<L>$ vanishes there, the right side of [master] does too:"
        yield account.say(UNKNOWNS, sentence, line(f"<p>({rho})", f"-<b>({rho}){every}"), label="fix")
    if exceeds(count, 1):
        r, other = sp.symbols("r l", integer=True)
        roots, zeta = sp.IndexedBase(setting.letter("rho")), setting.function("zeta")
        factor = Unless((zeta(s) - zeta(roots[other])) / (zeta(roots[r]) - zeta(roots[other])), other, r, 1)
        lagrange = Line(p(s), (EQUALS, -sp.Sum(b(roots[r]) * sp.Product(factor, (other, 1, count)), (r, 1, count))))
        sentence = "These values fix $<p>$, by Lagrange interpolation in $<zeta>$:"
        yield account.say(UNKNOWNS, sentence, lagrange, label="lagrange")
    solved = Line(setting.function("m", hat=True)(s), (EQUALS, (b(s) + value) / matrix(s)))
    yield account.say(UNKNOWNS, "So the transform is", solved, label="transform")


def factorisation(account: ContinuousAccount) -> Iterator[Passage]:
    """From the transform to the defective renewal equation."""
    title, line = "The renewal equation", account.line
    if account.several:
        zeros, matrix = "the product of the $<Q>_i(<zeta>_i)$", r"\det <L>"
        forcing = r"\frac{\operatorname{adj} <L>(s)\,\big(<b>(s) + <p>(s)\big)}{<K>(s)}"
    else:
        zeros, matrix, forcing = "$<Q>(<zeta>)$", "<L>", r"\frac{<b>(s) + <p>(s)}{<K>(s)}"
    sentence = (
        f"Let $<K>(s)$ be {zeros}, with its zeros on the right moved to the right roots. Over $<K>$, equation "
        r"[master] is the transform of $<m> = <kappa>\,<eta> * <m> + v$, for a density $<eta>$ with"
    )
    kernel = line(r"<kappa>\,\hat<eta>(s)", rf"1 - \frac{{{matrix}(s)}}{{<K>(s)}}")
    yield account.say(title, sentence, kernel, line(r"\hat v(s)", forcing), label="renewal")
    sentence = (
        "At $s = 0$ the first of these gives the weight $<kappa>$. In the partial fractions of [renewal], each right "
        "root turns the transform of a function $<h>$ into that of a Dickson--Hipp operator on it, since"
    )
    lines = [
        line(r"\frac{\hat<h>(s) - \hat<h>(<rho>)}{<rho> - s}", r"\widehat{T_{<rho>} <h>}(s)"),
        line("T_{<rho>} <h>(x)", r"\int_x^\infty e^{-<rho> (y - x)} <h>(y)\,dy"),
    ]
    yield account.say(title, sentence, *lines, label="operator")
