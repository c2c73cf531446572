"""What a run prints, and whether it passes."""

from collections.abc import Callable, Sequence

from .judging import CRASHED, REFUSED, RIGHT, STOPPED, VERDICTS, WRONG, Outcome

SLOW, TOO_SLOW = 2, 20
"""Seconds of the engine's CPU time."""


def is_notable(outcome: Outcome) -> bool:
    return outcome.verdict != RIGHT or outcome.seconds > SLOW


def described(outcome: Outcome) -> str:
    head = (
        f"seed {outcome.seed} ({outcome.family}, {outcome.quantity}): {outcome.verdict} after {outcome.seconds:.1f} s"
    )
    return f"{head}{'. ' * bool(outcome.detail)}{' '.join(outcome.detail.split())}\n    {outcome.expression}"


def table(outcomes: Sequence[Outcome], title: str, key: Callable[[Outcome], str]) -> str:
    """In Markdown. An answer that was stopped counts as slower than the time it was given."""
    rows = [[title, "drawn", *VERDICTS, f"over {SLOW} s", f"over {TOO_SLOW} s"]]
    groups = {name: [o for o in outcomes if key(o) == name] for name in sorted(set(map(key, outcomes)), key=str.lower)}
    for name, group in {**groups, "all": outcomes}.items():
        counts = [sum(outcome.verdict == verdict for outcome in group) for verdict in VERDICTS]
        slow = [sum(outcome.seconds >= limit for outcome in group) for limit in (SLOW, TOO_SLOW)]
        rows.append([name, *map(str, (len(group), *counts, *slow))])
    widths = [max(map(len, column)) for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    lines = (" | ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
    return "\n".join(f"| {line} |" for line in lines)


def passes(outcomes: Sequence[Outcome]) -> bool:
    is_bad = any(outcome.verdict in (WRONG, CRASHED, STOPPED) or outcome.seconds >= TOO_SLOW for outcome in outcomes)
    return not is_bad and 100 * sum(outcome.verdict == REFUSED for outcome in outcomes) < len(outcomes)
