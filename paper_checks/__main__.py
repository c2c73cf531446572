"""Print each paper's numbers, formulas and theorems beside ours. Fail if ours is wrong or a misprint is unexplained."""

import argparse
import sys
from collections import Counter
from functools import partial

from paper_checks import MODULES, load, load_general
from paper_checks.framework import AT_OUR_ROOTS, VERDICTS, Check, Number, Paper, Row
from paper_checks.general.reading import Misread
from paper_checks.general.theorem import Theorems
from ruinsym.errors import RuinError

ROW = "  {:<66} {:>21} {:>19}  {}"


def outcome(row: Row) -> str:
    if row.fault:
        return f"WRONG: {row.fault}"
    if isinstance(row, Number) and row.figure.explanation:
        return f"{row.verdict}: {row.figure.explanation}"
    return row.verdict


def run(part: str, check: Check, kind: str | None = None) -> Counter:
    """Print one check's comparisons. Count them by kind and verdict, and its faults under "wrong"."""
    tally: Counter = Counter()
    print(part)
    try:
        for row in check():
            print(ROW.format(row.label, *row.shown, outcome(row)))
            tally[kind or ("printed numbers" if isinstance(row, Number) else "formula checks"), row.verdict] += 1
            tally["wrong"] += bool(row.fault)
    except (RuinError, Misread) as error:
        print(f"  WRONG: {type(error).__name__}: {error}")
        tally["wrong"] += 1
    return tally


def report(paper: Paper, theorems: Theorems) -> Counter:
    print(f"{paper.citation}\n{'=' * len(paper.citation)}\n{ROW.format('', 'printed', 'ruinsym', 'verdict')}")
    tally = sum((run(part, check) for part, check in paper.checks.items()), Counter())
    for name in theorems.calls:
        own = run(f"In general: {name}", partial(theorems.check, name), "readings")
        tally += own + Counter({"results": 1, "general": not own["wrong"]})
    print()
    return tally


def summary(tally: Counter) -> str:
    lines = []
    for kind in ("printed numbers", "formula checks"):
        counts = {verdict: tally[kind, verdict] for verdict in VERDICTS if tally[kind, verdict]}
        if counts:
            lines.append(f"{sum(counts.values())} {kind}: " + ", ".join(f"{n} {word}" for word, n in counts.items()))
    lines.append(f"{tally['general']} of {tally['results']} results hold as ruinsym writes them in general.")
    lines.append(f"Failed checks: {tally['wrong']}." if tally["wrong"] else "ruinsym is right in every one.")
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m paper_checks", description=__doc__)
    parser.add_argument("papers", nargs="*", metavar="paper", help=f"any of {', '.join(MODULES)} (default: all)")
    names = parser.parse_args(arguments).papers or MODULES
    if unknown := [name for name in names if name not in MODULES]:
        parser.error(f"there is no paper {unknown[0]!r}; choose from {', '.join(MODULES)}")
    tally = sum((report(load(name), load_general(name)) for name in names), Counter())
    print(f"{AT_OUR_ROOTS}: the ruinsym column is the paper's formula, with only the roots from ruinsym.\n")
    print("The calls use the models of paper_checks/general/declarations.py.\n")
    for name in names:
        print(load(name).citation, *load_general(name).table(), "", sep="\n")
    print(summary(tally))
    return int(tally["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
