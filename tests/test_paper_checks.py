import pytest

from paper_checks import MODULES, load

CHECKS = [pytest.param(check, id=f"{name}: {part}") for name in MODULES for part, check in load(name).checks.items()]


@pytest.mark.parametrize("check", CHECKS)
def test_we_reproduce(check):
    rows = list(check())
    assert rows
    assert [f"{row.label}: {row.fault}" for row in rows if row.fault] == []
