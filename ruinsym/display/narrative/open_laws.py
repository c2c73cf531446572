"""The arguments that need no inversion: values at u = 0, and the compound geometric series."""

from collections.abc import Iterator

from ...derive.routes import Route
from .continuous import ContinuousAccount
from .document import Passage
from .transform import factorisation

FROM_ZERO, SERIES = "The start at zero", "The series"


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
    tail = account.line(f"{name}(u)", r"(1 - <kappa>) \sum_{n=1}^\infty <kappa>^n \int_u^\infty <eta>^{*n}(y)\,dy")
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
