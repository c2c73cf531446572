"""The papers' results as ruinsym writes them in general, and the page that lists them."""

import re
from pathlib import Path

import pytest
import sympy as sp

from paper_checks import MODULES, load, load_general
from paper_checks import __main__ as command
from paper_checks.framework import Paper
from paper_checks.general import declarations, theorem
from paper_checks.general.theorem import Theorems

PAGE = (Path(__file__).parents[1] / "docs" / "papers.md").read_text(encoding="utf-8")
RESULTS = [(paper, name) for paper in MODULES for name in load_general(paper).calls]


@pytest.mark.parametrize(("paper", "name"), RESULTS)
@pytest.mark.slow
def test_it_is_explicit_and_holds_as_written(paper, name):
    for call in load_general(paper).calls[name]:
        ours = call.derive()
        rows = [row for reading in call.readings for row in reading(ours)]
        assert rows and [f"{row.label}: {row.fault}" for row in rows if row.fault] == []
        if hasattr(ours, "derivation"):
            assert not sp.Tuple(ours.expr, *ours.definitions.values()).has(sp.InverseLaplaceTransform)
            assert "Theorem" in ours.derivation().latex()


def test_the_page_has_every_result_and_the_models_of_the_checks():
    assert len(RESULTS) == 83
    for paper in MODULES:
        assert "\n".join([f"## {load(paper).citation}\n", *load_general(paper).table()]) in PAGE
    (models,) = re.findall(r"```python\n(.*?)```", PAGE, flags=re.DOTALL)
    assert Path(declarations.__file__).read_text(encoding="utf-8").endswith(models.replace("t, u, v", "t, v"))


@pytest.mark.parametrize("part", ["expression", "constant", "root"])
def test_a_slip_in_what_is_written_is_caught(part, monkeypatch, capsys):
    def status():
        return command.main(["compound_binomial"]), capsys.readouterr().out

    def with_slip(ours):
        expression, definitions = written(ours)
        if part == "expression":
            return expression * 1.0001, definitions
        name, old = next(pair for pair in definitions.items() if hasattr(pair[1], "rank") == (part == "root"))
        new = type(old)(old.lhs, old.rhs + 0.0001, evaluate=False)
        if part == "root":
            new.rank, new.region = old.rank, old.region
        return expression, definitions | {name: new}

    name, written = "Theorem 2", theorem.written
    monkeypatch.setattr(command, "load", lambda _: Paper("A paper"))
    monkeypatch.setattr(command, "load_general", lambda each: Theorems({name: load_general(each).calls[name]}))
    code, out = status()
    assert code == 0 and "1 of 1 results" in out and "| Theorem 2 | `binomial_d.renewal_equation(w, V)` |" in out
    monkeypatch.setattr(theorem, "written", with_slip)
    code, out = status()
    assert code == 1 and "0 of 1 results" in out
