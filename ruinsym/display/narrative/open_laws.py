"""The arguments that need no inversion: values at u = 0, the compound geometric series, and the sum of the visits."""

from collections.abc import Iterator

import sympy as sp

from ...derive.routes import Route
from ...measures.unspecified import shown
from ...symbols import t, u, v, x, y
from ..typeset.lines import EQUALS, Line
from .continuous import ContinuousAccount
from .document import Passage
from .first_claim import FIRST_CLAIM
from .transform import factorisation

FROM_ZERO, SERIES, _DROPS = "The start at zero", "The series", "The ladder heights"


def from_zero(account: ContinuousAccount) -> Iterator[Passage]:
    sentence = (
        r"The value $<m>(0)$ is the limit of $s\,\hat<m>(s)$ for large $s$. There only the highest powers of $<p>$ "
        "and $<Q>$ count, so it is a multiple of the leading coefficient of $<p>$. The conditions at the right roots "
        "make that a sum over them, which is linear in the values of $<b>$ there."
    )
    yield account.say(FROM_ZERO, sentence)


def first_fall(account: ContinuousAccount) -> Iterator[Passage]:
    yield from factorisation(account)
    sentence = (
        r"From $u = 0$ the first fall is ruin, so for a penalty of $1$, $<m>(0) = <kappa> = 1 - <L>(0)/<K>(0)$."
        + " Without discounting both vanish, and their slopes take their place." * (account.setting.rate == 0)
    )
    yield account.say(FROM_ZERO, sentence)


def series(account: ContinuousAccount) -> Iterator[Passage]:
    yield from factorisation(account)
    name = "<psi>" if account.setting.rate == 0 else "<phi>"
    sentence = (
        "For a penalty of $1$, $v$ is $<kappa>$ times the tail of $<eta>$. Putting the equation into itself, again and "
        "again, then gives the tail of a compound geometric law:"
    )
    tail = account.line(
        f"{name}(u)", r"(1 - <kappa>) \sum_{<n>=1}^\infty <kappa>^{<n>} \int_u^\infty <eta>^{*<n>}(y)\,dy"
    )
    yield account.say(SERIES, sentence, tail, label="series")
    if account.setting.penalty.claim != 1 or Route.SERIES_OF_GREEN in account.setting.routes:
        sentence = (
            rf"By [series], $1 - s\,\hat{name}(s) = (1 - <kappa>)/(1 - <kappa>\,\hat<eta>(s))$. So for any penalty"
        )
        line = account.line("<m>(u)", rf"v(u) - \frac{{1}}{{1 - <kappa>}} \int_0^u v(u - t)\,{name}'(t)\,dt")
        yield account.say(SERIES, sentence, line, label="solution")


def series_of_green(account: ContinuousAccount) -> Iterator[Passage]:
    sentence = (
        "A penalty on one value $x$ of the surplus before ruin makes $v(u)$ a sum of the $e^{-<rho> (x - u)}$ over the "
        "right roots, for $u < x$. Integration by parts in [solution] then gives the density of that surplus."
    )
    yield account.say(SERIES, sentence)


def visits(account: ContinuousAccount) -> Iterator[Passage]:
    setting = account.setting
    line, say, premium = account.line, account.say, account.process.states[0].premium
    density = sp.Add(*(shown(each.density(t, x)) for each in account.process.terms))
    joint = Line(setting.function("d")(t, x), (EQUALS, density))
    yield say(FIRST_CLAIM, "A wait and its claim have the joint density", joint, label="laws")
    sentence = (
        "From the surplus $u$, let $<A>(u, v)$ be the discounted density of the surplus $v$ after the next claim, and "
        "$<h>(u, x, y)$ that of ruin by that claim:"
    )
    wait = (x - u) / premium
    values = {
        "discount": sp.exp(-setting.rate * t) if setting.rate else "",
        "moved": u + premium * t - v,
        "ruin": sp.exp(-setting.rate * wait) * setting.function("d")(wait, x + y) / premium,
    }
    lines = [
        line("<A>(u, v)", r"\int_0^\infty <discount>\,<d>(t, <moved>)\,dt", **values),
        line("<h>(u, x, y)", "<ruin>", r",\quad x > u", **values),
    ]
    yield say(FIRST_CLAIM, sentence, *lines, label="A")
    sentence = "With $<B>(u)$ the integral of the penalty against $<h>$, at $v = u$, conditioning on that claim gives"
    first = line("<m>(u)", r"<B>(u) + \int_0^\infty <A>(u, v)\,<m>(v)\,dv")
    yield say(FIRST_CLAIM, sentence, first, label="first")
    sentence = (
        "Put [first] into itself, again and again. The power $<A>^{*<n>}$ of the kernel is the density after $<n>$ "
        "claims without ruin, so their sum is that of all visits, and"
    )
    lines = [
        line("<tau>(u, v)", r"\sum_{<n>=1}^\infty <A>^{*<n>}(u, v)"),
        line("<m>(u)", r"<B>(u) + \int_0^\infty <tau>(u, v)\,<B>(v)\,dv"),
    ]
    yield say(SERIES, sentence, *lines, label="solution")
    sentence = (
        "The first drop below the start is ruin from $u = 0$. So by [solution] its discounted density, in the surplus "
        "$x$ before it and its depth $y$, is"
    )
    drop = line("<g>(x, y)", r"<h>(0, x, y) + \int_0^x <tau>(0, v)\,<h>(v, x, y)\,dv")
    renewal = line("<m>(u)", r"<kappa> \int_0^u <m>(u - y)\,<eta>(y)\,dy + v(u)")
    if Route.LAST_MINIMUM in setting.routes:
        yield say(_DROPS, sentence, drop, label="drop")
        sentence = (
            "Its mass is $<kappa>$, and the depth has the density $<eta>$. If that drop is ruin, the lowest surplus is "
            "$z = u$; let $v(u)$ be the mean penalty then. Otherwise the model starts afresh at a new minimum, so"
        )
        yield say(_DROPS, sentence, renewal, label="renewal")
    if setting.model._started.has_entry:
        sentence = (
            "A subscript $d$ marks the same functions for the first wait and claim of the delayed model. After that "
            "claim, and so after the first drop, the path is that of the ordinary model."
        )
        yield say("The first step", sentence)
