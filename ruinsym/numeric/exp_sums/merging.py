"""Joins the terms of two runs of a plan into one short list of float terms with error bounds.

Roots that the perturbation has split become powers of the variable again, and a conjugate pair becomes one term.
"""

from dataclasses import replace
from math import factorial

import numpy as np

from ...core.arithmetic import DOUBLE, Arithmetic, Array
from .terms import SMALLEST, Terms

_ROUNDING = 8 * DOUBLE.epsilon  # of a float term's evaluation
_MAX_ORDERS = 40  # of a Taylor polynomial, beyond its cluster's size; more allow deeper cancellation, and add terms
_LONGEST_DECAY = 750  # of rate times variable, before a term underflows


def merged(coarse: Terms, fine: Terms, arithmetic: Arithmetic, digits: int) -> Terms:
    """Both runs' terms at one parameter point, as two columns of one list. The finer run decides what is joined."""
    coefficients = np.concatenate([arithmetic.array(coarse.coefficients), fine.coefficients], -1)
    rates = np.concatenate([arithmetic.array(coarse.rates), fine.rates], -1)
    both = replace(fine, coefficients=coefficients, rates=rates)
    if not np.isfinite(arithmetic.floats(both.rates)).all():
        return both
    if arithmetic.dtype == object:
        for place in range(len(both.variables)):
            both = _about_centres(both, place, arithmetic, 10 ** (-0.6 * digits))
    return _collected(_upper_half(both, arithmetic, 10.0**-digits), arithmetic, 10.0**-digits)


def with_errors(coarse: Terms, fine: Terms, arithmetic: Arithmetic, error_factor: float) -> Terms:
    """The finer terms in float64, with the errors that their distance from the coarser ones suggests."""
    if fine.coefficients.shape[1] == 1:
        both = merged(coarse, fine, arithmetic, DOUBLE.digits)
        coarse, fine = (
            replace(both, coefficients=both.coefficients[:, [k]], rates=both.rates[..., [k]]) for k in (0, 1)
        )

    def rounded(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = after.astype(complex)
        return values, error_factor * abs(after - before).astype(float) + _ROUNDING * abs(values)

    coefficients, coefficient_errors = rounded(coarse.coefficients, fine.coefficients)
    rates, rate_errors = rounded(coarse.rates, fine.rates)
    rates = np.where(abs(rates.imag) < DOUBLE.epsilon * abs(rates), rates.real, rates)
    underflow = np.where((coefficients == 0) & (fine.coefficients != 0), SMALLEST, 0)
    return Terms(fine.variables, coefficients, rates, fine.powers, coefficient_errors + underflow, rate_errors)


def vanishes(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """Whether a value falls with the perturbation, so that its limit is 0."""
    return np.asarray(abs(fine) * 300 <= abs(coarse), dtype=bool)


def _clusters(values: np.ndarray, tolerance: float) -> np.ndarray:
    """A label for each value, shared by those that agree to the relative tolerance."""
    rough, inverse = np.unique(values.astype(complex), return_inverse=True)
    near = abs(rough[:, None] - rough) <= max(tolerance, 4 * DOUBLE.epsilon) * abs(rough)
    labels = near.argmax(1)[inverse]
    if tolerance < 1e-15:  # finer than float64 can tell
        _, firsts, cluster = np.unique(labels, return_index=True, return_inverse=True)
        offsets = values - values[firsts][cluster]
        if (apart := np.asarray(abs(offsets) > tolerance * abs(values), dtype=bool)).any():
            labels[apart] += len(values) * (1 + _clusters(offsets[apart], 1e-9))
    return labels


def _about_centres(terms: Terms, place: int, arithmetic: Arithmetic, tolerance: float) -> Terms:
    """exp(rate w) as exp(centre w) times a Taylor polynomial, at least one order longer than its cluster needs."""
    rates = terms.rates[:, place]
    at_zero = vanishes(rates[:, 0], rates[:, 1])
    labels = np.where(at_zero, -1, _clusters(rates[:, 1], tolerance))
    centres, lengths = rates.copy(), np.ones(len(rates), int)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        distinct = list({tuple(rates[member]): member for member in members}.values())
        # A rate that only seems to vanish keeps a term in the variable, whose error then shows.
        if len(distinct) > 1 or (at_zero[members[0]] and rates[members[0], 1] != 0):
            centres[members], lengths[members] = rates[distinct].sum(0) / len(distinct), len(distinct) + 1
            gap = abs(rates[distinct, 1] - (0 if at_zero[members[0]] else centres[members[0], 1])).max()
            lengths[members] += _orders_lost(terms, members, place, gap, arithmetic)
    centres[at_zero] = arithmetic.array(0)
    source = np.repeat(np.arange(len(rates)), lengths)
    orders = np.concatenate([np.arange(length) for length in lengths])
    grown = terms.chosen(source)
    for row in np.flatnonzero(orders):
        order = int(orders[row])
        grown.coefficients[row] *= (rates[source[row]] - centres[source[row]]) ** order / factorial(order)
    grown.rates[:, place] = centres[source]
    grown.powers[:, place] += orders
    return _collected(grown, arithmetic, 0)


def _orders_lost(terms: Terms, members: np.ndarray, place: int, gap: Array, arithmetic: Arithmetic) -> int:
    """How many more powers of the gap a cluster's terms lose by cancelling, as after derivatives and integrals."""
    sizes = abs(arithmetic.floats(terms.rates[..., 1])) * ~vanishes(*np.moveaxis(terms.rates, -1, 0))
    point = arithmetic.array([1 / np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    cluster = terms.chosen(members)
    shapes = arithmetic.exp((cluster.rates[..., 1] * point).sum(1)) * (point ** cluster.powers.astype(object)).prod(1)
    values = cluster.coefficients[:, 1] * shapes
    ratios = [abs(values).max() * arithmetic.reciprocal(abs(values.sum())), gap * abs(point[place])]
    cancelled, small = arithmetic.floats(arithmetic.call("log", np.array(ratios))).real
    return int(np.clip(np.nan_to_num(np.ceil(cancelled / -small) - 1), 0, _MAX_ORDERS))


def _upper_half(terms: Terms, arithmetic: Arithmetic, tolerance: float) -> Terms:
    """Only real parts count, so a term may be conjugated until its first frequency is positive."""
    rough = arithmetic.floats(terms.rates[..., 1])
    signs = np.where(abs(rough.imag) <= tolerance * abs(rough), 0, np.sign(rough.imag))
    first = signs @ 0.25 ** np.arange(signs.shape[1])

    def folded(values: np.ndarray, flip: np.ndarray, is_real: np.ndarray) -> np.ndarray:
        flipped = np.where(flip, arithmetic.call("conjugate", values), values)
        return np.where(is_real, arithmetic.real(values), flipped)

    coefficients = folded(terms.coefficients, first[:, None] < 0, first[:, None] == 0)
    # A huge imaginary coefficient times a tiny frequency hides a power of the variable, which counts as an error.
    dropped = (abs(rough.imag) / np.where(rough == 0, 1, abs(rough)) * (signs == 0)).sum(1)
    hidden = abs(terms.coefficients[:, 1] - arithmetic.real(terms.coefficients[:, 1]))
    coefficients[:, 0] += np.where(dropped > 0, _LONGEST_DECAY * arithmetic.array(dropped) * hidden, 0)
    rates = folded(terms.rates, first[:, None, None] < 0, signs[..., None] == 0)
    return replace(terms, coefficients=coefficients, rates=rates)


def _collected(terms: Terms, arithmetic: Arithmetic, tolerance: float) -> Terms:
    """One term for all those with the same powers, and rates that agree to the relative tolerance."""
    if tolerance:
        labels = [_clusters(rates, tolerance).tolist() for rates in terms.rates[..., 1].T]
    else:
        labels = [list(rates) for rates in terms.rates[..., 1].T]
    groups: dict[tuple, int] = {}
    keys = zip(map(tuple, terms.powers.tolist()), *labels)
    group = np.array([groups.setdefault(key, len(groups)) for key in keys])
    coefficients = np.zeros((len(groups), 2), arithmetic.dtype)
    np.add.at(coefficients, group, terms.coefficients)
    firsts = terms.chosen(np.unique(group, return_index=True)[1])
    # Huge terms whose rates almost meet hide a power of the variable. What joining them drops must show as an error.
    rates = firsts.rates[group, :, 1]
    gaps = (abs(terms.rates[..., 1] - rates) / np.where(rates == 0, 1, abs(rates))).sum(1)
    np.add.at(coefficients[:, 0], group, _LONGEST_DECAY * gaps * abs(terms.coefficients[:, 1]))
    return replace(firsts, coefficients=coefficients)
