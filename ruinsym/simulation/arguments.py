"""Checks of the arguments of a simulation."""

import math
import numbers

import numpy as np
import sympy as sp

from ..errors import ModelError, TooLarge
from ..symbols import exact

MAX_PATHS = 10**8  # the result alone then takes 5 GB


def read_amount(value: object, name: str) -> float:
    """A surplus or a time: one finite number that is not negative."""
    if name == "horizon" and (value is None or (isinstance(value, float | sp.Expr) and value in (math.inf, sp.oo))):
        raise ModelError(
            f"horizon must be a finite time, since a path without ruin would never end, but is {value}. Take one so "
            "long that later ruin is rare."
        )
    number = _number(value, name)
    if number < 0:
        raise ModelError(f"{name} must not be negative, but is {value}.")
    return float(number)


def read_paths(value: object) -> int:
    number = _number(value, "paths")
    if not (number.is_Integer and number >= 1):
        raise ModelError(f"paths must be one of the numbers 1, 2, 3, ..., but is {value}.")
    if number > MAX_PATHS:
        raise TooLarge(f"paths is {int(number):,}, past the limit of {MAX_PATHS:,}. Average runs with different seeds.")
    return int(number)


def read_seed(seed: object) -> int:
    """The whole number that fixes the run: the given one, a draw from the given generator, or a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int.from_bytes(np.random.default_rng(seed).bytes(16))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return int(seed)
    raise ModelError(f"seed must be None, one of the numbers 0, 1, 2, ..., or a NumPy Generator, but is {seed!r}.")


def _number(value: object, name: str) -> sp.Expr:
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        raise ModelError(f"{name} must be a single number, but is {value!r}. Simulate once for each value.")
    number = value if isinstance(value, sp.Expr) and value.free_symbols else exact(value, name)
    if not number.is_number:
        raise ModelError(f"{name} must be a number for a simulation, but is {value}.")
    return number
