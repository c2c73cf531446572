import re
from collections import Counter
from fractions import Fraction
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import ruinsym as rs
from paper_checks import MODULES, fgm_erlang, load
from paper_checks import __main__ as command
from paper_checks.calculus import convolution, decay, heaviside_expansion, integral
from paper_checks.figures import Figure
from paper_checks.framework import AT_OUR_ROOTS, VERDICTS, Number, Paper, Result, Statement
from paper_checks.general.theorem import Theorems
from paper_checks.threshold_thesis import chapter_2

PRINTED = {"fgm_erlang": 138, "erlang2_mixture": 104, "threshold_thesis": 107}
HALF = Figure("0.5", Fraction(1, 2))
ROOT = Path(__file__).parents[1]


@cache
def rows(name, part):
    return list(load(name).checks[part]())


def printed_figures(name):
    module = import_module(f"paper_checks.printed.{name}")
    tables = [table for key, table in vars(module).items() if key.isupper() and key != "EXPLANATIONS"]
    return [figure for table in tables for row in table.values() for figure in row]


@pytest.mark.parametrize(("name", "part"), [(name, part) for name in MODULES for part in load(name).checks])
@pytest.mark.slow
def test_we_reproduce(name, part):
    assert rows(name, part)
    assert [f"{row.label}: {row.fault}" for row in rows(name, part) if row.fault] == []


@pytest.mark.parametrize("name", PRINTED)
@pytest.mark.slow
def test_every_printed_number_is_checked_once(name):
    checked = [row.figure for part in load(name).checks for row in rows(name, part) if isinstance(row, Number)]
    assert len(checked) == PRINTED[name]
    assert Counter(checked) == Counter(printed_figures(name))


@pytest.mark.parametrize(
    ("printed", "correct", "verdict"),
    [
        ("0.12345", "0.123455", "agrees"),
        ("0.12345", "0.1234551", "rounding"),
        ("0.12345", "0.1235", "rounding"),
        ("0.12345", "0.1235001", "misprint"),
        ("-0.12345", "0.12345", "misprint"),
        ("0.5000", "0.5001", "rounding"),  # trailing zeros are digits
        ("1.2345e-013", "1.23454e-13", "agrees"),
        ("1.2345e-013", "1.2355e-13", "misprint"),  # no absolute tolerance hides a small number
        ("1.000000100000", "1", "rounding"),
        ("1.000000100001", "1", "misprint"),
        ("1.001", "1", "rounding"),
        ("0.501", "0.5", "misprint"),  # one unit, but over a thousandth
        ("0.12345678901234567", "0.123456789012345676", "rounding"),  # the same float
        ("4", "4", "agrees"),
        ("-4", "-4.001", "misprint"),
        ("0", "0", "agrees"),
        ("0.1", "0", "misprint"),
        ("1/6", "1/6", "agrees"),
        ("1/6", "0.1667", "misprint"),
        ("43s^2", "43", "misprint"),
    ],
)
def test_the_verdict_follows_from_the_digits(printed, correct, verdict):
    assert Figure(printed, Fraction(correct)).verdict == verdict


@pytest.mark.parametrize("name", PRINTED)
def test_a_wrong_first_digit_is_caught_in_every_number(name):
    sound = [figure for figure in printed_figures(name) if not figure.explanation]
    assert sound
    for figure in sound:
        assert Number("", figure, float(figure.correct)).fault is None
        printed = re.sub("[1-9]|^0$", lambda digit: str(int(digit[0]) % 9 + 1), figure.printed, count=1)
        assert "no explanation" in Number("", figure._replace(printed=printed), float(figure.correct)).fault


def test_the_docs_give_the_counts_of_the_verdicts():
    counts = {name: Counter(figure.verdict for figure in printed_figures(name)) for name in PRINTED}
    errata, readme = ((ROOT / page).read_text(encoding="utf-8") for page in ("docs/errata.md", "README.md"))
    for name, count in counts.items():
        assert f"| `{name}` | {count.total()} | {' | '.join(str(count[word]) for word in VERDICTS)} |" in errata
    total = sum(counts.values(), Counter())
    assert re.search(rf"paper_checks`.* {total.total()} numbers.* {total['misprint']} .*misprints", readme)


def run(check, monkeypatch, capsys):
    monkeypatch.setattr(command, "load", lambda _: Paper("A paper", {"A part": check}))
    monkeypatch.setattr(command, "load_general", lambda _: Theorems())
    return command.main(MODULES[:1]), capsys.readouterr().out


@pytest.mark.parametrize(
    ("printed", "change", "complaint"),
    [
        ("0.6416701672", {"printed": "0.9416701672"}, "no explanation is recorded"),
        ("2.1517194000", {"printed": "7.1517194000"}, "no explanation is recorded"),
        ("2.1517194000", {"printed": "2.1517204000"}, "no explanation is recorded"),
        ("0.6416701672", {"explanation": "a slip"}, '"agrees", but a misprint is recorded'),
        ("2.1517194000", {"explanation": "a slip"}, '"rounding", but a misprint is recorded'),
        ("0.6416701672", {"correct": Fraction("0.6416701682")}, "but the correct value is"),
    ],
)
def test_the_command_catches_a_changed_figure(printed, change, complaint, monkeypatch, capsys):
    assert run(fgm_erlang.psi, monkeypatch, capsys)[0] == 0
    table = fgm_erlang.printed.PSI
    monkeypatch.setitem(table, "-1", [f._replace(**change) if f.printed == printed else f for f in table["-1"]])
    status, out = run(fgm_erlang.psi, monkeypatch, capsys)
    assert (status, out.count("WRONG")) == (1, 1)
    assert complaint in out


@pytest.mark.parametrize("change", [{"explanation": ""}, {"printed": "0.68532"}])
def test_the_command_catches_a_misprint_and_its_explanation_parting(change, monkeypatch, capsys):
    table = fgm_erlang.printed.TABLE_1
    psi, misprint = table["-0.5  0"]
    status, out = run(fgm_erlang.table, monkeypatch, capsys)
    assert status == 0
    assert f"misprint: {misprint.explanation}" in out
    monkeypatch.setitem(table, "-0.5  0", [psi, misprint._replace(**change)])
    status, out = run(fgm_erlang.table, monkeypatch, capsys)
    assert (status, out.count("WRONG")) == (1, 1)


@pytest.mark.parametrize("n", [1, 2])
def test_41_to_43_fail_with_wrong_roots(n, monkeypatch):
    def failures():
        labels = ("(41)", "(42)", "(43)")
        return [bool(row.fault) for row in check() if row.label.startswith(labels)]

    check, p = fgm_erlang.paper.checks[f"Section 5, for n = {n}"], fgm_erlang.setting(n)
    assert failures() == [False] * 3
    wrong = fgm_erlang.Setting(n, p.theta, p.delta)
    wrong.rho = 0.77 * np.arange(1, 3 * n)
    monkeypatch.setattr(fgm_erlang, "setting", lambda *_: wrong)
    assert failures() == [True] * 3


@pytest.mark.slow
def test_only_the_derivatives_that_say_so_come_from_typed_formulas(monkeypatch):
    assert not any(row.fault for row in chapter_2.example())
    auxiliary = chapter_2.ExponentialClaims.auxiliary  # the typed V, G and J are built on these too
    monkeypatch.setattr(chapter_2.ExponentialClaims, "auxiliary", lambda self: 1.001 * np.array(auxiliary(self)))
    changed = list(chapter_2.example())
    typed = [row.label for row in changed if row.label.endswith(AT_OUR_ROOTS)]
    assert len(typed) == 3
    assert [row.label for row in changed if row.fault] == typed


def test_the_derivatives_of_v_g_and_j_follow_our_solution(monkeypatch):
    monkeypatch.setattr(chapter_2.Formulas, "start", lambda self, i: self.model.starting_in(self.states[1 - i]))
    failed = [row.label.split()[1] for row in chapter_2.example() if row.fault and row.label.startswith("d ")]
    assert failed == ["V", "G(A_3)", "G(A_4)", "J(A_3)", "J(A_4)"]


def refused():
    raise rs.Unsupported("not yet")


@pytest.mark.parametrize(
    ("check", "status"),
    [
        (lambda: [Number("a", HALF, 0.5), Result("b", [1, 2], [1, 2], [1, 3]), Statement("c", True)], 0),
        (lambda: [Number("the misprint, reproduced", Figure("0.6", HALF.correct, "a slip"), 0.6)], 1),
        (lambda: [Number("the misprint, explained", Figure("0.6", HALF.correct, "a slip"), 0.5)], 0),
        (lambda: [Number("off in the ninth digit", HALF, 0.500000001)], 1),
        (lambda: [Number("not a number", HALF, np.nan)], 1),
        (lambda: [Result("wrong at one point", [1, 2], [1, 2.001])], 1),
        (lambda: [Result("no misprint after all", 1, 1, misprinted=1)], 1),
        (lambda: [Statement("false", False)], 1),
        (refused, 1),
    ],
)
def test_the_command_fails_exactly_when_we_are_wrong(check, status, monkeypatch, capsys):
    exit_status, out = run(check, monkeypatch, capsys)
    assert exit_status == status
    assert ("WRONG" in out) == bool(status)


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
