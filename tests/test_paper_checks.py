from collections import Counter
from decimal import Decimal
from fractions import Fraction
from functools import cache
from importlib import import_module

import numpy as np
import pytest
from scipy.integrate import quad

import ruinsym as rs
from paper_checks import MODULES, load
from paper_checks import __main__ as command
from paper_checks.calculus import convolution, decay, heaviside_expansion, integral
from paper_checks.framework import Figure, Number, Paper, Result, Statement

PRINTED = {"fgm_erlang": 138, "erlang2_mixture": 104, "threshold_thesis": 107}
HALF = Figure("0.5", "agrees", 0.5)


@cache
def rows(name, part):
    return list(load(name).checks[part]())


def printed_figures(name):
    tables = [table for key, table in vars(import_module(f"paper_checks.printed.{name}")).items() if key.isupper()]
    return [figure for table in tables for row in table.values() for figure in row]


@pytest.mark.parametrize(("name", "part"), [(name, part) for name in MODULES for part in load(name).checks])
@pytest.mark.slow
def test_we_reproduce(name, part):
    assert rows(name, part)
    assert [f"{row.label}: {row.fault}" for row in rows(name, part) if row.fault] == []


@pytest.mark.parametrize("name", PRINTED)
def test_every_printed_number_is_checked_once(name):
    checked = [row.figure for part in load(name).checks for row in rows(name, part) if isinstance(row, Number)]
    assert len(checked) == PRINTED[name]
    assert Counter(checked) == Counter(printed_figures(name))


@pytest.mark.parametrize("name", PRINTED)
def test_verdicts_fit_the_digits(name):
    for printed, verdict, correct in printed_figures(name):
        if "s" in printed:  # a right coefficient on a wrong power of s
            assert verdict == "misprint"
            continue
        error = abs(float(Fraction(printed)) - correct)
        half_a_unit = 0 if "/" in printed else 0.5 * 10.0 ** Decimal(printed).as_tuple().exponent
        unknown = 1e-14 * abs(correct)  # the correct values have 15 digits
        assert error <= half_a_unit + unknown if verdict == "agrees" else error >= half_a_unit - unknown, printed


def refused():
    raise rs.Unsupported("not yet")


@pytest.mark.parametrize(
    ("check", "status"),
    [
        (lambda: [Number("a", HALF, 0.5), Result("b", [1, 2], [1, 2], [1, 3]), Statement("c", True)], 0),
        (lambda: [Number("the misprint, reproduced", Figure("0.6", "misprint", 0.5), 0.6)], 1),
        (lambda: [Number("off in the ninth digit", HALF, 0.500000001)], 1),
        (lambda: [Number("not a number", HALF, np.nan)], 1),
        (lambda: [Result("wrong at one point", [1, 2], [1, 2.001])], 1),
        (lambda: [Result("no misprint after all", 1, 1, misprinted=1)], 1),
        (lambda: [Statement("false", False)], 1),
        (refused, 1),
    ],
)
def test_the_command_fails_exactly_when_we_are_wrong(check, status, monkeypatch, capsys):
    monkeypatch.setattr(command, "load", lambda _: Paper("A paper", {"A part": check}))
    assert command.main(MODULES[:1]) == status
    assert ("WRONG" in capsys.readouterr().out) == bool(status)


def test_the_command_names_the_papers_when_given_an_unknown_one(capsys):
    with pytest.raises(SystemExit):
        command.main(["unknown"])
    assert "fgm_erlang" in capsys.readouterr().err


def test_the_calculus_agrees_with_adaptive_quadrature():
    f, g = 2 * decay(3) - decay(0.5), decay(1.25)
    assert f.hat(0.7) == pytest.approx(quad(lambda x: np.exp(-0.7 * x) * f(x), 0, np.inf)[0])
    assert f.T(0.7)(2) == pytest.approx(quad(lambda x: np.exp(-0.7 * (x - 2)) * f(x), 2, np.inf)[0])
    assert integral(f, 1, np.inf) == pytest.approx(f.T(0)(1), rel=1e-13)
    convolved = quad(lambda y: f(2 - y) * g(y), 0, 2)[0]
    assert [f.convolve(g)(2), *convolution(f, g, np.array([2.0]))] == pytest.approx([convolved] * 2)
    assert heaviside_expansion(lambda s: s + 5, np.array([-1.0, -2.0])).hat(1) == pytest.approx(1)
