"""LaTeX, text and derivations. The exports are compiled by pdflatex."""

import html
import json
import re
import shutil
import subprocess
import unicodedata

import numpy as np
import pytest
import sympy as sp

import ruinsym as rs
from ruinsym import t, u, x, y

beta, c, delta, lam, q, theta = sp.symbols("beta c delta lambda q theta")
HOSTILE = [r"a_b%\input{x}", "$x^^5c#}", "é ☃ & <b>", "θ_1", r"\beta_{2}"]

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


NAMES = ["α state", "loss > 5%", "groß", "a_b & {c} #1 $2", "Ærø ≤ ~x^2 | \\n"]
# Reads a list of formulas, and writes for each the characters that KaTeX and MathJax show. Errors end the run.
RENDER = """
const shown = (mathml) => mathml.replace(/<annotation.*<\\/annotation>/s, "").replace(/<[^>]*>/g, "");
const input = {packages: ["base", "ams"], formatError: (_, error) => { throw error; }};
require("mathjax").init({loader: {load: ["input/tex"]}, tex: input}).then((mathjax) => {
  const options = {output: "mathml", displayMode: true, strict: (code) => code == "unknownSymbol" ? "ignore" : "error"};
  const formulas = JSON.parse(require("fs").readFileSync(0, "utf8"));
  const both = (tex) => [require("katex").renderToString(tex, options), mathjax.tex2mml(tex)].map(shown);
  console.log(JSON.stringify(formulas.map(both)));
}).catch((error) => { console.error(error); process.exit(1); });
"""


def poisson(claims, rate=1, premium=2, **more):
    return rs.CramerLundberg(rate=rate, claims=claims, premium=premium, **more)


def modulated(names, premium):
    regimes = {
        name: rs.Regime(rate=1, premium=premium, claims=rs.Exponential(rate=k)) for k, name in enumerate(names, 1)
    }
    generator = np.ones((len(names),) * 2, int) - len(names) * np.eye(len(names), dtype=int)
    return rs.MarkovModulated(generator=generator, regimes=regimes).starting_in(names[0])


TEXTBOOK = poisson(rs.Exponential(rate=beta), lam, c)
FGM = rs.SparreAndersen(
    waits=rs.Erlang(2, rate=2), claims=rs.Exponential(rate=1), premium=1.5, dependence=rs.FGM(theta)
)
MIXED = rs.Mixture([(0.4, rs.Exponential(rate=1)), (0.35, rs.Erlang(2, rate=3)), (0.25, rs.Erlang(3, rate=5))])
BINOMIAL = rs.CompoundBinomial(claim_probability=q, claims=rs.Discrete({1: 0.5, 2: 0.25, 4: 0.25}))
FORMULAS = {
    "textbook": lambda: TEXTBOOK.ruin_time_transform(delta),
    "fgm": lambda: FGM.ruin_probability(),
    "fgm penalty": lambda: FGM.subs(theta, -1).gerber_shiu(x * y, delta=0.05),
    "moment": lambda: TEXTBOOK.ruin_time_moment(2, given_ruin=True),
    "joint density": lambda: poisson(rs.Erlang(3, rate=3)).joint_density(),
    "history": lambda: TEXTBOOK.pre_ruin_density()[False, False],
    "oscillation": lambda: poisson(rs.Erlang(2, rate=2), premium=c, volatility=0.5).ruin_probability(cause="claim"),
    "dual": lambda: poisson(rs.Erlang(2, rate=1), premium=1).dual().ruin_time_transform(0.1),
    "delayed": lambda: FGM.subs(theta, 0.5).delayed(elapsed=1).deficit_cdf(),
    "two states": lambda: modulated(["calm", "storm"], c).ruin_probability().diff(c),
    "ten states": lambda: modulated(range(10), c).ruin_probability(),
    "long": lambda: poisson(rs.Erlang(30, mean=1)).ruin_probability(),
    "horizon": lambda: TEXTBOOK.ruin_probability(horizon=t),
    "heavy tail": lambda: poisson(rs.LogNormal(mu=0, sigma=1)).reinsured(retention=5, loading=0.2).ruin_probability(),
    "root": lambda: FGM.adjustment_coefficient(),
    "capital": lambda: FGM.required_capital(0.005),
    "arithmetic": lambda: TEXTBOOK.ruin_probability() / poisson(MIXED).lundberg_bound(),
    "certain": lambda: poisson(MIXED, premium=0.5).ruin_probability(),
    "binomial": lambda: BINOMIAL.ruin_probability(),
    "binomial horizon": lambda: BINOMIAL.ruin_probability(horizon=t),
    "open law": lambda: poisson(rs.GenericLaw("f"), lam, c).gerber_shiu(sp.Function("w")(x, y), delta=delta),
    "hostile": lambda: (
        modulated(HOSTILE[:2], sp.Add(*map(sp.Symbol, HOSTILE))).ruin_probability().diff(sp.Symbol(HOSTILE[0]))
    ),
}


def compiled(path):
    options = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    run = subprocess.run(["pdflatex", *options, path.name], cwd=path.parent, capture_output=True, timeout=120)
    log = run.stdout.decode(errors="replace")
    assert run.returncode == 0, log[-1500:]
    assert "Overfull" not in log, log


@needs_pdflatex
@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.slow
def test_exports_compile_without_an_overfull_line(name, tmp_path):
    formula, path = FORMULAS[name](), tmp_path / "derivation.tex"
    formula.derivation().save(path)
    document = path.read_text()
    assert re.findall(r"\\usepackage\{(\w+)\}", document) == ["amsmath", "amssymb"]
    assert not re.search(
        r"Dummy|epsilon|Listed|Total|Except|prime_|\+ -|(?<![\d.}{_^=] )(?<![\d.{_^,])\b1\\,[a-z]", document
    )
    shown = formula.latex() if formula.latex().count(r"\\") < 20 else formula.variables[0].name
    path.write_text(document.replace(r"\end{document}", f"\\[{shown}\\]\n\\end{{document}}"))
    compiled(path)
    assert repr(formula) and repr(formula.derivation()) and formula.derivation()._repr_markdown_()


def in_browsers(formulas):
    """Needs `npm install katex mathjax@3`, in a folder whose node_modules is on NODE_PATH."""
    probe = ["node", "-e", "require.resolve('katex'); require.resolve('mathjax')"]
    if not shutil.which("node") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("KaTeX and MathJax are not installed")
    run = subprocess.run(["node", "-e", RENDER], input=json.dumps(formulas).encode(), capture_output=True, timeout=120)
    assert run.returncode == 0, run.stderr.decode()[-1500:]
    return json.loads(run.stdout)


def test_names_show_as_they_are_in_katex_and_mathjax():
    def bare(text):
        look_alikes = str.maketrans("∼∧∣∖ˊ˚", "~^|\\\u0301\u030a")
        return re.sub(r"\s", "", unicodedata.normalize("NFC", html.unescape(text).translate(look_alikes)))

    formulas = [modulated([name, "other"], 2)._repr_latex_()[1:-1] for name in NAMES[:4]]
    formulas += [poisson(rs.Exponential(rate=1), premium=sp.Symbol(name)).ruin_probability().latex() for name in NAMES]
    for name, renderings in zip(NAMES[:4] + NAMES, in_browsers(formulas)):
        assert all(bare(name) in bare(each) for each in renderings), (name, renderings)


@pytest.mark.slow
def test_derivations_render_in_katex_and_mathjax():
    documents = [FORMULAS[name]().derivation()._repr_markdown_() for name in ("hostile", "fgm", "binomial", "horizon")]
    formulas = [each for document in documents for each in re.findall(r"\$\$(.*?)\$\$", document, re.DOTALL)]
    assert len(formulas) > 20 and all(map(all, in_browsers(formulas)))


@needs_pdflatex
def test_any_letter_compiles(tmp_path):
    letters = [chr(code) for code in (*range(32, 0x250), *range(0x390, 0x3CA), *range(0x2010, 0x2030))]
    names = NAMES + ["".join(letters[first : first + 4]) for first in range(0, len(letters), 4)]
    body = "\n\n".join(rs.Exponential(rate=sp.Symbol(name))._repr_latex_() for name in names)
    path = tmp_path / "letters.tex"
    path.write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    compiled(path)


@needs_pdflatex
def test_models_and_laws_display_as_mathematics(tmp_path):
    hostile = sp.Symbol(HOSTILE[0])
    phases = rs.PhaseType([0.5, 0.5], [[-2, 1], [0, -3]])
    shown = [
        FGM.stationary(),
        poisson(phases, premium=hostile).reinsured(share=0.5, loading=0.1),
        modulated(HOSTILE, 2),
        rs.SparreAndersen.from_joint_density((1 + t * x) * sp.exp(-t - x) / 2, premium=2),
        BINOMIAL,
        rs.Regime(rate=hostile, premium=1, claims=MIXED),
        rs.Exponential(rate=hostile),
        rs.FGM(hostile),
    ]
    body = "\n\n".join(each._repr_latex_() for each in shown)
    assert r"\input" not in body and r"U(t) = u + \frac{3}{2}\,t" in body
    path = tmp_path / "models.tex"
    path.write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\parindent0pt\begin{{document}}{body}\end{{document}}"
    )
    compiled(path)


def test_the_steps_of_a_derivation():
    steps = FGM.ruin_probability().subs(theta, -1).derivation().steps
    titles = ["The model", "The quantity", "The first claim", "The transform", "The Lundberg equation"]
    titles += ["The unknown polynomial", "The inversion", "Theorem", "Proof"]
    assert list(dict.fromkeys(step.title for step in steps)) == titles
    assert all(step.sentence and not set("$\\") & set(step.sentence) for step in steps)
    assert any(re.search("Rouché.*five roots.*on the left it has two roots", step.sentence) for step in steps)
    (theorem,) = (step for step in steps if step.title == "Theorem")
    assert theorem.equations[0].rhs == FGM.ruin_probability().subs(theta, -1).expr


def test_the_equations_of_a_derivation_are_true():
    psi = poisson(rs.Erlang(3, rate=3)).ruin_probability()
    equations = [equation for step in psi.derivation().steps for equation in step.equations]
    transforms = [each.rhs for each in equations if str(each.lhs) == "psihat(s)" and not each.has(sp.Sum)]
    # Pollaczek and Khinchine's formula at s = 1, as one fraction and as partial fractions.
    assert [float(each.subs(rs.s, 1)) for each in transforms] == pytest.approx([1 - 1 / (1 + 27 / 64)] * 2)
    (lundberg,) = (each.rhs for each in equations if str(each.lhs) == "L(s)")
    roots = [each.rhs for each in equations if str(each.lhs).startswith("R[")]
    assert len(roots) == 3 and all(abs(lundberg.subs(rs.s, -root).evalf()) < 1e-6 for root in roots)


def test_terms_run_from_the_slowest_decay():
    psi = FGM.ruin_probability().subs(theta, -1)
    assert repr(psi) == str(psi) == "0.641670 exp(-0.348773 u) - 0.0169012 exp(-2.15172 u)"
    assert psi.latex(3) == r"\psi(u) = 0.642\,e^{-0.349 u} - 0.0169\,e^{-2.15 u}"
    assert sp.latex(psi) == psi.latex() and psi.latex() in psi._repr_latex_()
    assert str(psi.subs(u, 0).evalf(30))[:29] in psi.subs(u, 0).latex(30)


def test_the_textbook_formula_is_fit_for_an_exam():
    model = rs.CramerLundberg(rate=lam, claims=rs.Exponential(rate=beta), loading=theta)
    assert model.ruin_probability().latex() == r"\psi(u) = \frac{1}{1 + \theta}\,e^{-\beta \theta u/(1 + \theta)}"


def test_latex_holds_the_definitions_and_repr_stays_short():
    assert all(part in FGM.ruin_probability().latex() for part in ("C_{j} =", r"R_{1} , R_{2} \text{ are the roots"))
    assert len(repr(poisson(rs.Erlang(40, mean=1)).ruin_probability())) < 600


def test_save_wants_a_tex_file(tmp_path):
    with pytest.raises(rs.ModelError, match=r"\.tex"):
        TEXTBOOK.ruin_probability().derivation().save(tmp_path / "notes.pdf")
    assert not list(tmp_path.iterdir())


def test_a_sum_that_stands_as_a_factor_has_brackets():
    a = sp.Symbol("a")
    binomial = rs.CompoundBinomial(claim_probability=0.25, claims=rs.Geometric(p=0.5))
    assert "m(u) = (1 - a) " in str(binomial.ruin_time_transform(1 - a).derivation())
    perturbed = rs.CramerLundberg(rate=1, claims=rs.Exponential(rate=1), premium=2, volatility=1)
    assert "+ (1 + a) " in str(perturbed.gerber_shiu(0, oscillation=1 + a).derivation())
