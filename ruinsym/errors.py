"""The exceptions and the one warning that ruinsym raises."""

import importlib
from types import ModuleType


class RuinError(Exception):
    """Base of every error that ruinsym raises."""


class ModelError(RuinError, ValueError):
    """A model, law, penalty or value is not valid."""


class Unsupported(RuinError, NotImplementedError):
    """The question is sound, but ruinsym has no method for it."""


class TooLarge(RuinError):
    """The model is past a stated size limit."""


class AccuracyError(RuinError, ArithmeticError):
    """The promised accuracy was not reached; `reached` is the relative accuracy that was."""

    def __init__(self, message: str, reached: float = float("inf")) -> None:
        super().__init__(message)
        self.reached = reached


class NoAdjustmentCoefficient(RuinError, ValueError):
    """The Lundberg equation has no root that sets an exponential decay."""


class CertainRuinWarning(RuinError, UserWarning):
    """The premium does not cover the claims, so ruin has probability 1."""


def optional_module(name: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This needs {name.partition('.')[0]}, from ruinsym's '{extra}' extra. "
            f'In a clone of ruinsym, run: pip install ".[{extra}]"'
        ) from error
