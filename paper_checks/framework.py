"""What a check is, and the kinds of comparison that it yields.

A paper's module makes a `Paper`, registers its checks on it, and is named in `paper_checks.MODULES`:

    paper = Paper("A. Author, A title")

    @paper.check("Theorem 1")
    def theorem_1() -> Comparisons:
        ours = model.ruin_probability()(u)
        yield Result("(5), the ruin probability", typed_formula(u), ours)
        yield Result("(6), with the sign put right", corrected(u), ours, misprinted=as_printed(u))
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from paper_checks.figures import Figure

VERDICTS = ("agrees", "rounding", "misprint")

NUMBER_TOLERANCE = 1e-10  # what ruinsym promises of a closed form
RESULT_TOLERANCE = 1e-9  # the papers' formulas are typed in float64, and lose digits of their own
MISPRINT_GAP = 1e-5

# Ends the label of a row whose "ruinsym" column is a paper's formula, to which ruinsym gives only the roots.
AT_OUR_ROOTS = "[typed, at our roots]"


def relative_error(value: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """The error at each point: relative, but absolute where the reference is 0, and infinite for NaN."""
    value, reference = np.asarray(value, dtype=complex), np.asarray(reference, dtype=complex)
    if value.shape != reference.shape or not value.size:
        raise ValueError(f"Cannot compare values of shapes {value.shape} and {reference.shape}.")
    error = np.abs(value - reference) / np.where(reference == 0, 1, np.abs(reference))
    return np.where(np.isnan(error), np.inf, error).ravel()


@dataclass(frozen=True)
class Number:
    """A printed number beside ours, which must equal the correct value whatever was printed.

    A misprint must have an explanation, and no other number may have one.
    """

    label: str
    figure: Figure
    ours: float

    @property
    def verdict(self) -> str:
        return self.figure.verdict

    @property
    def shown(self) -> tuple[str, str]:
        return self.figure.printed, f"{self.ours:.12g}"

    @property
    def fault(self) -> str | None:
        correct, explanation = float(self.figure.correct), self.figure.explanation
        if relative_error(self.ours, correct).max() > NUMBER_TOLERANCE:
            return f"ours is {self.ours!r}, but the correct value is {correct!r}"
        if self.verdict == "misprint" and not explanation:
            return "the printed number is off, and no explanation is recorded"
        if self.verdict != "misprint" and explanation:
            return f'the verdict is "{self.verdict}", but a misprint is recorded: {explanation}'
        return None


def numbers(labels: Iterable[str], row: Iterable[Figure], ours: Iterable[float]) -> Iterator[Number]:
    """Pair a row of figures with our values, of which there must be just as many."""
    for label, figure, value in zip(labels, row, ours, strict=True):
        yield Number(label, figure, float(value))


@dataclass(frozen=True)
class Result:
    """A paper's formula beside ours, at one point or at an array of them.

    For an erratum, `theirs` is the corrected formula and `misprinted` the one in print, which must differ from ours.
    """

    label: str
    theirs: ArrayLike
    ours: ArrayLike
    misprinted: ArrayLike | None = None

    @property
    def verdict(self) -> str:
        return "agrees" if self.misprinted is None else "misprint"

    @property
    def shown(self) -> tuple[str, str]:
        """The formula in print and ours, at the first point or where a misprint does most harm."""
        printed = self.theirs if self.misprinted is None else self.misprinted
        at = 0 if self.misprinted is None else relative_error(printed, self.ours).argmax()
        return f"{np.ravel(printed)[at].real:.12g}", f"{np.ravel(self.ours)[at].real:.12g}"

    @property
    def fault(self) -> str | None:
        if (error := relative_error(self.ours, self.theirs).max()) > RESULT_TOLERANCE:
            return f"ours is off by a relative {error:.1e}"
        if self.misprinted is not None and relative_error(self.misprinted, self.ours).max() < MISPRINT_GAP:
            return "ours agrees with the formula that is said to be misprinted"
        return None


@dataclass(frozen=True)
class Statement:
    """A claim in words, and whether ruinsym bears it out. An erratum states what the paper should have said."""

    label: str
    holds: bool
    erratum: bool = False

    @property
    def verdict(self) -> str:
        return "misprint" if self.erratum else "agrees"

    @property
    def shown(self) -> tuple[str, str]:
        return "false" if self.erratum else "true", "true" if self.holds else "false"

    @property
    def fault(self) -> str | None:
        return None if self.holds else "ours contradicts this"


@dataclass(frozen=True)
class AsWritten:
    """Our general expression with concrete laws put into it, beside the paper's formula and the concrete model."""

    label: str
    theirs: ArrayLike
    written: ArrayLike
    concrete: ArrayLike
    tolerance: float

    verdict = "agrees"

    @property
    def shown(self) -> tuple[str, str]:
        return Result(self.label, self.theirs, self.written).shown

    @property
    def fault(self) -> str | None:
        error = max(relative_error(self.written, each).max() for each in (self.theirs, self.concrete))
        if error > self.tolerance:
            return f"what is written is off by a relative {error:.1e}"
        return Result(self.label, self.theirs, self.concrete).fault


Row = Number | Result | Statement | AsWritten
Comparisons = Iterator[Row]
Check = Callable[[], Comparisons]


@dataclass
class Paper:
    """A paper's checks, by the part of the paper that each covers. Nothing is computed until a check is run."""

    citation: str
    checks: dict[str, Check] = field(default_factory=dict)

    def check(self, part: str) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            if part in self.checks:
                raise ValueError(f"{part!r} already has a check.")
            self.checks[part] = check
            return check

        return register
