"""A number as a paper prints it, and the rule that gives the verdict on its digits."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

ROUNDING_UNITS = 5  # of the last printed digit
ROUNDING_FLOOR = Fraction("1e-7")  # relative: papers print up to 17 digits, often more than they computed
ROUNDING_CEILING = Fraction("1e-3")  # relative: in a number as short as 0.0029, five units are not rounding


class Figure(NamedTuple):
    """The printed text, its value in an independent 130-digit solution, and for a misprint what went wrong."""

    printed: str
    correct: Fraction
    explanation: str = ""

    @property
    def verdict(self) -> str:
        """The rule is stated in docs/errata.md. Arithmetic is exact, since floats hold fewer digits than are printed.

        >>> [Figure(printed, Fraction(2, 3)).verdict for printed in ("0.66667", "0.66663", "0.66673")]
        ['agrees', 'rounding', 'misprint']
        """
        try:
            error = abs(Fraction(self.printed) - self.correct)
        except ValueError:  # more than a number, as when a coefficient is printed with the wrong power
            return "misprint"
        unit, size = last_unit(self.printed), abs(self.correct)
        if error <= unit / 2:
            return "agrees"
        if error <= min(max(ROUNDING_UNITS * unit, ROUNDING_FLOOR * size), ROUNDING_CEILING * size):
            return "rounding"
        return "misprint"


def last_unit(printed: str) -> Fraction:
    """The place value of the last digit, or 0 for an integer or a fraction, which is meant exactly."""
    if "/" in printed or printed.lstrip("-").isdigit():
        return Fraction(0)
    return Fraction(10) ** int(Decimal(printed).as_tuple().exponent)


def figures(table: str, explanations: dict[str, str] | None = None) -> dict[str, list[Figure]]:
    """Read the rows `label | printed correct | ...`. A misprint's cell ends with the key of its explanation.

    >>> figures("psi(0) | 0.57 3/4 swap", {"swap": "two digits are swapped"})
    {'psi(0)': [Figure(printed='0.57', correct=Fraction(3, 4), explanation='two digits are swapped')]}
    """

    def figure(printed: str, correct: str, key: str | None = None) -> Figure:
        return Figure(printed, Fraction(correct), (explanations or {})[key] if key else "")

    rows: dict[str, list[Figure]] = {}
    for line in filter(str.strip, table.splitlines()):
        label, *cells = line.split("|")
        row = rows.setdefault(label.strip(), [])  # a repeated label continues its row
        row += [figure(*cell.split()) for cell in cells]
    return rows
